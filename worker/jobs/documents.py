"""A job as the API and its webhook show it."""

from datetime import UTC, datetime, timedelta

from pso.types import Document
from worker.jobs.record import Job

_EPOCH = datetime.fromtimestamp(0, UTC)
_FURTHER_LINKS = {
    "benchmark": [],
    "callback": ["evaluations"],
    "external": ["evaluations", "ask", "tell", "release"],
}


def job_path(job: Job) -> str:
    return f"/v1/jobs/{job.id}"


def job_document(job: Job) -> Document:
    parts = ["result", "trace", "events", *_FURTHER_LINKS[job.kind]]
    return {
        "id": job.id,
        "status": job.status,
        "name": job.request["name"],
        "labels": job.request["labels"],
        "request": job.request,
        "warnings": [*job.warnings, job.webhook_warning] if job.webhook_warning else job.warnings,
        "progress": job.progress,
        "result": job.result,
        "error": job.error,
        "created_at": _timestamp(job.created_at),
        "started_at": _timestamp(job.started_at),
        "finished_at": _timestamp(job.finished_at),
        "expires_at": _timestamp(job.expires_at),
        "links": {"self": job_path(job)} | {part: f"{job_path(job)}/{part}" for part in parts},
    }


def _timestamp(milliseconds: int | None) -> str | None:
    if milliseconds is None:
        return None
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
