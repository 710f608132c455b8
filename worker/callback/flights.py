"""One job's calls in flight, each on a thread and a line of its own, each with a deadline."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import orjson

from pso.types import Array, Document, Reading
from worker.admission import MAX_JOBS
from worker.callback.dispatch import Call
from worker.callback.line import Line, NoResponseError
from worker.callback.reply import TooSlowError, UnavailableError, read_reply
from worker.jobs.record import Job, JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.settings import Settings
from worker.shares import Shares, User

# Every job may have one line. Further ones come out of this supply, for the whole process.
SPARE_LINES = 2048
_IDLE_SECONDS = 1.0  # how long a job that waits for a slow call keeps its other lines

_spare_lines = Shares(SPARE_LINES)
# With room for calls that are past their deadline but stuck in a DNS lookup.
_threads = ThreadPoolExecutor(2 * (MAX_JOBS + SPARE_LINES), "call")


class Landing(NamedTuple):
    call: Call
    answer: list[Reading] | UnavailableError | JobError
    seconds: float


@dataclass(frozen=True)
class _Flight:
    call: Call
    line: Line
    deadline: float


class Flights:
    def __init__(self, job: Job, callback: Document, settings: Settings) -> None:
        self._job_id, self._notation, self._outputs = job.id, job.plan.notation, job.plan.outputs
        self._callback, self._settings = callback, settings
        self._user = User.of(job.owner, callback)
        self._timeout: float = callback["timeout_seconds"]
        self._secrets = secrets_of(callback)
        self._flying: dict[Future[Landing], _Flight] = {}
        self._idle: list[Line] = []
        self._launched_at = 0.0
        self._lines = 1  # how many this job may have

    def __len__(self) -> int:
        return len(self._flying)

    def make_room(self) -> bool:
        """Whether another call may be launched."""
        if len(self) == self._lines and _spare_lines.take(self._user):
            self._lines += 1
        return len(self) < self._lines

    def launch(self, call: Call, points: Array) -> None:
        line = self._idle.pop() if self._idle else self._new_line()
        self._launched_at = monotonic()
        flight = _Flight(call, line, self._launched_at + self._timeout)
        self._flying[_threads.submit(self._post, line, call, points)] = flight

    def land(self, timeout: float) -> list[Landing]:
        """The calls that come back, or run out of time, within `timeout` seconds."""
        deadline = min(flight.deadline for flight in self._flying.values())
        wait(self._flying, min(timeout, deadline - monotonic()), FIRST_COMPLETED)
        landings = []
        for future, flight in list(self._flying.items()):
            if future.done():
                self._idle.append(self._flying.pop(future).line)
                landings.append(future.result())
            elif monotonic() >= flight.deadline:
                self._abandon(future)
                late = TooSlowError(f"no answer within {self._timeout:g} s (timeout_seconds)")
                landings.append(Landing(flight.call, late, self._timeout))
        if not landings and monotonic() - self._launched_at > _IDLE_SECONDS:
            self._return_idle_lines()
        return landings

    def close(self) -> None:
        for future in list(self._flying):
            self._abandon(future)
        self._return_idle_lines()

    def _return_idle_lines(self) -> None:
        while self._idle:
            self._idle.pop().close()
        if spare := self._lines - max(len(self), 1):
            self._lines -= spare
            _spare_lines.give_back(self._user, spare)

    def _new_line(self) -> Line:
        return Line(self._callback["url"], self._callback["headers"], self._settings)

    def _abandon(self, future: Future[Landing]) -> None:
        line = self._flying.pop(future).line
        line.hang_up()
        future.add_done_callback(lambda _: line.close())

    def _post(self, line: Line, call: Call, points: Array) -> Landing:
        shown = self._notation.documents(points) if self._notation.names else points
        request = {"job_id": self._job_id, "ids": call.ids, "points": shown}
        body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
        cap, began = self._settings.max_reply_bytes, monotonic()
        answer: list[Reading] | UnavailableError | JobError
        try:
            # The socket waits longer than the deadline, so that a timeout has one wording.
            response = line.post(body, self._timeout + 1, cap)
            with response.body:
                answer = read_reply(response, len(call.ids), self._outputs, cap, self._secrets)
        except NoResponseError as error:
            answer = UnavailableError(f"no answer ({error})")
        except (UnavailableError, JobError) as error:
            answer = error
        return Landing(call, answer, monotonic() - began)
