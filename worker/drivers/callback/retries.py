"""Decides which points to send next, and when to retry a call that failed.

Nothing here does I/O. All times are seconds of the job's running time.
"""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from http import HTTPStatus
from math import ceil, inf

from pso.schema.views import Callback
from pso.types import Document
from worker.http.errors import TooSlowError, UnavailableError, back_off
from worker.jobs.model import JobError

FIRST_BACK_OFF_SECONDS = 0.1
MAX_BACK_OFF_SECONDS = 15.0
# With `batch_size: "auto"`, calls aim to take this long, and grow at most this fast.
CALL_SECONDS = 1.0
MAX_GROWTH = 8
MAX_AUTO_SIZE = 10_000  # so that a reply stays well within its default cap
_LATE_SECONDS = 2.0  # longer than a task normally takes to reach a worker


@dataclass(frozen=True)
class Call:
    """A call that waits for a retry is stored with its job, under these field names."""

    ids: list[int]
    due: float = 0.0
    failures: int = 0
    deadline: float | None = None  # a failure after this is final
    attempts: int = 0  # the failures that reached the evaluator
    first_sent: float | None = None


class RetryScheduler:
    """A call keeps its slot while it waits for a retry, which spares a struggling evaluator."""

    def __init__(self, callback: Callback, driver_state: Document) -> None:
        self._callback = callback
        self._auto_size: int = driver_state.get("auto_size", 1)
        self._waiting = [Call(**call) for call in driver_state.get("waiting", [])]
        self._unsent: deque[int] = deque()
        self._even_size = 1

    @property
    def driver_state(self) -> Document:
        return {"auto_size": self._auto_size, "waiting": list(map(asdict, self._waiting))}

    @property
    def waiting(self) -> Sequence[Call]:
        return self._waiting

    def schedule(self, missing: Collection[int]) -> None:
        """Take the points that have no observation yet and are not in flight."""
        wanted = set(missing)
        self._waiting = [call for call in self._waiting if wanted.issuperset(call.ids)]
        waiting = {point for call in self._waiting for point in call.ids}
        self._unsent = deque(point for point in missing if point not in waiting)
        self._even_size = ceil(len(missing) / self._callback.concurrency)

    def next_due(self, in_flight: int) -> float:
        """Return when `take` will next have a call, unless a call in flight finishes first."""
        slots = self._callback.concurrency - in_flight
        if self._unsent and slots > len(self._waiting):
            return 0.0
        return min((call.due for call in self._waiting), default=inf) if slots else inf

    def take(self, now: float) -> Call:
        """Remove and return the next call. `next_due` must have said that one is due."""
        for index, call in enumerate(self._waiting):
            if call.due <= now:
                return _extend_deadline(self._waiting.pop(index), now)
        size = 1 if self._callback.single else self._callback.batch_size
        if isinstance(size, str):  # "auto"
            size = min(self._auto_size, self._even_size, MAX_AUTO_SIZE)
        ids = [self._unsent.popleft() for _ in range(min(size, len(self._unsent)))]
        return Call(ids, first_sent=now)

    def answered(self, call: Call, seconds: float) -> None:
        target = min(CALL_SECONDS, self._callback.timeout_seconds / 4)
        fitting = max(1, int(len(call.ids) * min(target / max(seconds, 1e-6), MAX_GROWTH)))
        # A quick call may have been small only because the batch ran out.
        self._auto_size = fitting if seconds > target else max(fitting, self._auto_size)

    def failed(self, call: Call, error: UnavailableError, now: float) -> list[int]:
        """Schedule a retry, or give up and return the ids that are to count as invalid."""
        deadline = call.deadline or now + self._callback.retry_seconds
        call = replace(call, failures=call.failures + 1, attempts=call.attempts + error.reached)
        may_retry = now < deadline and call.attempts < self._callback.max_attempts
        if isinstance(error, TooSlowError) and self._callback.batch_size == "auto":
            self._auto_size = 1
            # One timeout may be chance. After a second, the batch size is the likelier cause.
            if len(call.ids) > 1 and (call.failures > 1 or not may_retry):
                self._split(replace(call, attempts=0), now, deadline=None)
                return []
        if may_retry:
            due = min(now + self._delay(call, error), deadline)
            self._waiting.append(replace(call, due=due, deadline=deadline))
            return []
        if self._callback.on_failure == "fail":
            raise JobError("callback_unreachable", self._failure_message(call, error))
        if len(call.ids) == 1:
            return call.ids
        self._split(call, now, deadline=now)
        return []

    def _delay(self, call: Call, error: UnavailableError) -> float:
        """A 500 is a crash rather than an overload, so only `retry_seconds` needs it spaced out."""
        if error.status == HTTPStatus.INTERNAL_SERVER_ERROR and self._callback.max_attempts < inf:
            return error.retry_after
        wait = back_off(call.failures - 1, FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS)
        return max(wait, error.retry_after)

    def _failure_message(self, call: Call, error: UnavailableError) -> str:
        if call.attempts >= self._callback.max_attempts:
            return f"The callback failed at attempt {call.attempts} (max_attempts): {error}."
        return (
            f"The callback kept failing for {self._callback.retry_seconds:g} s "
            f"(retry_seconds). Attempt {call.failures} was the last: {error}."
        )

    def _split(self, call: Call, now: float, deadline: float | None) -> None:
        """Retry the points of a failed call at once, each in a call of its own."""
        self._waiting += [replace(call, ids=[i], due=now, deadline=deadline) for i in call.ids]


def _extend_deadline(call: Call, now: float) -> Call:
    """Extend a call's deadline by the time for which the service itself was down."""
    late = now - call.due
    if call.deadline is None or late < _LATE_SECONDS:
        return call
    return replace(call, deadline=call.deadline + late)
