"""The ask-and-tell routes, through which evaluators fetch and report an external job's points."""

from functools import partial
from typing import Any

from flask import Blueprint, Response

from pso.errors import invalid_request
from pso.types import Observation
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
from worker.jobs.values import ObservationParser, ReplyShapeError
from worker.store.external import PointLease, Receipt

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
    lease = _lease_points(job, min(body["count"], MAX_POINTS), wait)
    points = job.plan.codec.documents(lease.points)
    document = {"job_id": job.id, "status": lease.status, "ids": lease.ids, "points": points}
    return json_response(document)


@blueprint.post("/tell")
@Operation({200: replies.Receipt}, errors=[404, 409], body="tell")
def tell(job_id: str) -> Response:
    """Report the values of points

    Values may come in any order and grouping. Only the first value for an id counts. A repeated
    id, or one that was never leased, is listed under `ignored`.
    """
    job = _external_job(job_id)
    receipt = services().backend.external.tell(job, *read_json(partial(_parse_tell, job)))
    if receipt.task:
        services().enqueue(receipt.task)
    return _receipt_response(receipt)


@blueprint.post("/release")
@Operation({200: replies.Receipt}, errors=[404, 409], body="release")
def release(job_id: str) -> Response:
    """Release points without evaluating them

    They can be leased again at once. An id that is not leased, or has a value, is `ignored`.
    """
    job = _external_job(job_id)
    body = read_json(services().forms.release.parse)
    return _receipt_response(services().backend.external.release(job, body["ids"]))


def _external_job(job_id: str) -> Job:
    job = own_job(job_id)
    if job.kind is not EXTERNAL:
        detail = f"This is a {job.kind.name} job. Only an external job hands out its points."
        raise ApiError(409, "not_external", detail)
    return job


def _lease_points(job: Job, count: int, wait: float) -> PointLease:
    external = services().backend.external
    lease = external.lease(job, count)
    if lease and not lease.ids:
        with services().long_poller.polls(job, wait) as polls:
            for _ in polls:
                if not (lease := external.lease(job, count)) or lease.ids:
                    break
    if not lease:
        raise not_found("job")
    return lease


def _parse_tell(job: Job, body: Any) -> tuple[list[int], list[Observation], str]:
    fields = services().forms.tell.parse(body)
    ids, parser = fields["ids"], ObservationParser(job.plan.outputs)
    try:
        observations = parser.parse(fields["values"], fields.get("constraints"), len(ids))
    except ReplyShapeError as error:
        raise invalid_request(error.field, str(error)) from None
    return ids, observations, fields.get("error", "")


def _receipt_response(receipt: Receipt) -> Response:
    return json_response({"accepted": receipt.accepted, "ignored": receipt.ignored})
