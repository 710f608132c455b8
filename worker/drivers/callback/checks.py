"""Schedules the calls of a callback with `on_failure: "invalid"`, by the rule of `pso.failures`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, replace
from http import HTTPStatus
from math import inf

from pso.failures import FailureRule, OutageError, Verdict
from pso.schema.views import Callback
from pso.types import Document
from worker.drivers.callback.retries import MAX_AUTO_SIZE, REJECTIONS, Call, RetryScheduler
from worker.http.errors import TooSlowError, UnavailableError
from worker.jobs.model import JobError
from worker.store.leases import Claim

MAX_FIRST_REJECTIONS = 5  # with no valid point, so many mean that the request is misunderstood
# A point can crash the whole evaluator, and would then cause outages for ever. After the second
# one its call is sent alone, and at the third it has failed.
SUSPECT_OUTAGES, MAX_OUTAGES = 2, 3
# A check that follows the failures later than this may have missed a short outage.
PROMPT_CHECK_SECONDS = 0.1
MAX_EXTRA_ATTEMPTS = 2  # so that a point can fail even on a worker that is always late

_BUSY_STATUSES = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
)


class CheckingScheduler(RetryScheduler):
    """Counts a point as invalid when retrying ends, but only if the evaluator works."""

    def __init__(
        self, callback: Callback, claim: Claim, max_timeout: float, can_check: Callable[[], bool]
    ) -> None:
        """`can_check` says whether the job has a valid evaluation to check the evaluator with."""
        super().__init__(callback, state := claim.driver_state, max_timeout)
        self._can_check, self._was_resumed = can_check, claim.lease.finish_count > 0
        self._rule = FailureRule.restored(callback.retry_seconds, state.get("rule", {}))
        if claim.crashes:  # points may have become invalid since this state was stored
            self._rule.has_worked = False
        # The failed calls that wait for the rule's verdict, by their first id.
        self._held = {call["ids"][0]: Call(**call) for call in state.get("held", [])}
        self._rejections: int = state.get("rejections", 0)
        self._last_failure_at = -inf

    @property
    def driver_state(self) -> Document:
        return super().driver_state | {
            "rule": self._rule.stored(),
            "held": list(map(asdict, self._held.values())),
            "rejections": self._rejections,
        }

    @property
    def waiting(self) -> Sequence[Call]:
        return [*self._waiting, *self._held.values()] if self._held else self._waiting

    def schedule(self, missing: Collection[int], max_size: int = MAX_AUTO_SIZE) -> None:
        # A worker that was presumed dead may have logged a value for a held point.
        self._held = {i: c for i, c in self._held.items() if all(j in missing for j in c.ids)}
        super().schedule(missing, max_size)

    def next_due(self, in_flight: int) -> float:
        check_due = self._check_due(in_flight)
        return check_due if self._rule.is_down else min(check_due, super().next_due(in_flight))

    def take(self, now: float, in_flight: int = 0) -> Call:
        if self._check_due(in_flight) <= now:
            return Call([self._rule.begin_check(now)], timeout=self._timeout, is_check=True)
        return replace(super().take(now), began=self._rule.failures)

    def answered(self, call: Call, seconds: float, now: float) -> list[int]:
        if not call.is_check:
            super().answered(call, seconds, now)
            return self._apply(self._rule.succeeded(call.began), now)
        outage_began = self._rule.outage_began
        was_prompt = now - seconds - self._last_failure_at <= PROMPT_CHECK_SECONDS
        verdict = self._rule.check_succeeded(was_prompt=was_prompt)
        if not was_prompt:
            self._give_extra_attempt(verdict.at_fault, now)
        invalid = self._apply(verdict, now)
        return invalid if outage_began is None else self._recover(now - outage_began, now)

    def failed(
        self, call: Call, error: UnavailableError, now: float, in_flight: int = 0
    ) -> list[int]:
        if call.is_check:
            return self._check_failed(error, now)
        is_busy, self._last_failure_at = _is_busy(error), now
        call = self._after_failure(call, error, now, is_attempt=not is_busy)
        if not self._can_check():
            return self._failed_with_no_check(call, error, now)
        is_limit = error.status == HTTPStatus.TOO_MANY_REQUESTS
        # The job's other calls explain a 429, and a check that took their place would not show it.
        if is_limit and in_flight and self._retry(call, error, now):
            return []
        if is_busy:
            wait = self._delay(call, error)
            # No point can cause an outage of 429s, so those are not held against one.
            outages = min(call.outages, SUSPECT_OUTAGES - 1) if is_limit else call.outages
            # This attempt is undone if the check fails.
            call = replace(call, attempts=call.attempts + 1, due=now + wait, outages=outages)
        elif self._retry(call, error, now) or self._split_to_find_fault(call, now):
            return []
        self._held[call.ids[0]] = call
        return self._apply(self._rule.failed(call.ids[0], call.began, needs_check=is_busy), now)

    def take_unexplained(self) -> list[int]:
        return self._rule.take_unexplained()

    @property
    def _concurrency(self) -> int:
        has_suspect = any(call.outages >= SUSPECT_OUTAGES for call in self._waiting)
        return 1 if has_suspect else self._callback.concurrency

    def _check_due(self, in_flight: int) -> float:
        return self._rule.check_due(in_flight) if in_flight < self._callback.concurrency else inf

    def _apply(self, verdict: Verdict, now: float) -> list[int]:
        for call in self._take_held(verdict.excused):
            self._waiting.append(_afresh(replace(call, outages=call.outages + 1), now))
        return [i for call in self._take_held(verdict.at_fault) for i in self._count(call, now)]

    def _give_extra_attempt(self, ids: list[int], now: float) -> None:
        for call in (self._held[i] for i in ids if i in self._held):
            if call.extra_attempts < MAX_EXTRA_ATTEMPTS:
                del self._held[call.ids[0]]
                attempts, extra = call.attempts - 1, call.extra_attempts + 1
                due = max(call.due, now)
                self._waiting.append(
                    replace(call, due=due, attempts=attempts, extra_attempts=extra)
                )

    def _take_held(self, ids: list[int]) -> list[Call]:
        return [self._held.pop(point_id) for point_id in ids if point_id in self._held]

    def _count(self, call: Call, now: float) -> list[int]:
        """Hold a failure against its call. Return its point if retrying has ended."""
        if self._may_retry(call, now):
            self._waiting.append(replace(call, due=min(call.due, call.deadline or inf)))
            return []
        return [] if self._split_to_find_fault(call, now) else call.ids

    def _split_to_find_fault(self, call: Call, now: float) -> bool:
        """Give each point of a call a last attempt alone. Return False if it has only one."""
        if is_split := len(call.ids) > 1:
            self._split(
                replace(call, deadline=now, outages=min(call.outages, SUSPECT_OUTAGES)), now
            )
        return is_split

    def _check_failed(self, error: UnavailableError, now: float) -> list[int]:
        try:
            return self._apply(self._rule.check_failed(now, error.retry_after), now)
        except OutageError:
            message = (
                f"For {self._callback.retry_seconds:g} s (retry_seconds), the callback also failed "
                f"on a point that had worked: {error}. Resume the job when it is back."
            )
            raise JobError("callback_unreachable", message) from None

    def _recover(self, outage_seconds: float, now: float) -> list[int]:
        """Send the waiting calls again, now that an outage has ended."""
        calls, self._waiting, invalid = self._waiting, [], []
        for call in calls:
            if call.outages < MAX_OUTAGES:
                # The check may have used up a rate limit, which takes about as long to allow more.
                pause = outage_seconds if call.outages >= SUSPECT_OUTAGES else 0
                self._waiting.append(_afresh(call, now + pause))
            elif not self._split_to_find_fault(call, now):
                invalid += call.ids
        return invalid

    def _failed_with_no_check(self, call: Call, error: UnavailableError, now: float) -> list[int]:
        is_retried = self._retry(call, error, now)
        if _is_busy(error):
            if not is_retried:
                raise self._unreachable(replace(call, attempts=0), error)
            return []
        is_invalid = not (is_retried or self._split_to_find_fault(call, now))
        # Without `max_attempts`, five points would take five times `retry_seconds` to fail.
        if error.status in REJECTIONS and (is_invalid or self._callback.max_attempts == inf):
            self._count_rejection(error)
        return call.ids if is_invalid else []

    def _count_rejection(self, error: UnavailableError) -> None:
        self._rejections += 1
        if self._rejections >= MAX_FIRST_REJECTIONS and not self._was_resumed:
            message = (
                f"The callback answered 400 or 422 {self._rejections} times, and has accepted no "
                f"point. The last was {error}. If those points are just invalid, resume the job."
            )
            raise JobError("callback_rejected", message)


def _is_busy(error: UnavailableError) -> bool:
    """Return whether a failure points to the server or the network more than to the call."""
    is_disconnected = not error.status and not isinstance(error, TooSlowError)
    return is_disconnected or error.status in _BUSY_STATUSES


def _afresh(call: Call, due: float) -> Call:
    """The failures of an outage use up neither a call's attempts nor its time."""
    return replace(call, due=due, attempts=0, deadline=None)
