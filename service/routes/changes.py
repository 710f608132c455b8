"""The routes that change a job's settings: an update while it runs, and a resume after its end."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from flask import Blueprint, Response

from pso.errors import CheckpointError, invalid_request
from pso.request.parallel import with_parallel
from pso.request.stop import with_stop
from pso.types import Document
from service.routes import common
from service.schemas import replies
from service.schemas.queries import WaitQuery
from service.schemas.submission import options_sent
from service.web.auth import own_job, require_top_level
from service.web.body import read_json
from service.web.context import services
from service.web.errors import ApiError, not_found
from service.web.openapi import Operation
from worker.control import lifecycle
from worker.control.lifecycle import Change
from worker.jobs.model import Job
from worker.store.leases import Claim

_NAMES = {"name", "labels"}
_T = TypeVar("_T")

blueprint = Blueprint("changes", __name__, url_prefix="/v1/jobs/<job_id>")
logger = logging.getLogger(__name__)


@blueprint.patch("")
@Operation({200: replies.Job}, errors=[404, 409], body="update")
def update_job(job_id: str) -> Response:
    """Change a job

    `name` and `labels` can be changed at any time. The other fields apply to a job that has not
    ended, as they would in a resume. No evaluation in flight is lost.
    """
    return common.job_response(read_json(partial(update, require_top_level(own_job(job_id)))))


@blueprint.post("/resume")
@Operation({202: replies.Job}, WaitQuery(), errors=[404, 409, 429], body="resumption")
def resume_job(job_id: str, wait: float) -> Response:
    """Continue a job that has ended

    The job keeps its id, and no evaluation is repeated. The body is optional.
    """
    job = read_json(partial(resume, require_top_level(own_job(job_id))), optional=True)
    return common.accepted(job, wait)


def resume(job: Job, body: Any) -> Job:
    changes = services().forms.resumption.parse({} if body is None else body)

    def attempt(claim: Claim) -> Job | None:
        if not claim.job.ended:
            detail = "Only a job that has ended can be resumed. Change a running one with PATCH."
            raise ApiError(409, "not_finished", detail)
        if resumed := lifecycle.resume(services().backend, claim, _change(claim, changes, body)):
            services().enqueue(job.task(claim.lease.fencing_token + 1))
        return resumed

    resumed = _until_stored(job, attempt)
    logger.info("The job is resumed.")
    return resumed


def update(job: Job, body: Any) -> Job:
    changes = services().forms.update.parse(body)
    names = {name: changes[name] for name in changes.keys() & _NAMES}

    def attempt(claim: Claim) -> Job | None:
        change = _change(claim, changes, body) if changes.keys() - _NAMES else None
        if change and claim.job.ended:
            detail = "The job has ended. Send `stop`, `parallel` or `callback` with a resume."
            raise ApiError(409, "already_ended", detail)
        updated = lifecycle.update(services().backend, claim, names, change)
        if updated and updated.task:
            services().enqueue(updated.task)
        return updated.job if updated else None

    updated = _until_stored(job, attempt)
    logger.info("The job is updated.")
    return updated


def _until_stored(job: Job, attempt: Callable[[Claim], _T | None]) -> _T:
    """Read the job and try to change it, again if another request has changed it meanwhile."""
    try:
        while claim := services().backend.leases.read(job.id):
            if stored := attempt(claim):
                return stored
    except lifecycle.StopRuleMetError as error:
        raise ApiError(409, "stop_rule_met", str(error)) from None
    except CheckpointError as error:
        raise ApiError(409, "not_resumable", str(error)) from None
    raise not_found("job")


def _change(claim: Claim, changes: Document, body: Any) -> Change:
    plan, callback, limits = claim.job.plan, claim.callback, services().settings.limits
    default_concurrency = claim.job.default_concurrency
    if "parallel" in changes:
        if callback and not plan.request.parallel:  # these are the defaults with `parallel`
            default_concurrency = callback["concurrency"] == 1
            callback = callback | ({"batch_size": 1} if callback["batch_size"] == "auto" else {})
        if callback and default_concurrency:
            callback = callback | {"concurrency": changes["parallel"]}
        plan = with_parallel(plan, changes["parallel"], limits)
    if "stop" in changes:
        plan = with_stop(plan, changes["stop"], limits, may_grow=claim.job.ended)
    if "callback" in changes:
        sent = options_sent(body["callback"])
        callback = _merge_callback(callback, {name: changes["callback"][name] for name in sent})
        default_concurrency = default_concurrency and "concurrency" not in sent
    return Change(plan, callback, default_concurrency)


def _merge_callback(old: Document | None, changed: Document) -> Document:
    """Keep the options that were not sent. Old headers are secrets, so a new URL gets none."""
    if not old:
        raise invalid_request("callback", "This job has no callback to replace. Leave it out.")
    implied: Document = {"headers": {}} if "url" in changed else {}
    if "timeout_seconds" in changed:
        implied["timeout_given"] = True
    return old | implied | changed
