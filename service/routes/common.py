"""The operations that the routes of jobs and of studies share."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from flask import Response, request

from pso.errors import Fault, invalid_request
from pso.study.design import ResolvedDefaults
from pso.types import Document
from service.web.auth import owner, require_top_level
from service.web.body import fingerprint
from service.web.context import services
from service.web.errors import ApiError, not_found
from service.web.responses import json_response, page_response
from worker.control import lifecycle, preview
from worker.jobs.model import Job, Secrets
from worker.jobs.views import job_document, job_path
from worker.store.backend import Backend
from worker.store.jobs import Idempotency, KeyReusedError

_T = TypeVar("_T")

logger = logging.getLogger(__name__)


def idempotency(body: Any) -> Idempotency | None:
    key = request.headers.get("Idempotency-Key")
    return Idempotency(key, fingerprint(body)) if key else None


def submit(
    job: Job,
    secrets: Secrets,
    key: Idempotency | None = None,
    defaults: Sequence[ResolvedDefaults] = (),
) -> Job:
    """Store and enqueue the job. If the idempotency key is known, return the earlier job."""
    try:
        stored = services().backend.jobs.submit(job, secrets, key, defaults)
    except KeyReusedError:
        fault = Fault("Idempotency-Key", "Already used with a different body. Send a new key.")
        raise ApiError(422, "idempotency_key_reused", str(fault), faults=[fault]) from None
    if stored.id == job.id:
        fields = {"job_id": job.id, "owner": job.owner}
        logger.info("A %s is submitted.", job.kind.noun, extra=fields)
        services().enqueue(job.task(0))
    return stored


def submit_and_respond(
    job: Job,
    secrets: Secrets,
    key: Idempotency | None,
    wait: float,
    defaults: Sequence[ResolvedDefaults] = (),
) -> Response:
    """Submit the job, and respond with 202, or with 200 if its idempotency key is known."""
    stored = submit(job, secrets, key, defaults)
    return accepted(stored, wait, 202 if stored.id == job.id else 200)


def accepted(job: Job, wait: float, status: int = 202) -> Response:
    """Respond to a submission or a resume, after waiting up to `wait` seconds for the job."""
    response = job_response(services().long_poller.wait(job, wait) or job, status)
    response.location = job_path(job, request.script_root)
    return response


def job_view() -> Callable[[Job], Document]:
    """Return the function that shows a job to the caller. It also works after the request."""
    retention = services().settings.retention
    return partial(job_document, prefix=request.script_root, retention=retention)


def job_response(job: Job, status: int = 200) -> Response:
    return json_response(job_view()(job), status)


def list_page(collection: str, query: Document) -> Response:
    filters = query["limit"], query["after"], query["status"], query["label"]
    page = services().backend.jobs.page(owner(), *filters, collection, query["q"])
    return page_response(list(map(job_view(), page.jobs)), page.next)


def check_index(field: str, index: int, count: int) -> None:
    if index >= count:
        raise invalid_request(field, f"Expected a whole number from 0 to {count - 1}; got {index}.")


def wait_for(job: Job, wait: float) -> Job:
    if not (latest := services().long_poller.wait(job, wait)):
        raise not_found(job.kind.noun)
    return up_to_date(latest)


def up_to_date(job: Job) -> Job:
    """Make the result of an ended job follow its corrections now, if no worker has done so yet."""
    if not job.is_outdated:
        return job
    if not (revised := analyze(preview.revised, job)):
        raise not_found("job")
    return revised


def analyze(function: Callable[[Backend, Job], _T], job: Job) -> _T:
    """Call a function that restores the job's run, in a helper process unless that is quick."""
    backend = services().backend
    if preview.is_quick(backend, job):
        return function(backend, job)
    return services().helper.call(function, job)


def require_log(job: Job) -> Job:
    if not job.kind.has_evaluator:
        raise ApiError(
            409, "not_logged", "This is a benchmark job, whose evaluations are not logged."
        )
    return job


def require_result(job: Job) -> Document:
    if not job.ended:
        detail = f"The {job.kind.noun} is {job.status}. Add ?wait=60 to wait for it."
        raise ApiError(409, "not_finished", detail)
    if not job.result:
        cause = f"failed: {job.error['message']}" if job.error else "was cancelled too early."
        raise ApiError(409, "no_result", f"The {job.kind.noun} has no result. It {cause}")
    return job.result


def cancel(job: Job) -> Job:
    backend = services().backend
    lifecycle.cancel(backend, require_top_level(job).id)
    if not (ended := backend.jobs.get(job.id)):
        raise not_found(job.kind.noun)
    return up_to_date(ended)


def delete(job: Job) -> Response:
    services().backend.jobs.delete(require_top_level(job).id)
    logger.info("The %s is deleted.", job.kind.noun)
    response = Response(status=204)
    del response.content_type
    return response
