"""What the routes of jobs and of studies have in common."""

import logging
from collections.abc import Sequence
from typing import Any

from flask import Response, request

from pso.errors import Fault
from pso.study.design import Cell
from pso.types import Document
from service.access import owner
from service.body import fingerprint
from service.context import services
from service.errors import ApiError
from service.owned import gone, steerable
from service.responses import json_response, page_response
from worker.jobs import halting
from worker.jobs.documents import job_document, job_path
from worker.jobs.record import Job, Secrets
from worker.jobs.store import Idempotency, KeyReusedError

logger = logging.getLogger(__name__)


def idempotency(body: Any) -> Idempotency | None:
    key = request.headers.get("Idempotency-Key")
    return Idempotency(key, fingerprint(body)) if key else None


def submit(
    job: Job, secrets: Secrets, key: Idempotency | None = None, cells: Sequence[Cell] = ()
) -> Job:
    """The job as it is stored, or the earlier one that has this key."""
    wired = services()
    try:
        stored = wired.backend.jobs.submit(job, secrets, key, cells)
    except KeyReusedError:
        fault = Fault("Idempotency-Key", "Already used with a different body. Send a new key.")
        raise ApiError(422, "idempotency_key_reused", str(fault), faults=[fault]) from None
    if stored.id == job.id:
        logger.info("A %s is submitted.", job.noun, extra={"job_id": job.id, "owner": job.owner})
        wired.enqueue(job.wakeup(0))
    return stored


def accept(
    job: Job, secrets: Secrets, key: Idempotency | None, wait: float, cells: Sequence[Cell] = ()
) -> Response:
    stored = submit(job, secrets, key, cells)
    return accepted(stored, wait, 202 if stored.id == job.id else 200)


def accepted(job: Job, wait: float, status: int = 202) -> Response:
    document = job_document(services().waiting.wait(job, wait) or job)
    response = json_response(document, status)
    response.location = job_path(job)
    return response


def listing(shelf: str, query: Document) -> Response:
    choice = query["limit"], query["after"], query["status"], query["label"]
    page = services().backend.jobs.page(owner(), *choice, shelf)
    return page_response(list(map(job_document, page.jobs)), page.next)


def awaited(job: Job, wait: float) -> Job:
    if not (latest := services().waiting.wait(job, wait)):
        raise gone(job.noun)
    return latest


def result(job: Job) -> Document:
    if not job.ended:
        detail = f"The {job.noun} is {job.status}. Add ?wait=60 to wait for it."
        raise ApiError(409, "not_finished", detail)
    if not job.result:
        cause = f"failed: {job.error['message']}" if job.error else "was cancelled too early."
        raise ApiError(409, "no_result", f"The {job.noun} has no result. It {cause}")
    return job.result


def cancel(job: Job) -> Job:
    backend = services().backend
    halting.cancel(backend, steerable(job).id)
    if not (ended := backend.jobs.get(job.id)):
        raise gone(job.noun)
    return ended


def delete(job: Job) -> Response:
    services().backend.jobs.delete(steerable(job).id)
    logger.info("The %s is deleted.", job.noun)
    response = Response(status=204)
    del response.content_type
    return response
