"""A job's or a study's progress, as server-sent events."""

from collections.abc import Callable, Iterable, Iterator

import orjson
from flask import Blueprint, Response

from pso.types import Document
from service.routes.common import job_view
from service.web.auth import own_job, own_study
from service.web.context import services
from service.web.errors import try_later
from service.web.openapi import Operation
from worker.jobs.model import Job

_MEDIA_TYPE = "text/event-stream"
# This empty comment stops proxies from closing an idle stream, and reveals a client's disconnect.
_KEEP_ALIVE = b":\n\n"

blueprint = Blueprint("events", __name__)


@blueprint.get("/v1/jobs/<job_id>/events")
@Operation({200: _MEDIA_TYPE}, errors=[404])
def get_events(job_id: str) -> Response:
    """Follow a job as server-sent events

    Each change sends a `progress` event, and the end sends one `done`. Both carry the job.
    """
    return _stream(own_job(job_id))


@blueprint.get("/v1/studies/<study_id>/events")
@Operation({200: _MEDIA_TYPE}, errors=[404])
def get_study_events(study_id: str) -> Response:
    """Follow a study as server-sent events"""
    return _stream(own_study(study_id))


def _stream(job: Job) -> Response:
    poller = services().long_poller
    if not poller.acquire_slot():
        raise try_later(503, "too_many_streams", "Too many clients are waiting. Poll instead.", 5)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    events = _events(poller.follow(job), job_view())
    response = Response(events, headers=headers, mimetype=_MEDIA_TYPE)
    response.call_on_close(poller.release_slot)
    return response


def _events(states: Iterable[Job | None], show: Callable[[Job], Document]) -> Iterator[bytes]:
    last_sent = None
    for job in filter(None, states):
        if job == last_sent:
            yield _KEEP_ALIVE
        else:
            name = b"done" if job.ended else b"progress"
            yield b"event: %b\ndata: %b\n\n" % (name, orjson.dumps(show(job)))
        last_sent = job
