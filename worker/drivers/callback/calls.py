"""Makes a job's calls to its evaluator. Each has its own thread, connection and deadline."""

import errno
import json
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from time import monotonic
from typing import NamedTuple

import orjson

from pso.problem.outputs import OutputSpec
from pso.schema.views import Callback
from pso.types import Array, Document, Observation
from worker.admission import MAX_JOBS, Quota, QuotaKey
from worker.drivers.callback.retries import Call
from worker.http.connection import Connection, NoResponseError, Response
from worker.http.errors import TooSlowError, UnavailableError, quote, quote_body, retry_after
from worker.jobs.model import Job, JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.values import ObservationParser, ReplyShapeError, parse_under_lock
from worker.settings import Settings

# Every job may have one connection. Any more come from this quota, which the process shares.
EXTRA_CONNECTIONS = 2048
_IDLE_SECONDS = 1.0  # how long a job that waits for a slow call keeps its idle connections
_RETRYABLE_STATUSES = (408, 425, 429)  # besides 5xx

_extra_connections = Quota(EXTRA_CONNECTIONS)
# The factor of 2 leaves threads for calls that are past their deadline but stuck in a DNS lookup.
_threads = ThreadPoolExecutor(2 * (MAX_JOBS + EXTRA_CONNECTIONS), "call")


class CallResult(NamedTuple):
    call: Call
    points: Array
    answer: list[Observation] | UnavailableError | JobError
    seconds: float


class _InFlightCall(NamedTuple):
    call: Call
    points: Array
    connection: Connection
    deadline: float


class InFlightCalls:
    def __init__(self, job: Job, callback: Callback, settings: Settings) -> None:
        self._job_id, self._codec, self._outputs = job.id, job.plan.codec, job.plan.outputs
        policy = settings.callback_allow, settings.callback_ca_file
        self._new_connection = partial(Connection, callback.url, callback.headers, *policy)
        self._quota_key = QuotaKey.of(job.owner, callback)
        self._timeout, self._max_bytes = callback.timeout_seconds, settings.max_reply_bytes
        self._secrets = secrets_of(callback)
        self._in_flight: dict[Future[CallResult], _InFlightCall] = {}
        self._idle: list[Connection] = []
        self._last_start = 0.0
        self._reserved = 1  # how many connections this job may have

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def ids(self) -> list[int]:
        return [point_id for sent in self._in_flight.values() for point_id in sent.call.ids]

    def reserve_connection(self) -> bool:
        """Reserve a connection for another call if necessary. Return False if there is none."""
        if len(self) == self._reserved and _extra_connections.acquire(self._quota_key):
            self._reserved += 1
        return len(self) < self._reserved

    def start(self, call: Call, points: Array) -> None:
        connection = self._idle.pop() if self._idle else self._new_connection()
        self._last_start = monotonic()
        try:
            future = _threads.submit(self._post, connection, call, points)
        except RuntimeError as error:  # this is how Python reports that it cannot start a thread
            raise OSError(errno.EAGAIN, str(error)) from error
        deadline = self._last_start + self._timeout
        self._in_flight[future] = _InFlightCall(call, points, connection, deadline)

    def wait(self, timeout: float) -> list[CallResult]:
        """Wait up to `timeout` seconds, and return the calls that have finished or timed out."""
        deadline = min(sent.deadline for sent in self._in_flight.values())
        wait(self._in_flight, min(timeout, deadline - monotonic()), FIRST_COMPLETED)
        results = []
        for future, sent in list(self._in_flight.items()):
            if future.done():
                self._idle.append(self._in_flight.pop(future).connection)
                results.append(future.result())
            elif monotonic() >= sent.deadline:
                self._abandon(future)
                late = TooSlowError(f"no answer within {self._timeout:g} s (timeout_seconds)")
                results.append(CallResult(sent.call, sent.points, late, self._timeout))
        if not results and monotonic() - self._last_start > _IDLE_SECONDS:
            self._release_idle()
        return results

    def close(self) -> None:
        for future in list(self._in_flight):
            self._abandon(future)
        self._release_idle()

    def _release_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()
        if spare := self._reserved - max(len(self), 1):
            self._reserved -= spare
            _extra_connections.release(self._quota_key, spare)

    def _abandon(self, future: Future[CallResult]) -> None:
        connection = self._in_flight.pop(future).connection
        connection.abort()
        future.add_done_callback(lambda _: connection.close())

    def _post(self, connection: Connection, call: Call, points: Array) -> CallResult:
        shown = self._codec.documents(points) if self._codec.names else points
        request = {"job_id": self._job_id, "ids": call.ids, "points": shown}
        body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
        count, max_bytes, began = len(call.ids), self._max_bytes, monotonic()
        answer: list[Observation] | UnavailableError | JobError
        try:
            # The socket's timeout is later than the deadline, so `wait` reports every timeout.
            response = connection.post(body, self._timeout + 1, max_bytes)
            with response.body:
                answer = read_reply(response, count, self._outputs, max_bytes, self._secrets)
        except NoResponseError as error:
            answer = UnavailableError(f"no answer ({error})")
        except (UnavailableError, JobError) as error:
            answer = error
        return CallResult(call, points, answer, monotonic() - began)


def read_reply(
    response: Response, count: int, outputs: OutputSpec, max_bytes: int, secrets: list[str]
) -> list[Observation]:
    """Return one observation for each point sent, or raise UnavailableError or JobError."""
    if response.status != 200:
        got = f"{response.status}: {quote_body(response, secrets)}"
        if response.status in _RETRYABLE_STATUSES or response.status >= 500:
            raise UnavailableError(f"status {got}", retry_after(response))
        hint = " Redirects are not followed." if 300 <= response.status < 400 else ""
        raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
    parse = partial(_parse, response, count, outputs, secrets)
    try:
        if response.size > max_bytes:
            expected = f"a reply of at most {max_bytes} bytes (PSO_MAX_REPLY_BYTES)"
            raise ReplyShapeError("values", expected, "more")
        return parse_under_lock(response.size, parse, ReplyShapeError)
    except ReplyShapeError as error:
        raise JobError("callback_bad_reply", str(error)) from None


def _parse(
    response: Response, count: int, outputs: OutputSpec, secrets: list[str]
) -> list[Observation]:
    reply = _document(response.read())
    if not isinstance(values := reply.get("values"), list):
        each = f"an array of {outputs.objectives} numbers" if outputs.objectives > 1 else "a number"
        expected = f'JSON like {{"values": […]}}, with {each} per point ({count} sent)'
        raise ReplyShapeError("values", expected, quote_body(response, secrets))
    parser = ObservationParser(outputs, lambda text: quote(text, secrets))
    return parser.parse(values, reply.get("constraints"), count)


def _document(body: bytes) -> Document:
    try:
        # Unlike orjson, the standard library accepts NaN, Infinity, a BOM and UTF-16.
        reply = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return {}
    return reply if isinstance(reply, dict) else {"values": reply}
