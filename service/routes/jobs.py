"""Submitting, reading and steering jobs."""

import logging
from functools import partial
from typing import Any

from flask import Blueprint, Response, request

from pso.errors import Fault
from pso.plan import Plan
from pso.request.resolve import resolve
from service.access import no_such_job, own_job, owner
from service.body import fingerprint, read_json
from service.context import services
from service.errors import ApiError
from service.operation import Operation
from service.responses import json_response, page_response
from service.resumption import resume
from service.schemas import replies
from service.schemas.queries import JobsQuery, WaitQuery
from worker.jobs import halting
from worker.jobs.documents import job_document, job_path
from worker.jobs.intake import new_job
from worker.jobs.record import Job, Wakeup
from worker.jobs.store import Idempotency, KeyReusedError

blueprint = Blueprint("jobs", __name__, url_prefix="/v1/jobs")
logger = logging.getLogger(__name__)


@blueprint.post("")
@Operation({202: replies.Job, 200: replies.Job}, WaitQuery(), errors=[429], body="submission")
def submit_job(wait: float) -> Response:
    """Submit a job

    The answer is 202 whether or not the job has ended by then: read its `status`.
    """
    wired = services()
    plan, idempotency = read_json(_submission)
    job, secrets = new_job(plan, owner())
    try:
        stored = wired.backend.jobs.submit(job, secrets, idempotency)
    except KeyReusedError:
        fault = Fault("Idempotency-Key", "Already used with a different body. Send a new key.")
        raise ApiError(422, "idempotency_key_reused", str(fault), faults=[fault]) from None
    if stored.id != job.id:
        return _accepted(stored, wait, 200)
    logger.info("A job is submitted.", extra={"job_id": job.id, "owner": job.owner})
    wired.enqueue(Wakeup(job.id, 0, job.queue))
    return _accepted(stored, wait, 202)


@blueprint.get("")
@Operation({200: replies.JobPage}, JobsQuery())
def list_jobs(status: str | None, label: list[str], limit: int, after: int | None) -> Response:
    """List jobs, newest first"""
    page = services().backend.jobs.page(owner(), limit, after, status, label)
    return page_response(list(map(job_document, page.jobs)), page.next)


@blueprint.get("/<job_id>")
@Operation({200: replies.Job}, WaitQuery(), errors=[404])
def get_job(job_id: str, wait: float) -> Response:
    """Read a job"""
    return json_response(job_document(_awaited(job_id, wait)))


@blueprint.get("/<job_id>/result")
@Operation({200: replies.Result}, WaitQuery(), errors=[404, 409])
def get_result(job_id: str, wait: float) -> Response:
    """Read a job's result

    A failed or cancelled job keeps its best point so far, if it has one. With several objectives,
    this adds the `front`.
    """
    job = _awaited(job_id, wait)
    if not job.ended:
        detail = f"The job is {job.status}. Add ?wait=60 to wait for it."
        raise ApiError(409, "not_finished", detail)
    if not job.result:
        cause = f"failed: {job.error['message']}" if job.error else "was cancelled too early."
        raise ApiError(409, "no_result", f"The job has no result. It {cause}")
    if job.plan.objectives == 1:
        return json_response(job.result)
    if not (front := services().backend.jobs.front(job.id)):
        own_job(job_id)
        raise ApiError(409, "not_finished", "The job has just been resumed.")
    return json_response(job.result | {"front": front})


@blueprint.post("/<job_id>/cancel")
@Operation({200: replies.Job}, errors=[404])
def cancel_job(job_id: str) -> Response:
    """Cancel a job

    Repeatable. A job that has already ended stays as it is.
    """
    halting.cancel(services().backend, own_job(job_id).id)
    return json_response(job_document(own_job(job_id)))


@blueprint.post("/<job_id>/resume")
@Operation({202: replies.Job}, WaitQuery(), errors=[404, 409, 429], body="resumption")
def resume_job(job_id: str, wait: float) -> Response:
    """Continue a job that has ended

    It keeps its id, and pays for no point twice. The body may be left out.
    """
    job = read_json(partial(resume, own_job(job_id)), optional=True)
    logger.info("The job is resumed.")
    return _accepted(job, wait, 202)


@blueprint.delete("/<job_id>")
@Operation({204: None}, errors=[404])
def delete_job(job_id: str) -> Response:
    """Stop a job and remove all its data"""
    services().backend.jobs.delete(own_job(job_id).id)
    logger.info("The job is deleted.")
    response = Response(status=204)
    del response.content_type
    return response


def _submission(body: Any) -> tuple[Plan, Idempotency | None]:
    wired, key = services(), request.headers.get("Idempotency-Key")
    plan = resolve(body, wired.forms.submission, wired.settings.limits)
    return plan, Idempotency(key, fingerprint(body)) if key else None


def _accepted(job: Job, wait: float, status: int) -> Response:
    response = json_response(job_document(services().waiting.wait(job, wait) or job), status)
    response.location = job_path(job)
    return response


def _awaited(job_id: str, wait: float) -> Job:
    job = services().waiting.wait(own_job(job_id), wait)
    if not job:
        raise no_such_job()
    return job
