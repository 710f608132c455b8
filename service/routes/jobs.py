"""Submitting, reading and steering jobs."""

import logging
from functools import partial
from typing import Any

from flask import Blueprint, Response

from pso.plan import Plan
from pso.request.resolve import resolve
from service import envelope
from service.access import owner
from service.body import read_json
from service.context import services
from service.errors import ApiError
from service.operation import Operation
from service.owned import own_job, steerable
from service.responses import json_response
from service.resumption import resume
from service.schemas import replies
from service.schemas.queries import JobsQuery, WaitQuery
from worker.jobs.documents import job_document
from worker.jobs.intake import new_job
from worker.jobs.store import Idempotency

blueprint = Blueprint("jobs", __name__, url_prefix="/v1/jobs")
logger = logging.getLogger(__name__)


@blueprint.post("")
@Operation({202: replies.Job, 200: replies.Job}, WaitQuery(), errors=[429], body="submission")
def submit_job(wait: float) -> Response:
    """Submit a job

    The answer is 202 whether or not the job has ended by then: read its `status`.
    """
    plan, key = read_json(_submission)
    return envelope.accept(*new_job(plan, owner()), key, wait)


@blueprint.get("")
@Operation({200: replies.JobPage}, JobsQuery())
def list_jobs(**query: Any) -> Response:
    """List jobs, newest first"""
    return envelope.listing("jobs", query)


@blueprint.get("/<job_id>")
@Operation({200: replies.Job}, WaitQuery(), errors=[404])
def get_job(job_id: str, wait: float) -> Response:
    """Read a job"""
    return json_response(job_document(envelope.awaited(own_job(job_id), wait)))


@blueprint.get("/<job_id>/result")
@Operation({200: replies.Result}, WaitQuery(), errors=[404, 409])
def get_result(job_id: str, wait: float) -> Response:
    """Read a job's result

    A failed or cancelled job keeps its best point so far, if it has one. With several objectives,
    this adds the `front`.
    """
    job = envelope.awaited(own_job(job_id), wait)
    result = envelope.result(job)
    if job.plan.objectives == 1:
        return json_response(result)
    if not (front := services().backend.jobs.front(job.id)):
        own_job(job_id)
        raise ApiError(409, "not_finished", "The job has just been resumed.")
    return json_response(result | {"front": front})


@blueprint.post("/<job_id>/cancel")
@Operation({200: replies.Job}, errors=[404, 409])
def cancel_job(job_id: str) -> Response:
    """Cancel a job

    Repeatable. A job that has already ended stays as it is.
    """
    return json_response(job_document(envelope.cancel(own_job(job_id))))


@blueprint.post("/<job_id>/resume")
@Operation({202: replies.Job}, WaitQuery(), errors=[404, 409, 429], body="resumption")
def resume_job(job_id: str, wait: float) -> Response:
    """Continue a job that has ended

    It keeps its id, and pays for no point twice. The body may be left out.
    """
    job = read_json(partial(resume, steerable(own_job(job_id))), optional=True)
    logger.info("The job is resumed.")
    return envelope.accepted(job, wait)


@blueprint.delete("/<job_id>")
@Operation({204: None}, errors=[404, 409])
def delete_job(job_id: str) -> Response:
    """Stop a job and remove all its data"""
    return envelope.delete(own_job(job_id))


def _submission(body: Any) -> tuple[Plan, Idempotency | None]:
    wired = services()
    return resolve(body, wired.forms.submission, wired.settings.limits), envelope.idempotency(body)
