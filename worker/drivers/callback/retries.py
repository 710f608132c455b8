"""Decides which points to send next, and when to retry a call that failed.

Nothing here does I/O. All times are seconds of the job's running time.
"""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from http import HTTPStatus
from math import ceil, inf

from pso.failures import back_off, time_not_running
from pso.schema.views import Callback
from pso.types import Document
from worker.http.errors import TooSlowError, UnavailableError
from worker.jobs.model import JobError

# With `batch_size: "auto"`, calls aim to take this long, and grow at most this fast.
CALL_SECONDS = 1.0
MAX_GROWTH = 8
MAX_AUTO_SIZE = 10_000  # so that a reply stays well within its default cap

# With `on_failure: "invalid"`, these say that a point has failed, as a 500 does.
REJECTIONS = HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY


@dataclass(frozen=True)
class Call:
    """A call that waits for a retry is stored with its job, under these field names."""

    ids: list[int]
    due: float = 0.0
    failures: int = 0
    deadline: float | None = None  # a failure after this is final
    attempts: int = 0  # the failures that count towards `max_attempts`
    first_sent: float | None = None
    timeout: float = 0.0  # its next attempt gets at least this long
    # Only `CheckingScheduler` uses these.
    is_check: bool = False
    began: int = 0  # as `FailureRule` numbers the start of a run
    outages: int = 0  # how often the evaluator went down while it had this call
    extra_attempts: int = 0  # those that it was given because a check came late


