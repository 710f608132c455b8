"""Turns a job into a request, with which any installation can carry it on."""

from itertools import compress
from typing import Any

import orjson
from flask import Blueprint, Response
from orjson import OPT_INDENT_2

from pso.request.history import MAX_ROWS, is_void
from pso.run.pending import fingerprint
from pso.types import Document
from service.analysis.evaluations import best_first
from service.routes import common
from service.schemas import replies
from service.titles import file_stem
from service.web.auth import own_job
from service.web.body import why_too_large
from service.web.context import services
from service.web.errors import ApiError
from service.web.openapi import Operation
from service.web.responses import json_response, saved_as
from worker.jobs.model import Job

# The seed is left out, since the same one would draw the same points again.
_COPIED_FIELDS = "name", "labels", "variant", "parameters", "polish", "parallel"
_SPENT_RULES = "max_iterations", "max_seconds"  # the new job would count these from 0 again
_ROW_MEMBERS = "constraints", "info", "note"
_ROW_INDENT = 11  # the characters before each number of a series

blueprint = Blueprint("export", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.get("/export")
@Operation({200: replies.Export}, errors=[404, 409])
def export_job(job_id: str) -> Response:
    """Export a job as a request

    Submit it to any installation. It is an external job, with the rows that count as its history
    and with the rest of the budget. It has no secret and no webhook.
    """
    job = common.require_log(common.up_to_date(own_job(job_id)))
    request = _request_of(job, list((history := _history_of(job)).values()))
    if job.problem.outputs.fit:
        _add_series(job, history, request)
    response = json_response(request)
    if reason := why_too_large(response.get_data()):
        raise _too_large(reason)
    return saved_as(f"{file_stem(job, 'export')}.json", response)


def _history_of(job: Job) -> dict[int, Document]:
    """Return the rows that count, by their sequence."""
    limit = min(MAX_ROWS, services().settings.limits.history_numbers // job.problem.dimensions)
    history: dict[int, Document] = {}
    for row in services().backend.log.rows(job):
        if not is_void(row):
            others = {name: row[name] for name in _ROW_MEMBERS if row.get(name) is not None}
            if not job.problem.outputs.constraints:
                del others["constraints"]
            history[row["sequence"]] = {"point": row["point"], "value": row["value"], **others}
        if len(history) > limit:
            raise _too_large(f"A submit may have at most {limit} rows of history for this problem.")
    return history


def _add_series(job: Job, history: dict[int, Document], request: Document) -> None:
    """Add the series to the best rows, for as long as a submit has room for them."""
    backend, outputs = services().backend, job.problem.outputs
    # `pso-service export` indents its JSON, and that file must fit too.
    room = services().settings.max_history_bytes - len(orjson.dumps(request, None, OPT_INDENT_2))
    indentation = _ROW_INDENT * (outputs.simulated + 2 * len(outputs.series) + 4)
    listing = backend.listings.read(job)
    for row in backend.listings.documents(
        job, listing, best_first(backend, job, listing), series=True
    ):
        if row["series"] and row["sequence"] in history:
            if (room := room - len(orjson.dumps(row["series"])) - indentation) < 0:
                return
            history[row["sequence"]]["series"] = row["series"]


def _request_of(job: Job, history: list[Document]) -> Document:
    given = job.request
    problem = {name: value for name, value in given["problem"].items() if name != "callback"}
    problem["external"] = problem["external"] if job.lease_given else {}
    stop = {name: value for name, value in given["stop"].items() if name not in _SPENT_RULES}
    spent = services().backend.log.length(job.id)
    stop["max_evaluations"] = max(stop["max_evaluations"] - spent, 1)
    copied = {name: given[name] for name in _COPIED_FIELDS if given.get(name) is not None}
    return copied | {
        "problem": problem,
        "stop": stop,
        "initial_points": _open_initial_points(job, history),
        "history": history,
    }


def _open_initial_points(job: Job, history: list[Document]) -> list[Any]:
    """Leave out those that have a row, or were discarded. They were handed out first, in order."""
    made = {fingerprint(point) for point in job.problem.reader.read([x["point"] for x in history])}
    discarded = set(services().backend.external.discarded_since(job, 0))
    is_open = (
        fingerprint(point) not in made and point_id not in discarded
        for point_id, point in enumerate(job.plan.initial_points)
    )
    return list(compress(job.request.get("initial_points", ()), is_open))


def _too_large(reason: str) -> ApiError:
    detail = f"{reason} Download the job's evaluations as CSV, or back up its store."
    return ApiError(409, "too_large", detail)
