"""How a job is stored as a Redis hash."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import orjson

from pso.migrations import FORMAT
from pso.types import Document
from worker.jobs.model import Job, Secrets
from worker.jobs.redaction import redacted_request
from worker.store.rows import index_bytes

# These fields keep the names that they were first stored under, because workers of two releases
# share one store during an upgrade. The scripts get this table too, and translate what they write.
STORED_NAMES = {
    "collection": "shelf",
    "driver_state": "memo",
    "fencing_token": "ticket",
    "finish_count": "endings",
    "last_error": "complaint",
    "leased_again": "lent_again",
    "pending_first": "offer_first",
    "pending_next": "offer_next",
    "pending_stop": "offer_stop",
}
_PRESENT_NAMES = {stored: name for name, stored in STORED_NAMES.items()}

_TEXT = ("id", "owner", "status", "study")
_JSON = tuple(field.name for field in dataclasses.fields(Job) if field.name not in _TEXT)
JOB_FIELDS = (*_TEXT, *_JSON, "format")


class LaterFormatError(Exception):
    """A later release stored this job, so this release leaves it alone."""

    def __init__(self, version: int) -> None:
        super().__init__(f"The job is stored in format {version}; this release reads {FORMAT}.")


def stored_names(*names: str) -> list[str]:
    return [STORED_NAMES.get(name, name) for name in names]


def encode(**fields: Any) -> list[bytes | str]:
    """Return names and JSON values in alternation, as the scripts take them."""
    return [item for name, value in fields.items() for item in (name, orjson.dumps(value))]


def initial_fields(job: Job, secrets: Secrets) -> list[bytes | str]:
    indexed = job.kind.has_evaluator and job.problem.deterministic
    fixed = encode(webhook=secrets.webhook, indexed=indexed, history=job.history, name=job.name)
    fixed += encode(lease_given=job.lease_given)
    fixed += encode(index_bytes=index_bytes(job.problem)) if indexed else []
    return ["study", job.study, *fixed, *queued_fields(job, secrets.callback)]


def queued_fields(job: Job, callback: Document | None) -> list[bytes | str]:
    """Return the fields that a submit writes and a resume replaces."""
    return [*plan_fields(job, callback), *encode(progress=job.progress)]


def plan_fields(job: Job, callback: Document | None) -> list[bytes | str]:
    """Return the fields that a change of a running job's settings replaces."""
    names = "request", "default_budget", "default_concurrency", "resumed_at", "warnings"
    return encode(format=FORMAT, callback=callback, **{name: getattr(job, name) for name in names})


def decode(value: bytes | None) -> Any:
    return None if value is None else orjson.loads(value)


def decode_hash(reply: list[bytes]) -> dict[str, bytes]:
    """Convert a script's HGETALL reply to a dict that is keyed by the fields' present names."""
    names = (_PRESENT_NAMES.get(name, name) for name in map(bytes.decode, reply[::2]))
    return dict(zip(names, reply[1::2], strict=True))


def decode_job(stored: Mapping[str, bytes]) -> Job:
    if (version := int(stored["format"])) > FORMAT:
        raise LaterFormatError(version)
    fields: dict[str, Any] = {name: stored[name].decode() for name in _TEXT}
    fields |= {name: decode(stored[name]) for name in _JSON if stored.get(name)}
    fields["request"] = redacted_request(fields["request"])  # earlier releases hid less of a URL
    return Job(**fields)