class RetryScheduler:
    """Fails the job when retrying ends. Its methods that return ids return those of invalid points.

    A call keeps its slot while it waits for a retry, which spares a struggling evaluator.
    """

    def __init__(self, callback: Callback, driver_state: Document, max_timeout: float) -> None:
        """A timeout that the user did not give may grow up to `max_timeout`."""
        self._callback = callback
        self._auto_size: int = driver_state.get("auto_size", 1)
        self._waiting = [Call(**call) for call in driver_state.get("waiting", [])]
        self._timeout: float = driver_state.get("timeout", callback.timeout_seconds)
        self._max_timeout = max_timeout if callback.has_default_timeout else 0
        self._has_answered: bool = driver_state.get("has_answered", False)
        self._unsent: deque[int] = deque()
        self._even_size = 1

    @property
    def driver_state(self) -> Document:
        return {
            "auto_size": self._auto_size,
            "waiting": list(map(asdict, self._waiting)),
            "timeout": self._timeout,
            "has_answered": self._has_answered,
        }

    @property
    def waiting(self) -> Sequence[Call]:
        return self._waiting

    def schedule(self, missing: Collection[int], max_size: int = MAX_AUTO_SIZE) -> None:
        """Take the points that have no observation yet and are not in flight.

        A call whose size is chosen here has at most `max_size` points.
        """
        wanted = set(missing)
        self._waiting = [call for call in self._waiting if wanted.issuperset(call.ids)]
        waiting = {point for call in self.waiting for point in call.ids}
        self._unsent = deque(point for point in missing if point not in waiting)
        self._even_size = min(ceil(len(missing) / self._callback.concurrency), max_size)

    def next_due(self, in_flight: int) -> float:
        """Return when `take` will next have a call, unless a call in flight finishes first."""
        slots = self._concurrency - in_flight
        if self._unsent and slots > len(self.waiting):
            return 0.0
        return min((call.due for call in self._waiting), default=inf) if slots > 0 else inf

    def take(self, now: float, in_flight: int = 0) -> Call:
        """Remove and return the next call. `next_due` must have said that one is due."""
        call = self._take_retry(now) or self._take_unsent(now)
        return replace(call, timeout=max(call.timeout, self._timeout))

    def answered(self, call: Call, seconds: float, now: float) -> list[int]:
        self._has_answered, self._timeout = True, max(self._timeout, call.timeout)
        target = min(CALL_SECONDS, self._callback.timeout_seconds / 4)
        fitting = max(1, int(len(call.ids) * min(target / max(seconds, 1e-6), MAX_GROWTH)))
        # A quick call may have been small only because the batch ran out.
        self._auto_size = fitting if seconds > target else max(fitting, self._auto_size)
        return []

    def failed(
        self, call: Call, error: UnavailableError, now: float, in_flight: int = 0
    ) -> list[int]:
        """Schedule a retry, or raise JobError."""
        call = self._after_failure(call, error, now, is_attempt=error.reached)
        if not self._retry(call, error, now):
            raise self._unreachable(call, error)
        return []

    def take_unexplained(self) -> list[int]:
        """Return the invalid points that a failed check calls into question."""
        return []

    @property
    def _concurrency(self) -> int:
        return self._callback.concurrency

    def _take_retry(self, now: float) -> Call | None:
        for index, call in enumerate(self._waiting):
            if call.due <= now:
                return _extended(self._waiting.pop(index), time_not_running(call.due, now))
        return None

    def _take_unsent(self, now: float) -> Call:
        size = 1 if self._callback.single else self._callback.batch_size
        if isinstance(size, str):  # "auto"
            size = min(self._auto_size, self._even_size, MAX_AUTO_SIZE)
        ids = [self._unsent.popleft() for _ in range(min(size, len(self._unsent)))]
        return Call(ids, first_sent=now)

    def _after_failure(
        self, call: Call, error: UnavailableError, now: float, *, is_attempt: bool
    ) -> Call:
        if isinstance(error, TooSlowError) and call.timeout < self._max_timeout:
            # The evaluator may only be slow, so the wait does not count against it.
            call = _extended(call, call.timeout)
            call = replace(call, timeout=min(2 * call.timeout, self._max_timeout))
            if not self._has_answered:  # later, it is more likely that this one point hangs
                self._timeout = max(self._timeout, call.timeout)
        deadline = call.deadline or now + self._callback.retry_seconds
        return replace(
            call, failures=call.failures + 1, attempts=call.attempts + is_attempt, deadline=deadline
        )

    def _retry(self, call: Call, error: UnavailableError, now: float) -> bool:
        """Schedule a failed call again. Return False if its attempts or its time are used up."""
        may_retry = self._may_retry(call, now)
        if isinstance(error, TooSlowError) and self._callback.batch_size == "auto":
            self._auto_size = 1
            # One timeout may be chance. After a second, the batch size is the likelier cause.
            if len(call.ids) > 1 and (call.failures > 1 or not may_retry):
                self._split(replace(call, attempts=0, deadline=None, timeout=0), now)
                return True
        if may_retry:
            due = min(now + self._delay(call, error), call.deadline or inf)
            self._waiting.append(replace(call, due=due))
        return may_retry

    def _may_retry(self, call: Call, now: float) -> bool:
        return now < (call.deadline or 0) and call.attempts < self._callback.max_attempts

    def _delay(self, call: Call, error: UnavailableError) -> float:
        """These statuses do not mean an overload, so only `retry_seconds` needs them spaced out."""
        is_crash = error.status in (HTTPStatus.INTERNAL_SERVER_ERROR, *REJECTIONS)
        if is_crash and self._callback.max_attempts < inf:
            return error.retry_after
        return max(back_off(call.failures - 1), error.retry_after)

    def _split(self, call: Call, now: float) -> None:
        """Retry the points of a failed call at once, each in a call of its own."""
        self._waiting += [replace(call, ids=[i], due=now) for i in call.ids]

    def _unreachable(self, call: Call, error: UnavailableError) -> JobError:
        message = (
            f"The callback kept failing for {self._callback.retry_seconds:g} s "
            f"(retry_seconds). Attempt {call.failures} was the last: {error}."
        )
        if call.attempts >= self._callback.max_attempts:
            message = f"The callback failed at attempt {call.attempts} (max_attempts): {error}."
        return JobError("callback_unreachable", message)


def _extended(call: Call, seconds: float) -> Call:
    return replace(call, deadline=call.deadline + seconds) if call.deadline else call
