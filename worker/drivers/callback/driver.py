"""Sends a callback job's points, logs each reply as it arrives, and advances the run."""

import logging
import time
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain, islice, repeat
from math import inf

import numpy as np

from pso.failures import OUTAGE_NOTE
from pso.problem.replies import Reply
from pso.schema.views import Callback
from pso.types import Array
from worker.drivers.base import RunDriver, Worker
from worker.drivers.callback.calls import CallResult, InFlightCalls
from worker.drivers.callback.checks import CheckingScheduler
from worker.drivers.callback.known_point import KnownPoint
from worker.drivers.callback.retries import RetryScheduler
from worker.http.errors import UnavailableError
from worker.http.quota import QuotaKey
from worker.jobs.model import Failure, Job, JobError
from worker.store.connection import STORE_ERRORS, milliseconds
from worker.store.corrections import NoSuchRowError, RowState, TooManyCorrectionsError
from worker.store.evaluations import Evaluation
from worker.store.leases import Claim, JobEditedError, LeaseLostError, LeaseState
from worker.store.pending import PointOut, max_rows
from worker.store.rows import UNKNOWN_SECONDS

POLL_SECONDS = 0.1  # how soon a cancel, a shutdown or `max_seconds` is noticed
_NUMBER_BYTES = 40  # the most that a number takes in a reply, even if its JSON is indented
MAX_SLEEP_SECONDS = 0.5  # for a longer back-off the job is released, so that it holds no thread
REPORT_SECONDS = 1.0  # how often the progress of a slow batch is committed
LIST_CALLS_SECONDS = 0.25  # how soon `/pending` shows a call
PARALLEL_SLICE_SECONDS = 10.0
LATE_POLL_SECONDS = 1.0  # how soon a resume or a delete ends the wait for late replies
SHUTDOWN_SECONDS = 3.0  # how long a stopping worker waits for its calls in flight

logger = logging.getLogger(__name__)


