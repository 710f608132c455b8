"""Makes a job's calls to its evaluator, and reads their replies."""

import json
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from time import monotonic
from typing import NamedTuple

import orjson

from pso.problem.outputs import OutputSpec
from pso.schema.views import Callback
from pso.types import Array, Document, Observation
from worker.drivers.callback.retries import Call
from worker.http import client
from worker.http.errors import TooSlowError, UnavailableError
from worker.http.quota import Quota, QuotaKey
from worker.http.response import Response, quote
from worker.jobs.model import Job, JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.values import ObservationParser, ReplyShapeError, parse_under_lock
from worker.settings import Settings

# Every job may have one connection. Any more come from this quota, which the process shares.
EXTRA_CONNECTIONS = 2048
_RETRYABLE_STATUSES = (408, 425, 429)  # besides 5xx

_extra_connections = Quota(EXTRA_CONNECTIONS)


class CallResult(NamedTuple):
    call: Call
    points: Array
    answer: list[Observation] | UnavailableError | JobError
    seconds: float


class InFlightCalls:
    def __init__(self, job: Job, callback: Callback, settings: Settings) -> None:
        self._job_id, self._codec, self._outputs = job.id, job.plan.codec, job.plan.outputs
        policy = settings.callback_allow, settings.callback_ca_file
        self._client = client.HttpClient(job.owner, callback, *policy)
        self._quota_key = QuotaKey.of(job.owner, callback)
        self._timeout, self._max_bytes = callback.timeout_seconds, settings.max_reply_bytes
        self._secrets = secrets_of(callback)
        self._in_flight: dict[Future[CallResult], Call] = {}
        self._reserved = 1  # how many connections this job may have

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def ids(self) -> list[int]:
        return [point_id for call in self._in_flight.values() for point_id in call.ids]

    def reserve_connection(self) -> bool:
        """Reserve a connection for another call if necessary. Return False if there is none."""
        if len(self) == self._reserved and _extra_connections.acquire(self._quota_key):
            self._reserved += 1
        return len(self) < self._reserved

    def start(self, call: Call, points: Array) -> None:
        shown = self._codec.documents(points) if self._codec.names else points
        request = {"job_id": self._job_id, "ids": call.ids, "points": shown}
        body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
        self._in_flight[client.start(self._post(call, points, body))] = call

    def wait(self, timeout: float) -> list[CallResult]:
        """Wait up to `timeout` seconds, and return the calls that have finished or timed out."""
        done, _ = wait(self._in_flight, timeout, FIRST_COMPLETED)
        finished = [future for future in self._in_flight if future in done]
        for future in finished:
            del self._in_flight[future]
        if timeout and not finished:
            self._release_spare_connections()
        return [future.result() for future in finished]

    def close(self) -> None:
        while self._in_flight:
            self._in_flight.popitem()[0].cancel()
        client.start(self._client.aclose())
        self._release_spare_connections()

    def _release_spare_connections(self) -> None:
        if spare := self._reserved - max(len(self), 1):
            self._reserved -= spare
            _extra_connections.release(self._quota_key, spare)

    async def _post(self, call: Call, points: Array, body: bytes) -> CallResult:
        read = partial(read_reply, len(call.ids), self._outputs, self._max_bytes, self._secrets)
        answer: list[Observation] | UnavailableError | JobError
        began = monotonic()
        try:
            answer = await self._client.post(body, self._timeout, self._max_bytes, read)
        except TooSlowError as error:
            answer = TooSlowError(f"{error} (timeout_seconds)")
        except (UnavailableError, JobError) as error:
            answer = error
        return CallResult(call, points, answer, monotonic() - began)


def read_reply(
    count: int, outputs: OutputSpec, max_bytes: int, secrets: list[str], response: Response
) -> list[Observation]:
    """Return one observation for each point sent, or raise UnavailableError or JobError."""
    if response.status != 200:
        got = f"{response.status}: {response.quote(secrets)}"
        if response.status in _RETRYABLE_STATUSES or response.status >= 500:
            raise UnavailableError(f"status {got}", response.retry_after)
        hint = " Redirects are not followed." if 300 <= response.status < 400 else ""
        raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
    parse = partial(_parse, response, count, outputs, secrets)
    try:
        if len(response.body) > max_bytes:
            expected = f"a reply of at most {max_bytes} bytes (PSO_MAX_REPLY_BYTES)"
            raise ReplyShapeError("values", expected, "more")
        return parse_under_lock(len(response.body), parse, ReplyShapeError)
    except ReplyShapeError as error:
        raise JobError("callback_bad_reply", str(error)) from None


def _parse(
    response: Response, count: int, outputs: OutputSpec, secrets: list[str]
) -> list[Observation]:
    reply = _document(response.body)
    if not reply and response.ends_at_close and _is_unfinished(response.body):
        raise UnavailableError(f"the reply was cut off, with {response.quote(secrets)}")
    if not isinstance(values := reply.get("values"), list):
        each = f"an array of {outputs.objectives} numbers" if outputs.objectives > 1 else "a number"
        expected = f'JSON like {{"values": […]}}, with {each} per point ({count} sent)'
        raise ReplyShapeError("values", expected, response.quote(secrets))
    parser = ObservationParser(outputs, lambda text: quote(text, secrets))
    return parser.parse(values, reply.get("constraints"), count)


def _is_unfinished(body: bytes) -> bool:
    opened, closed = (sum(map(body.count, brackets)) for brackets in (b"[{", b"]}"))
    return not body or opened > closed


def _document(body: bytes) -> Document:
    try:
        # Unlike orjson, the standard library accepts NaN, Infinity, a BOM and UTF-16.
        reply = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return {}
    return reply if isinstance(reply, dict) else {"values": reply}
