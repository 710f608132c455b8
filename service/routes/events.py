"""A job's or a study's progress, as server-sent events."""

from collections.abc import Iterable, Iterator

import orjson
from flask import Blueprint, Response

from service.context import services
from service.errors import try_later
from service.operation import Operation
from service.owned import own_job, own_study
from worker.jobs.documents import job_document
from worker.jobs.record import Job

_MEDIA_TYPE = "text/event-stream"
# Keeps proxies from closing a quiet stream, and shows when the client has gone.
_STILL_HERE = b":\n\n"

blueprint = Blueprint("events", __name__)


@blueprint.get("/v1/jobs/<job_id>/events")
@Operation({200: _MEDIA_TYPE}, errors=[404])
def get_events(job_id: str) -> Response:
    """Follow a job as server-sent events

    `progress` whenever the job has changed, then one `done`. Each carries the job's document.
    """
    return _stream(own_job(job_id))


@blueprint.get("/v1/studies/<study_id>/events")
@Operation({200: _MEDIA_TYPE}, errors=[404])
def get_study_events(study_id: str) -> Response:
    """Follow a study as server-sent events"""
    return _stream(own_study(study_id))


def _stream(job: Job) -> Response:
    room = services().waiting
    if not room.take_seat():
        raise try_later(503, "too_many_streams", "Too many clients are waiting. Poll instead.", 5)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    response = Response(_events(room.follow(job)), headers=headers, mimetype=_MEDIA_TYPE)
    response.call_on_close(room.leave_seat)
    return response


def _events(states: Iterable[Job | None]) -> Iterator[bytes]:
    shown = None
    for job in filter(None, states):
        if job == shown:
            yield _STILL_HERE
        else:
            name = b"done" if job.ended else b"progress"
            yield b"event: %b\ndata: %b\n\n" % (name, orjson.dumps(job_document(job)))
        shown = job
