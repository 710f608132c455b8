"""Makes a job's calls to its evaluator."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from time import monotonic
from typing import NamedTuple

import orjson

from pso.problem.replies import Reply
from pso.schema.views import Callback
from pso.types import Array
from worker.drivers.callback.replies import ReplyReader
from worker.drivers.callback.retries import REJECTIONS, Call
from worker.http import client
from worker.http.errors import TooSlowError, UnavailableError
from worker.http.quota import Quota, QuotaKey
from worker.jobs.model import Job, JobError
from worker.jobs.redaction import secrets_of
from worker.settings import Settings

# Every job may have one connection. Any more come from this quota, which the process shares.
EXTRA_CONNECTIONS = 2048

_extra_connections = Quota(EXTRA_CONNECTIONS)


class CallResult(NamedTuple):
    call: Call
    points: Array
    answer: Reply | UnavailableError | JobError
    seconds: float
    ended: float  # by `monotonic`


class _Target(NamedTuple):
    http: client.HttpClient
    reader: ReplyReader


class InFlightCalls:
    def __init__(self, job: Job, callback: Callback, settings: Settings) -> None:
        self._job, self._settings, self._quota_key = job, settings, QuotaKey.of(job.owner, callback)
        self._targets: list[_Target] = []  # New calls go to the last one.
        self.send_to(callback)
        self._in_flight: dict[Future[CallResult], tuple[Call, Array]] = {}
        self._reserved = 1  # how many connections this job may have

    def __len__(self) -> int:
        return len(self._in_flight)

    def __iter__(self) -> Iterator[tuple[Call, Array]]:
        return iter(self._in_flight.values())

    @property
    def ids(self) -> list[int]:
        return [point_id for call, _ in self for point_id in call.ids]

    def send_to(self, callback: Callback) -> None:
        """Use this callback for further calls. Those in flight go on as they began."""
        job, settings = self._job, self._settings
        policy = settings.callback_allow, settings.callback_ca_file
        rejections = REJECTIONS if callback.on_failure == "invalid" else ()
        form = secrets_of(callback), callback.single, rejections
        reader = ReplyReader(job.problem.outputs, settings.max_reply_bytes, *form)
        self._targets.append(_Target(client.HttpClient(job.owner, callback, *policy), reader))

    def reserve_connection(self) -> bool:
        """Reserve a connection for another call if necessary. Return False if there is none."""
        if len(self) == self._reserved and _extra_connections.acquire(self._quota_key):
            self._reserved += 1
        return len(self) < self._reserved

    def start(self, call: Call, points: Array) -> None:
        codec, target = self._job.problem.codec, self._targets[-1]
        shown = codec.documents(points) if codec.names else points
        request = {"job_id": self._job.id, "ids": call.ids, "points": shown}
        body = orjson.dumps(
            shown[0] if target.reader.single else request, option=orjson.OPT_SERIALIZE_NUMPY
        )
        self._in_flight[client.start(self._post(target, call, points, body))] = call, points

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
        for target in self._targets:
            client.start(target.http.aclose())
        self._release_spare_connections()

    def _release_spare_connections(self) -> None:
        if spare := self._reserved - max(len(self), 1):
            self._reserved -= spare
            _extra_connections.release(self._quota_key, spare)

    async def _post(self, target: _Target, call: Call, points: Array, body: bytes) -> CallResult:
        http, reader = target
        read = partial(reader.read, len(call.ids))
        ids = {"PSO-Job-Id": self._job.id, "PSO-Point-Id": str(call.ids[0])}
        headers = ids if reader.single else {}
        answer: Reply | UnavailableError | JobError
        began = monotonic()
        try:
            answer = await http.post(body, call.timeout, reader.max_bytes, read, headers)
        except TooSlowError as error:
            answer = TooSlowError(f"{error} (timeout_seconds)")
        except (UnavailableError, JobError) as error:
            answer = error
        ended = monotonic()
        return CallResult(call, points, answer, ended - began, ended)
