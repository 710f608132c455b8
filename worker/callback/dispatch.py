"""Which points to send next, and when to send them again. No I/O: times are the job's seconds."""

import random
from collections import deque
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from math import ceil, inf

from pso.types import Document
from worker.callback.reply import TooSlowError, UnavailableError
from worker.jobs.record import JobError

FIRST_BACK_OFF_SECONDS = 0.1
MAX_BACK_OFF_SECONDS = 15.0
# With `batch_size: "auto"`, calls aim to take this long, and grow at most this fast.
CALL_SECONDS = 1.0
MAX_GROWTH = 8
MAX_AUTO_SIZE = 10_000  # so that a reply stays well within its default cap
_LATE_SECONDS = 2.0  # more than a wake-up takes


@dataclass(frozen=True)
class Call:
    ids: list[int]
    due: float = 0.0
    failures: int = 0
    deadline: float | None = None  # a failure after this is final


class Dispatch:
    """A call that waits to be repeated keeps its slot, so an evaluator in trouble is left alone."""

    def __init__(self, callback: Document, memo: Document) -> None:
        self._callback = callback
        self._auto_size: int = memo.get("auto_size", 1)
        self._waiting = [Call(**call) for call in memo.get("waiting", [])]
        self._unsent: deque[int] = deque()
        self._fair_share = 1

    @property
    def memo(self) -> Document:
        return {"auto_size": self._auto_size, "waiting": list(map(asdict, self._waiting))}

    def open(self, missing: Collection[int]) -> None:
        """Take on a batch's points that have no value yet."""
        wanted = set(missing)
        self._waiting = [call for call in self._waiting if wanted.issuperset(call.ids)]
        waiting = {point for call in self._waiting for point in call.ids}
        self._unsent = deque(point for point in missing if point not in waiting)
        self._fair_share = ceil(len(missing) / self._callback["concurrency"])

    def due(self, in_flight: int) -> float:
        """When `take` will have a call, unless one in flight comes back first."""
        slots = self._callback["concurrency"] - in_flight
        if self._unsent and slots > len(self._waiting):
            return 0.0
        return min((call.due for call in self._waiting), default=inf) if slots else inf

    def take(self, now: float) -> Call:
        """The call that is due."""
        for position, call in enumerate(self._waiting):
            if call.due <= now:
                return _excuse_lateness(self._waiting.pop(position), now)
        size = self._callback["batch_size"]
        if size == "auto":
            size = min(self._auto_size, self._fair_share, MAX_AUTO_SIZE)
        return Call([self._unsent.popleft() for _ in range(min(size, len(self._unsent)))])

    def answered(self, call: Call, seconds: float) -> None:
        aim = min(CALL_SECONDS, self._callback["timeout_seconds"] / 4)
        fitting = max(1, int(len(call.ids) * min(aim / max(seconds, 1e-6), MAX_GROWTH)))
        # A quick call may have been small only because the batch ran out.
        self._auto_size = fitting if seconds > aim else max(fitting, self._auto_size)

    def failed(self, call: Call, error: UnavailableError, now: float) -> list[int]:
        """Arrange to repeat a call. Returns the ids to count as invalid instead, if any."""
        deadline = call.deadline or now + self._callback["retry_seconds"]
        if isinstance(error, TooSlowError) and self._callback["batch_size"] == "auto":
            self._auto_size = 1
            # Once may be a hiccup. Twice, the size that we chose is more likely at fault.
            if len(call.ids) > 1 and (call.failures or now >= deadline):
                self._split(call, now, deadline=None)
                return []
        if now < deadline:
            wait = back_off(call.failures, FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS)
            due = min(now + max(wait, error.retry_after), deadline)
            self._waiting.append(Call(call.ids, due, call.failures + 1, deadline))
            return []
        if self._callback["on_failure"] == "fail":
            raise JobError(
                "callback_unreachable",
                f"The callback failed for {self._callback['retry_seconds']:g} s (retry_seconds), "
                f"lastly at attempt {call.failures + 1}: {error}.",
            )
        if len(call.ids) == 1:
            return call.ids
        self._split(call, now, deadline=now)
        return []

    def _split(self, call: Call, now: float, deadline: float | None) -> None:
        """Have a failed call's points sent again at once, each by itself."""
        self._waiting += [Call([point], now, call.failures + 1, deadline) for point in call.ids]


def _excuse_lateness(call: Call, now: float) -> Call:
    """Time for which the service itself was away is not held against the evaluator."""
    late = now - call.due
    if call.deadline is None or late < _LATE_SECONDS:
        return call
    return replace(call, deadline=call.deadline + late)


def back_off(failures: int, first: float, longest: float) -> float:
    """Doubling, with jitter so that the jobs of one server do not all return at once."""
    return min(first * 2.0 ** min(failures, 30), longest) * random.uniform(0.75, 1)