class CallbackDriver(RunDriver):
    def __init__(self, worker: Worker, claim: Claim) -> None:
        super().__init__(worker, claim)
        self._known_point = KnownPoint(worker, claim.job)
        self._retries = self._new_scheduler()
        self._calls = InFlightCalls(claim.job, self._callback, worker.settings)
        # Why each point last failed, and when it was first sent, for its row if it turns invalid.
        self._failures: dict[int, tuple[str, float | None]] = {}
        self._error: JobError | None = None
        self._unsent: dict[int, Array] = {}  # the points that a call may be due for, by id
        self._scheduled_revision = -1  # the run's, when those were taken from it
        self._has_called = False
        self._shutdown_at = self._report_at = self._list_calls_at = inf

    @staticmethod
    def quota_key(job: Job) -> QuotaKey:
        assert job.plan.request.problem.callback
        return QuotaKey.of(job.owner, job.plan.request.problem.callback)

    def advance(self) -> None:
        with closing(self._calls):
            while not self._run_to_end_of_slice():
                self._take_edits()
            self._log_late_replies()

    @property
    def _callback(self) -> Callback:
        assert self.claim.callback, "a callback job is stored with its callback's secrets"
        return Callback.of(self.claim.callback)

    @property
    def _parallel(self) -> bool:
        return bool(self.job.plan.request.parallel)

    def _new_scheduler(self) -> RetryScheduler:
        callback, max_timeout = self._callback, self.worker.settings.max_timeout_seconds
        if callback.on_failure == "invalid":
            return CheckingScheduler(callback, self.claim, max_timeout, self._known_point.exists)
        return RetryScheduler(callback, self.claim.driver_state, max_timeout)

    def _run_to_end_of_slice(self) -> bool:
        """Return False if an edit has kept the job from ending, and it has calls in flight."""
        while not self.run.stop_reason and self._step():
            pass
        if not (self._parallel and (self.run.stop_reason or self.seconds_left <= 0)):
            self._calls.close()
        try:
            self._end_slice()
        except JobEditedError:
            if not self._calls:
                raise
            return False
        return True

    def _take_edits(self) -> None:
        """Go on from the last commit with the job as it is now. The calls in flight stay."""
        callback, self._scheduled_revision = self.claim.callback, -1
        self.restore_last_commit()
        if self.claim.callback != callback:
            self.claim, self._error = replace(self.claim, driver_state={}), None
            self._retries = self._new_scheduler()
            self._calls.send_to(self._callback)
        self._report_at = self.seconds

    def _step(self) -> bool:
        """Count what has arrived, send what is due, and wait. Return False to end the slice."""
        if self.claim.lease.edits > self.job.edits and not self.interrupted:
            self._commit()
            if self.claim.lease.held:
                self._take_edits()
            return True
        if not self.interrupted and self.run.can_advance():
            self.advance_run()
            if self.run.stop_reason or (self.slice_is_over and not self._calls):
                return False
        if self.run.revision != self._scheduled_revision and not self.interrupted:
            self._schedule()
        if self._must_abort() or (not self._calls and self._should_yield()):
            return False
        self._send()
        self._collect()
        if self.seconds >= self._list_calls_at:
            self._list_calls()
        if self.seconds >= self._report_at and not self.interrupted:
            self._commit()
        return True

    def _schedule(self) -> None:
        self._unsent = dict(self.run.outstanding().other_than(self._calls.ids))
        # A point is stored before it is sent, so that an id means the same point after a crash.
        if self._unsent and self.has_unsaved_state:
            self._commit()
        reply_bytes = _NUMBER_BYTES * self.job.problem.outputs.width  # for each point
        fitting = max(self.worker.settings.max_reply_bytes // reply_bytes, 1)
        self._retries.schedule(self._unsent, fitting)
        self._scheduled_revision = self.run.revision

    def _must_abort(self) -> bool:
        """Calls in flight cost the user, so only a deadline or the job's end aborts them."""
        # A study's run waits, or the next run would start while the evaluator is still busy.
        is_out_of_time = self.seconds_left <= 0 and not self.job.study
        has_ended = self.claim.lease.state == LeaseState.ENDED
        return has_ended or is_out_of_time or self._is_shutdown_due()

    def _is_shutdown_due(self) -> bool:
        if self.worker.stopping.is_set():
            self._shutdown_at = min(self._shutdown_at, self.seconds + SHUTDOWN_SECONDS)
        return self.seconds >= self._shutdown_at

    def _should_yield(self) -> bool:
        # A slice makes at least one call, however long it took to restore the run.
        is_over = self.slice_is_over if self._has_called else self.interrupted
        must_stop = self._error is not None or self.seconds_left <= 0
        is_backing_off = self._until_next_call() > MAX_SLEEP_SECONDS
        has_no_work = is_backing_off and not self.run.can_advance()
        return is_over or must_stop or has_no_work or self._must_give_way()

    def _until_next_call(self) -> float:
        return max(self._retries.next_due(len(self._calls)) - self.seconds, 0.0)

    def _must_give_way(self) -> bool:
        """A parallel job lets its calls in flight run out only if other jobs are waiting."""
        has_had_turn = self.seconds - self.claim.seconds > PARALLEL_SLICE_SECONDS
        return self._parallel and has_had_turn and self.worker.has_waiting_jobs()

    def _send(self) -> None:
        while self.seconds_left > 0 and not (self._error or self.interrupted):
            is_due = not (self._until_next_call() or self._must_give_way())
            if not (is_due and self._calls.reserve_connection()):
                return
            call = self._retries.take(self.seconds, len(self._calls))
            self._has_called = True
            self._list_calls_at = min(self._list_calls_at, self.seconds + LIST_CALLS_SECONDS)
            self.progress["retries"] += bool(call.failures)
            points = [
                self._known_point.read() if call.is_check else self._unsent[i] for i in call.ids
            ]
            self._calls.start(call, np.array(points))

    def _collect(self) -> None:
        # A call can be due and yet lack a connection. That must not turn into a busy loop.
        timeout = min(self._until_next_call() or POLL_SECONDS, POLL_SECONDS)
        if not self.interrupted and self.run.can_advance():
            timeout = 0
        if not self._calls:
            time.sleep(timeout)
        elif results := self._calls.wait(timeout):
            # Successes come first, since a failure may need one of them to check the evaluator.
            replies = [each for each in results if isinstance(each.answer, Reply)]
            failures = [each for each in results if not isinstance(each.answer, Reply)]
            for group in filter(None, (replies, failures)):
                self.sync_log([each for result in group for each in self._evaluations(result)])
            self._report_at = min(self._report_at, self.seconds + REPORT_SECONDS)

    def _evaluations(self, result: CallResult) -> list[Evaluation]:
        """Return what a finished call gives, and schedule a retry if it failed."""
        call, points, answer, seconds, ended = result
        ended_at = self.seconds - (time.monotonic() - ended)
        self.counters.observe("call_seconds", seconds)
        if isinstance(answer, Reply):
            invalid = self._invalid(self._retries.answered(call, seconds, ended_at))
            if self.progress["last_error"]:
                self.progress["recovered"] = True
            return invalid + self._replies(result, answer)
        if isinstance(answer, UnavailableError):
            self.progress |= Failure(str(answer), milliseconds(time.time()))._asdict()
            if not (call.failures or call.is_check):
                logger.warning("A call failed.", extra={"error": str(answer)})
            self._unsent.update(zip(call.ids, points, strict=True))
            if call.is_check:
                self._exclude(self._retries.take_unexplained())
            else:
                self._failures |= dict.fromkeys(call.ids, (str(answer), call.first_sent))
            try:
                return self._invalid(self._retries.failed(call, answer, ended_at, len(self._calls)))
            except JobError as error:
                answer = error
        self._error = self._error or answer
        return []

    def _invalid(self, ids: list[int]) -> list[Evaluation]:
        invalid, evaluations = self.job.problem.outputs.invalid, []
        for i in ids:
            # The point may have failed in an earlier slice.
            error, sent = self._failures.pop(i, (self.progress["last_error"] or "", None))
            evaluations.append(
                Evaluation(i, invalid, self._unsent[i], self._since(sent), error=error)
            )
        return evaluations

    def _replies(self, result: CallResult, reply: Reply) -> list[Evaluation]:
        if (call := result.call).is_check:
            return []
        seconds = repeat(self._since(call.first_sent))
        return list(
            map(Evaluation, call.ids, reply.observations, result.points, seconds, reply.infos)
        )

    def _since(self, sent: float | None) -> float:
        return UNKNOWN_SECONDS if sent is None else max(self.seconds - sent, 0)

    def _exclude(self, ids: list[int]) -> None:
        """Exclude those of these points that were logged as invalid."""
        backend, retry = self.worker.backend, self.worker.retry
        for _, sequence, observation in retry(lambda: list(backend.log.find(self.job, ids))):
            if not self.job.problem.outputs.is_valid(observation):
                with suppress(NoSuchRowError, TooManyCorrectionsError):
                    retry(backend.corrections.correct, self.job, sequence, _excluded)

    def _log_late_replies(self) -> None:
        """When a parallel job has ended, its calls in flight are still of use to a resume."""
        while self._calls and not self._is_shutdown_due():
            for result in self._calls.wait(LATE_POLL_SECONDS):
                if isinstance(result.answer, Reply):
                    self.sync_log(self._replies(result, result.answer))
            job = self.worker.retry(self.worker.backend.jobs.get, self.job.id)
            if not (job and job.ended):  # it was deleted or resumed
                return

    def _list_calls(self) -> None:
        """Store which points are out, for `/pending`. Each write costs a sync, so this is rare."""
        now, self._list_calls_at = self.seconds, inf
        waiting = ((call, map(self._unsent.get, call.ids)) for call in self._retries.waiting)
        calls = chain(((*each, 1) for each in self._calls), ((*each, 0) for each in waiting))
        rows = (
            PointOut(i, round(1000 * (now - (call.first_sent or now))), call.failures + sent, point)
            for call, points, sent in calls
            for i, point in zip(call.ids, points, strict=True)
            if point is not None and not call.is_check
        )
        with suppress(*STORE_ERRORS):
            limit = max_rows(self.job.problem.dimensions)
            self.worker.backend.pending.report_calls(self.claim.lease, islice(rows, limit))

    def _commit(self) -> None:
        self._report_at, snapshot = inf, self.take_snapshot(self._retries.driver_state)
        with suppress(LeaseLostError):  # no more is sent then, but calls in flight are still logged
            self.worker.retry(self.worker.backend.leases.commit, self.claim.lease, snapshot)

    def _end_slice(self) -> None:
        seconds_left = self.seconds_left
        if self.run.stop_reason:
            self._error = None  # the call that failed was not needed
        elif self._error or seconds_left <= 0:
            self.run.halt("failed" if self._error else "max_seconds")
        if self.run.stop_reason:
            self.finish(self._error)
        else:
            if self._retries.waiting:
                self._list_calls()
            pause = self._until_next_call()
            delay = min(pause, seconds_left) if MAX_SLEEP_SECONDS < pause < inf else 0
            self.release(delay, self._retries.driver_state)


def _excluded(row: RowState) -> RowState:
    return row._replace(excluded=True, note=row.note or OUTAGE_NOTE)
