"""A job as a Redis hash."""

from collections.abc import Mapping
from typing import Any

import orjson

from pso.types import Document
from worker.jobs.record import Job, Secrets

# The version of all that is stored for a job. A change to any of it needs a new one.
FORMAT = 1

_TEXT = ("id", "owner", "status", "study")
_JSON = (
    *("request", "default_budget", "warnings", "progress", "result", "error"),
    *("resumed_at", "webhook_warning"),
    *("created_at", "started_at", "finished_at", "expires_at"),
)
JOB_FIELDS = (*_TEXT, *_JSON, "format")


class LaterFormatError(Exception):
    """A later release stored this job, so this one leaves it alone."""

    def __init__(self, version: int) -> None:
        super().__init__(f"The job is stored in format {version}; this release reads {FORMAT}.")


def encode(**fields: Any) -> list[bytes | str]:
    """Arguments for HSET, with each value as JSON."""
    return [item for name, value in fields.items() for item in (name, orjson.dumps(value))]


def first_fields(job: Job, secrets: Secrets) -> list[bytes | str]:
    indexed = job.kind != "study" and job.plan.deterministic
    fixed = encode(webhook=secrets.webhook, indexed=indexed)
    return ["study", job.study, *fixed, *queued_fields(job, secrets.callback)]


def queued_fields(job: Job, callback: Document | None) -> list[bytes | str]:
    """Those that a resume replaces."""
    return encode(
        format=FORMAT,
        request=job.request,
        default_budget=job.default_budget,
        resumed_at=job.resumed_at,
        warnings=job.warnings,
        progress=job.progress,
        callback=callback,
    )


def decode(value: bytes | None) -> Any:
    return None if value is None else orjson.loads(value)


def by_name(flat: list[bytes]) -> dict[str, bytes]:
    """A hash as a script returns it."""
    return {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}


def job_from(stored: Mapping[str, bytes]) -> Job:
    if (version := int(stored["format"])) > FORMAT:
        raise LaterFormatError(version)
    fields: dict[str, Any] = {name: stored[name].decode() for name in _TEXT}
    return Job(**fields, **{name: decode(stored.get(name)) for name in _JSON})
