"""Decides whether a failed evaluation is the fault of its point or of its evaluator.

A failure counts against a point only if the evaluator works. When that is in doubt, the failure is
held back and the evaluator is checked: it is given a point that is known to work. Nothing here does
I/O, so the same rule serves every kind of evaluator.
"""

import random
from dataclasses import asdict, dataclass, field
from math import inf
from typing import NamedTuple, Self

from pso.types import Document

UNCHECKED_FAILURES = 2  # This many points in a row may become invalid without a check.
# While failures go on, the gap between checks doubles within these limits. That keeps the checks
# below a fifth of the runs in a region that really fails.
MIN_CHECK_GAP, MAX_CHECK_GAP = 8, 64
FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS = 0.1, 15.0
OUTAGE_NOTE = "The evaluator may already have been down when this point failed."
_LATE_SECONDS = 2.0  # A longer delay means that whoever should have retried was not running.
_CHECK_IDS = range(2**30, 2**31)  # ids above that of any point, yet within a 32-bit integer
_LISTS = "held", "unexplained"  # the fields of `FailureRule` that hold failures


class OutageError(Exception):
    """The evaluator has failed every check for as long as it may."""


class Verdict(NamedTuple):
    """The ids of the points whose failures have just been decided."""

    at_fault: list[int]  # the points whose failures count, because the evaluator works
    excused: list[int]  # the points to evaluate again, because the evaluator was down


class HeldFailure(NamedTuple):
    """A failure that counts against its point only if the evaluator turns out to work."""

    point_id: int
    number: int  # the failure's number among all failures on this evaluator, from 1
    needs_check: bool


@dataclass
class FailureRule:
    """The state of one evaluator. The callback driver stores it, under these field names.

    A success speaks only for the failures that came before its run began, since an outage may start
    while that run is in progress. So the caller notes `failures` whenever it starts a run, and
    reports the run's end with that number as `began`.
    """

    retry_seconds: float
    has_worked: bool = False
    failures: int = 0
    explained: int = 0  # the failures after which the evaluator is known to have worked
    in_a_row: int = 0  # the failures since the last success arrived
    checks_passed: int = 0  # the checks that have passed since the last success of a point
    held: list[HeldFailure] = field(default_factory=list)
    # The failures that have counted, although the evaluator is not known to have worked since.
    unexplained: list[HeldFailure] = field(default_factory=list)
    recovered_at: int = 0  # `failures` at the end of the last outage
    outage_began: float | None = None
    checks_failed: int = 0  # the checks that have failed in this outage
    next_check: float = 0.0

    def __post_init__(self) -> None:
        self._check_began: int | None = None  # `failures` at the start of the running check, if any

    @classmethod
    def restored(cls, retry_seconds: float, stored: Document) -> Self:
        lists = {name: [HeldFailure(*each) for each in stored.get(name, ())] for name in _LISTS}
        fields: Document = stored | lists | {"retry_seconds": retry_seconds}
        return cls(**fields)

    def stored(self) -> Document:
        return asdict(self) | {name: list(map(list, getattr(self, name))) for name in _LISTS}

    @property
    def is_down(self) -> bool:
        """Whether the last check has failed. No point should be evaluated until one succeeds."""
        return self.outage_began is not None

    def failed(self, point_id: int, began: int, *, needs_check: bool = False) -> Verdict:
        """Take a point's failure. With `needs_check`, it can count only after a success."""
        if self.is_down or began < self.recovered_at:
            return Verdict([], [point_id])
        self.failures, self.in_a_row = self.failures + 1, self.in_a_row + 1
        self.held.append(HeldFailure(point_id, self.failures, needs_check))
        return self._decide()

    def succeeded(self, began: int) -> Verdict:
        """Take a point's success. A run that returns null or NaN has succeeded too."""
        self.has_worked, self.in_a_row, self.checks_passed = True, 0, 0
        if self._check_began is None:  # A check that is running decides on what it was sent for.
            self.explained = max(self.explained, min(began, self.failures))
        return self._decide()

    def check_due(self, running: int) -> float:
        """Return when to check the evaluator, given how many runs are in progress on it."""
        if self._check_began is not None:
            return inf
        if self.is_down:
            return self.next_check
        is_doubtful = self.in_a_row > self._allowance or any(f.needs_check for f in self.held)
        # Otherwise the success of a run in progress may yet settle what is held.
        return 0.0 if self.held and (is_doubtful or not running) else inf

    def begin_check(self, now: float) -> int:
        """Return an id for the check. No point has it, so no cache can answer it."""
        if self.outage_began is not None:
            self.outage_began += time_not_running(self.next_check, now)
        self._check_began = self.failures
        return random.choice(_CHECK_IDS)

    def check_succeeded(self, *, was_prompt: bool = True) -> Verdict:
        """A check that came late may have missed an outage, so it makes no later one rarer."""
        began, self._check_began = self._check_began or 0, None
        if self.is_down:
            # Runs that began before this moment get a lower number than those that begin after it.
            self.failures = self.recovered_at = began = self.failures + 1
            self.outage_began, self.checks_failed, self.checks_passed = None, 0, 0
        elif was_prompt and self.has_worked and not all(each.needs_check for each in self.held):
            self.checks_passed += 1
        self.has_worked, self.explained = True, max(self.explained, began)
        self.in_a_row = min(self.in_a_row, self.failures - began)
        return self._decide()

    def take_unexplained(self) -> list[int]:
        """Return the points to exclude once a check fails, since the outage may have hit them."""
        unexplained, self.unexplained = self.unexplained, []
        return [each.point_id for each in unexplained]

    def check_failed(self, now: float, retry_after: float = 0) -> Verdict:
        """Raises OutageError once the checks have failed for `retry_seconds`."""
        self._check_began = None
        self.outage_began = now if self.outage_began is None else self.outage_began
        if now >= (deadline := self.outage_began + self.retry_seconds):
            raise OutageError
        self.next_check = min(now + max(back_off(self.checks_failed), retry_after), deadline)
        self.checks_failed += 1
        excused, self.held = self.held, []
        return Verdict([], [each.point_id for each in excused])

    @property
    def _allowance(self) -> int:
        """How many failures may count since the evaluator was last known to work."""
        if not self.has_worked:
            return 0
        if not self.checks_passed:
            return UNCHECKED_FAILURES
        return min(MIN_CHECK_GAP << min(self.checks_passed - 1, 30), MAX_CHECK_GAP) - 1

    def _decide(self) -> Verdict:
        def counts(failure: HeldFailure) -> bool:
            return failure.number <= self.explained + (
                0 if failure.needs_check else self._allowance
            )

        at_fault = [each for each in self.held if counts(each)]
        self.held = [each for each in self.held if not counts(each)]
        self.unexplained = [f for f in self.unexplained + at_fault if f.number > self.explained]
        return Verdict([each.point_id for each in at_fault], [])


def back_off(
    failures: int, first: float = FIRST_BACK_OFF_SECONDS, longest: float = MAX_BACK_OFF_SECONDS
) -> float:
    """Return an exponential back-off, with jitter so that callers do not retry in step."""
    return min(first * 2.0 ** min(failures, 30), longest) * random.uniform(0.75, 1)


def time_not_running(due: float, now: float) -> float:
    """Return how much of a retry's delay was not the evaluator's doing, to extend its deadline."""
    return now - due if now - due >= _LATE_SECONDS else 0.0
