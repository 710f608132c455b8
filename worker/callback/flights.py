"""One job's calls in flight, each on a thread and a line of its own, each with a deadline."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import Semaphore
from time import monotonic
from typing import NamedTuple

import orjson

from pso.types import Array, Document, Value
from worker.callback.dispatch import Call
from worker.callback.line import Line, NoResponseError
from worker.callback.reply import TooSlowError, UnavailableError, read_values
from worker.jobs.record import JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.settings import Settings

# Every job may have one call out. Further ones share this allowance, for the whole process.
_spare_calls = Semaphore(1024)


class Landing(NamedTuple):
    call: Call
    answer: list[Value] | UnavailableError | JobError
    seconds: float


@dataclass(frozen=True)
class _Flight:
    call: Call
    line: Line
    deadline: float


class Flights:
    def __init__(
        self, job_id: str, objectives: int, callback: Document, settings: Settings
    ) -> None:
        self._job_id, self._callback, self._settings = job_id, callback, settings
        self._objectives = objectives
        self._timeout: float = callback["timeout_seconds"]
        self._secrets = secrets_of(callback)
        # Room for calls that are past their deadline but stuck in a DNS lookup.
        self._threads = ThreadPoolExecutor(2 * callback["concurrency"], "call")
        self._flying: dict[Future[Landing], _Flight] = {}
        self._idle: list[Line] = []
        self._slots = 1

    def __len__(self) -> int:
        return len(self._flying)

    def make_room(self) -> bool:
        """Whether another call may be launched."""
        if len(self) == self._slots and _spare_calls.acquire(blocking=False):
            self._slots += 1
        return len(self) < self._slots

    def launch(self, call: Call, points: Array) -> None:
        line = self._idle.pop() if self._idle else self._new_line()
        flight = _Flight(call, line, monotonic() + self._timeout)
        self._flying[self._threads.submit(self._post, line, call, points)] = flight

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
        self._return_slots()
        return landings

    def close(self) -> None:
        for future in list(self._flying):
            self._abandon(future)
        for line in self._idle:
            line.close()
        self._threads.shutdown(wait=False)
        self._return_slots()

    def _return_slots(self) -> None:
        while self._slots > max(len(self), 1):
            self._slots -= 1
            _spare_calls.release()

    def _new_line(self) -> Line:
        return Line(self._callback["url"], self._callback["headers"], self._settings.callback_allow)

    def _abandon(self, future: Future[Landing]) -> None:
        line = self._flying.pop(future).line
        line.hang_up()
        future.add_done_callback(lambda _: line.close())

    def _post(self, line: Line, call: Call, points: Array) -> Landing:
        request = {"job_id": self._job_id, "ids": call.ids, "points": points}
        body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
        cap, began = self._settings.max_reply_bytes, monotonic()
        answer: list[Value] | UnavailableError | JobError
        try:
            # The socket waits longer than the deadline, so that a timeout has one wording.
            response = line.post(body, self._timeout + 1, cap)
            answer = read_values(response, len(call.ids), self._objectives, cap, self._secrets)
        except NoResponseError as error:
            answer = UnavailableError(f"no answer ({error})")
        except (UnavailableError, JobError) as error:
            answer = error
        return Landing(call, answer, monotonic() - began)
