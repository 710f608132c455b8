"""The ask-and-tell routes, through which evaluators fetch and report an external job's points."""

from collections.abc import Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np
from flask import Blueprint, Response, request

from pso.errors import InvalidRequestError, invalid_request
from pso.problem.named import INFO_DROPPED, TOO_LARGE
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.problem.spec import ProblemSpec
from pso.request.history import ROW_MEMBERS, check_storage, read_history, require_usable
from pso.request.parallel import with_parallel
from pso.request.points import read_points
from pso.schema.fields import is_list
from pso.types import Array, Document, Observation
from service.schemas import replies
from service.schemas.external import MAX_POINTS
from service.schemas.queries import AskQuery
from service.web.auth import own_job
from service.web.body import read_json
from service.web.context import services
from service.web.errors import ApiError, not_found
from service.web.openapi import Operation
from service.web.responses import json_response
from worker.jobs.model import EXTERNAL, Job
from worker.jobs.views import POINTS_MOVED, job_path
from worker.store.external import PointLease, Receipt, max_discards

_MAX_WARNINGS = 10
_ROUNDING = 1e-3  # of a variable's range, or on a log scale of its value

blueprint = Blueprint("external", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.post("/ask")
@Operation({200: replies.Points}, AskQuery(), errors=[404, 409], body="ask")
def ask(job_id: str, wait: float) -> Response:
    """Fetch points to evaluate

    Returns up to `count` points, and possibly none. Each is leased to you for the job's
    `lease_seconds`. Stop asking when `status` is neither `queued` nor `running`.
    """
    job = _external_job(job_id)
    body = read_json(services().forms.ask.parse, optional=True)
    lease = _lease_points(job, body, wait)
    points = job.problem.codec.documents(lease.points)
    document = {"job_id": job.id, "status": lease.status, "ids": lease.ids, "points": points}
    warnings = _parallel_warnings(job, body["count"], lease)
    return json_response(document | {"warnings": warnings} if warnings else document)


@blueprint.post("/tell")
@Operation({200: replies.Receipt}, errors=[404, 409], body="tell")
def tell(job_id: str) -> Response:
    """Report the values of points

    Values may come in any order and grouping. Only the first value for an id counts. A repeated
    id, or one that was never leased, is listed under `ignored`; to change a value, correct its
    row. With `points` and no `ids`, the evaluations are added to the job's history instead.
    """
    job = _external_job(job_id)
    body = read_json(services().forms.tell.parse)
    return json_response(_log_values(job, body) if "ids" in body else _add_history(job, body))


@blueprint.post("/renew")
@Operation({200: replies.Receipt}, errors=[404, 409], body="ids")
def renew(job_id: str) -> Response:
    """Renew the leases of points

    Each runs again for the `lease_seconds` of its ask, but ends at the latest after the job's own
    `lease_seconds`, unless the ask said `keep_alive`. An id whose lease has ended is `ignored`.
    """
    job = _external_job(job_id)
    ids = read_json(services().forms.ids.parse)["ids"]
    return json_response(_document(services().backend.external.renew(job, ids)))


@blueprint.post("/release")
@Operation({200: replies.Receipt}, errors=[404, 409], body="release")
def release(job_id: str) -> Response:
    """Release points without evaluating them

    They can be leased again at once, unless you `discard` them. An id that is not leased, or has a
    value, is `ignored`.
    """
    job, external = _external_job(job_id), services().backend.external
    body = read_json(services().forms.release.parse)
    receipt = (external.discard if body["discard"] else external.release)(job, body["ids"])
    if not receipt:
        message = (
            f"This job may discard at most {max_discards(job)} points. Tell null for a point that "
            "cannot be made, so that the search avoids its region."
        )
        raise invalid_request("discard", message)
    if receipt.task:
        services().enqueue(receipt.task)
    return json_response(_document(receipt))


def _external_job(job_id: str) -> Job:
    job = own_job(job_id)
    if job.kind is not EXTERNAL:
        detail = f"This is a {job.kind.name} job. Only an external job hands out its points."
        raise ApiError(409, "not_external", detail)
    return job


def _lease_points(job: Job, body: Document, wait: float) -> PointLease:
    count, seconds = min(body["count"], MAX_POINTS), body.get("lease_seconds", inf)
    try_to_lease = partial(
        services().backend.external.lease, job, count, seconds, body["keep_alive"], body["hold"]
    )
    lease = try_to_lease()
    if lease and not lease.ids:
        with services().long_poller.polls(job, wait) as polls:
            for _ in polls:
                if not (lease := try_to_lease()) or lease.ids:
                    break
    if not lease:
        raise not_found("job")
    return lease


def _parallel_warnings(job: Job, count: int, lease: PointLease) -> list[str]:
    """Say so if more points would have been handed out with a larger `parallel`."""
    parallel, left = job.plan.request.parallel, job.plan.stop.max_evaluations + job.discarded
    is_short = len(lease.ids) < count and lease.ever_leased < left
    if not (is_short and lease.out >= (parallel or 1)):
        return []
    cause = (
        f"parallel is {parallel}" if parallel else "the job has no parallel, and awaits its batch"
    )
    wanted = lease.out + count - len(lease.ids)
    advice = f'To have {wanted} out at once, PATCH the job with {{"parallel": {wanted}}}.'
    try:
        with_parallel(job.plan, wanted, services().settings.limits)
    except InvalidRequestError as error:
        advice = f"It cannot have a parallel of {wanted}: {error.faults[0].message}"
    return [f"Only {len(lease.ids)} of {count} points are handed out, since {cause}. {advice}"]


def _second_value_warnings(
    job: Job, ids: list[int], observations: list[Observation], receipt: Receipt
) -> list[str]:
    """A repeated tell is harmless, but a different value was probably meant as a correction."""
    accepted = receipt.points or {}
    ignored = {
        i: y
        for row, (i, y) in enumerate(zip(ids, observations, strict=True))
        if row not in accepted
    }
    logged = services().backend.log.find(job, ignored) if ignored else ()
    are_same = job.problem.outputs.are_same
    differing = [(i, sequence) for i, sequence, y in logged if not are_same(y, ignored[i])]
    return [
        f"Id {point_id} already has another value. To correct that, send the new one with "
        f"PATCH {job_path(job, request.script_root)}/evaluations/{sequence}."
        for point_id, sequence in sorted(differing)[:_MAX_WARNINGS]
    ]


def _log_values(job: Job, body: Document) -> Document:
    external, ids = services().backend.external, body["ids"]
    parser = ObservationParser(job.problem.outputs)
    try:
        reply = parser.parse(body["values"], body.get("constraints"), body.get("info"), len(ids))
    except ReplyShapeError as error:
        raise invalid_request(error.field, str(error)) from None
    told, as_made = body.get("points"), None
    if body.get("as_made"):
        told, as_made = None, read_points(job.problem, body["points"], "points.{}", "anywhere")
    receipt = external.tell(job, ids, reply, body.get("error", ""), body["folder"], as_made)
    if receipt.task:
        services().enqueue(receipt.task)
    warnings = [INFO_DROPPED] if TOO_LARGE in reply.infos else []
    warnings += _second_value_warnings(job, ids, reply.observations, receipt)
    if (
        is_list(told)
        and len(told) == len(ids)
        and _have_moved(job.problem, told, receipt.points or {})
    ):
        external.note_moved_points(job)
        warnings.append(POINTS_MOVED)
    return _document(receipt, warnings)


def _have_moved(problem: ProblemSpec, told: Any, handed_out: dict[int, Array]) -> bool:
    """Return whether any point differs by more than printing it with a few digits explains."""
    if not handed_out:
        return False
    points = np.array(list(handed_out.values()))
    space, told_points = problem.space, problem.reader.read([told[row] for row in handed_out])
    is_log = [variable.scale == "log" for variable in problem.codec.variables] or False
    scale = np.where(is_log, points, space.bounds.width)
    slack = np.maximum(_ROUNDING * scale, 1e-5 * np.abs(points))
    slack[:, space.discrete] = slack[:, space.discrete].clip(max=space.grid.size / 2)
    return not (space.distances(told_points, points) <= slack).all()


def _add_history(job: Job, body: Document) -> Document:
    count, info = len(body["points"]), body.get("info")
    infos = info if is_list(info) and len(info) == count else [None] * count
    columns = body["points"], body["values"], body.get("constraints", [None] * count), infos
    rows = [dict(zip(ROW_MEMBERS, row, strict=True)) for row in zip(*columns, strict=True)]
    limits = services().settings.limits
    history = read_history(job.problem, rows, "points", limits.history_numbers)
    require_usable(history.counts, "points")
    total = job.history_counts.rows + history.counts.rows
    check_storage(job.plan, total, limits, "points")
    if rows and not services().backend.history.add(job, history):
        detail = "The job has ended. Resume it first, or give these rows to a new job as `history`."
        raise ApiError(409, "already_ended", detail)
    warnings = history.counts.warnings() + [INFO_DROPPED] * (TOO_LARGE in history.infos)
    return _document(Receipt([], []), warnings) | {"added": history.counts.rows}


def _document(receipt: Receipt, warnings: Sequence[str] = ()) -> Document:
    document: Document = {"accepted": receipt.accepted, "ignored": receipt.ignored}
    return document | {"warnings": warnings} if warnings else document
