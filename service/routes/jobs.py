"""The routes that submit, read, cancel, resume and delete jobs."""

import logging
from functools import partial
from typing import Any

from flask import Blueprint, Response

from pso.errors import CheckpointError, invalid_request
from pso.request.resolve import resolve
from pso.request.stop import with_stop
from pso.run.plan import Plan
from pso.types import Document
from service.routes import common
from service.schemas import replies
from service.schemas.queries import JobsQuery, WaitQuery
from service.web.auth import own_job, owner, require_top_level
from service.web.body import read_json
from service.web.context import services
from service.web.errors import ApiError
from service.web.openapi import Operation
from service.web.responses import json_response
from worker.control import lifecycle
from worker.jobs.model import Job, new_job
from worker.jobs.views import job_document
from worker.store.jobs import Idempotency

blueprint = Blueprint("jobs", __name__, url_prefix="/v1/jobs")
logger = logging.getLogger(__name__)


@blueprint.post("")
@Operation({202: replies.Job, 200: replies.Job}, WaitQuery(), errors=[429], body="submission")
def submit_job(wait: float) -> Response:
    """Submit a job

    The response is 202 whether or not the job ends within `wait`, so read its `status`.
    """
    plan, key = read_json(_parse_submission)
    return common.submit_and_respond(*new_job(plan, owner()), key, wait)


@blueprint.get("")
@Operation({200: replies.JobPage}, JobsQuery())
def list_jobs(**query: Any) -> Response:
    """List jobs, newest first"""
    return common.list_page("jobs", query)


@blueprint.get("/<job_id>")
@Operation({200: replies.Job}, WaitQuery(), errors=[404])
def get_job(job_id: str, wait: float) -> Response:
    """Read a job"""
    return json_response(job_document(common.wait_for(own_job(job_id), wait)))


@blueprint.get("/<job_id>/result")
@Operation({200: replies.Result}, WaitQuery(), errors=[404, 409])
def get_result(job_id: str, wait: float) -> Response:
    """Read a job's result

    A failed or cancelled job keeps its best point so far, if it has one. With several objectives,
    the result also has the Pareto `front`.
    """
    job = common.wait_for(own_job(job_id), wait)
    result = common.require_result(job)
    if job.plan.objectives == 1:
        return json_response(result)
    if not (front := services().backend.jobs.front(job.id)):
        own_job(job_id)  # raises 404 if the front is missing because the job was just deleted
        raise ApiError(409, "not_finished", "The job has just been resumed.")
    return json_response(result | {"front": front})


@blueprint.post("/<job_id>/cancel")
@Operation({200: replies.Job}, errors=[404, 409])
def cancel_job(job_id: str) -> Response:
    """Cancel a job

    This is safe to repeat: a job that has already ended stays as it is.
    """
    return json_response(job_document(common.cancel(own_job(job_id))))


@blueprint.post("/<job_id>/resume")
@Operation({202: replies.Job}, WaitQuery(), errors=[404, 409, 429], body="resumption")
def resume_job(job_id: str, wait: float) -> Response:
    """Continue a job that has ended

    The job keeps its id, and no evaluation is repeated. The body is optional.
    """
    job = read_json(partial(_resume, require_top_level(own_job(job_id))), optional=True)
    logger.info("The job is resumed.")
    return common.accepted(job, wait)


@blueprint.delete("/<job_id>")
@Operation({204: None}, errors=[404, 409])
def delete_job(job_id: str) -> Response:
    """Stop a job and remove all its data"""
    return common.delete(own_job(job_id))


def _parse_submission(body: Any) -> tuple[Plan, Idempotency | None]:
    plan = resolve(body, services().forms.submission, services().settings.limits)
    return plan, common.idempotency(body)


def _resume(job: Job, body: Any) -> Job:
    backend = services().backend
    changes = services().forms.resumption.parse({} if body is None else body)
    if not (claim := backend.leases.read_ended(job.id)):
        raise _not_ended()
    plan, callback = claim.job.plan, claim.callback
    if "stop" in changes:
        plan = with_stop(plan, changes["stop"], services().settings.limits)
    if "callback" in changes:
        callback = _merge_callback(callback, changes["callback"], body["callback"])
    try:
        resumed = lifecycle.resume(backend, claim, plan, callback)
    except lifecycle.StopRuleMetError as error:
        raise ApiError(409, "stop_rule_met", str(error)) from None
    except CheckpointError as error:
        raise ApiError(409, "not_resumable", str(error)) from None
    if not resumed:
        raise _not_ended()
    services().enqueue(job.task(claim.lease.fencing_token + 1))
    return resumed


def _merge_callback(old: Document | None, new: Document, as_sent: Any) -> Document:
    """Keep the options that were not sent. Old headers are secrets, so a new URL gets none."""
    if not old:
        raise invalid_request("callback", "This job has no callback to replace. Leave it out.")
    sent = as_sent if isinstance(as_sent, dict) else {"url": as_sent}
    changed = {name: new[name] for name in new if sent.get(name) is not None}
    return old | ({"headers": {}} if "url" in changed else {}) | changed


def _not_ended() -> ApiError:
    return ApiError(409, "not_finished", "Only a job that has ended can be resumed.")
