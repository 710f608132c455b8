"""Serving an `external` job, whose evaluators fetch their points."""

from functools import partial
from typing import Any

from flask import Blueprint, Response

from pso.errors import refusal
from service.body import read_json
from service.context import services
from service.errors import ApiError
from service.operation import Operation
from service.owned import gone, own_job
from service.responses import json_response
from service.schemas import replies
from service.schemas.external import MAX_POINTS
from service.schemas.queries import AskQuery
from service.waiting import client_has_left
from worker.jobs.desk import Loan, Receipt
from worker.jobs.readings import MisshapenError, ReadingParser
from worker.jobs.record import Job

blueprint = Blueprint("external", __name__, url_prefix="/v1/jobs/<job_id>")


@blueprint.post("/ask")
@Operation({200: replies.Points}, AskQuery(), errors=[404, 409], body="ask")
def ask(job_id: str, wait: float) -> Response:
    """Fetch points to evaluate

    Up to `count` of them, possibly none. Each is yours for the job's `lease_seconds`. Stop asking
    when `status` is neither `queued` nor `running`.
    """
    job = _external_job(job_id)
    body = read_json(services().forms.ask.parse, optional=True)
    loan = _borrow(job, min(body["count"], MAX_POINTS), wait)
    points = job.plan.notation.documents(loan.points)
    return json_response(
        {"job_id": job.id, "status": loan.status, "ids": loan.ids, "points": points}
    )


@blueprint.post("/tell")
@Operation({200: replies.Receipt}, errors=[404, 409], body="tell")
def tell(job_id: str) -> Response:
    """Hand in values

    In any order and grouping. The first value for an id stands; a repeat, or an id that was never
    handed out, is `ignored`.
    """
    receipt = read_json(partial(_take, _external_job(job_id)))
    if receipt.wakeup:
        services().enqueue(receipt.wakeup)
    return _acknowledge(receipt)


@blueprint.post("/release")
@Operation({200: replies.Receipt}, errors=[404, 409], body="release")
def release(job_id: str) -> Response:
    """Give points back unevaluated

    They are handed out again at once. An id that is not out, or has a value, is `ignored`.
    """
    job, wired = _external_job(job_id), services()
    body = read_json(wired.forms.release.parse)
    return _acknowledge(wired.backend.desk.take_back(job, body["ids"]))


def _external_job(job_id: str) -> Job:
    job = own_job(job_id)
    if job.kind != "external":
        detail = f"This is a {job.kind} job. Only an external one hands out its points."
        raise ApiError(409, "not_external", detail)
    return job


def _borrow(job: Job, count: int, wait: float) -> Loan:
    desk = services().backend.desk
    loan = desk.lend(job, count)
    if loan and not loan.ids:
        with services().waiting.looks(job, wait) as looks:
            # Points lent to a client that has hung up would be lost for a whole lease.
            for _ in looks:
                if client_has_left() or not (loan := desk.lend(job, count)) or loan.ids:
                    break
    if not loan:
        raise gone("job")
    return loan


def _take(job: Job, body: Any) -> Receipt:
    told = services().forms.tell.parse(body)
    ids, parser = told["ids"], ReadingParser(job.plan.outputs)
    try:
        readings = parser.parse(told["values"], told.get("constraints"), len(ids))
    except MisshapenError as error:
        raise refusal(error.field, str(error)) from None
    return services().backend.desk.take(job, ids, readings, told.get("error", ""))


def _acknowledge(receipt: Receipt) -> Response:
    return json_response({"accepted": receipt.accepted, "ignored": receipt.ignored})
