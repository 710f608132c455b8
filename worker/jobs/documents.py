"""A job or a study, as the API and its webhook show it."""

from datetime import UTC, datetime, timedelta

from pso.types import Document
from worker.jobs.record import Job

_EPOCH = datetime.fromtimestamp(0, UTC)
_LINKS = {
    "benchmark": ["trace"],
    "callback": ["trace", "evaluations"],
    "external": ["trace", "evaluations", "ask", "tell", "release"],
    "study": ["runs"],
}


def job_path(job: Job) -> str:
    return f"/v1/{'studies' if job.kind == 'study' else 'jobs'}/{job.id}"


def job_document(job: Job) -> Document:
    path = job_path(job)
    links = {part: f"{path}/{part}" for part in ["result", "events", *_LINKS[job.kind]]}
    links |= {"plot": f"{path}/plot.svg"} | (
        {"study": f"/v1/studies/{job.study}"} if job.study else {}
    )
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
        "links": {"self": path, **links},
    }


def _timestamp(milliseconds: int | None) -> str | None:
    if milliseconds is None:
        return None
    moment = _EPOCH + timedelta(milliseconds=milliseconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
