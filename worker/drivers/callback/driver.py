"""Sends a callback job's points, logs each reply as it arrives, and tells the run whole batches."""

import logging
import time
from contextlib import closing, suppress
from math import inf

import numpy as np

from pso.schema.views import Callback
from pso.types import Observation
from worker.admission import QuotaKey
from worker.drivers.base import Batch, RunDriver, Worker
from worker.drivers.callback.calls import CallResult, InFlightCalls
from worker.drivers.callback.retries import RetryScheduler
from worker.http.errors import UnavailableError
from worker.jobs.model import Job, JobError
from worker.store.evaluations import Evaluation
from worker.store.leases import Claim, LeaseLostError, LeaseState

POLL_SECONDS = 0.1  # how soon a cancel, a shutdown or `max_seconds` is noticed
MAX_SLEEP_SECONDS = 0.5  # for a longer back-off the job is released, so that it holds no thread
REPORT_SECONDS = 1.0  # how often the progress of a slow batch is committed
SHUTDOWN_SECONDS = 3.0  # how long a stopping worker waits for its calls in flight

logger = logging.getLogger(__name__)


class CallbackDriver(RunDriver):
    def __init__(self, worker: Worker, claim: Claim) -> None:
        super().__init__(worker, claim)
        assert claim.callback, "a callback job is stored with its callback's secrets"
        callback = Callback.of(claim.callback)
        self._retries = RetryScheduler(callback, claim.driver_state)
        self._calls = InFlightCalls(claim.job, callback, worker.settings)
        self._error: JobError | None = None
        self._has_called = False
        self._shutdown_at = self._report_at = inf

    @staticmethod
    def quota_key(job: Job) -> QuotaKey:
        assert job.plan.problem.callback
        return QuotaKey.of(job.owner, job.plan.problem.callback)

    def advance(self) -> None:
        with closing(self._calls):
            if self.claim.checkpoint:
                self.sync_log()  # reads the replies that earlier slices logged
            while self._evaluate(batch := self.propose()):
                self.tell_known(batch)
                if self.run.stop_reason or self.slice_is_over:
                    break
        self._end_slice()

    def _evaluate(self, batch: Batch) -> bool:
        """Get the batch's missing observations. Return False if the slice has to end first."""
        # A batch is stored before it is sent, so that an id means the same point after a crash.
        if batch.ids and self.has_unsaved_state:
            self._commit()
        self._retries.add_batch([i for i in batch.ids if i not in self.known])
        while not self.has_all(batch):
            if self._must_abort() or (not self._calls and self._should_yield()):
                return False
            self._send(batch)
            self._collect(batch)
            if self.seconds >= self._report_at and not self.interrupted:
                with suppress(LeaseLostError):  # the replies to calls in flight are still logged
                    self._commit()
        return True

    def _must_abort(self) -> bool:
        """Calls in flight cost the user, so only a deadline or the job's end aborts them."""
        if self.worker.stopping.is_set():
            self._shutdown_at = min(self._shutdown_at, self.seconds + SHUTDOWN_SECONDS)
        # A study's run waits, or the next run would start while the evaluator is still busy.
        is_out_of_time = self.seconds_left <= 0 and not self.job.study
        has_ended = self.claim.lease.state == LeaseState.ENDED
        return has_ended or is_out_of_time or self.seconds >= self._shutdown_at

    def _should_yield(self) -> bool:
        # A slice makes at least one call, however long it took to restore the run.
        is_over = self.slice_is_over if self._has_called else self.interrupted
        must_stop = self._error is not None or self.seconds_left <= 0
        return is_over or must_stop or self._until_next_call() > MAX_SLEEP_SECONDS

    def _until_next_call(self) -> float:
        return max(self._retries.next_due(len(self._calls)) - self.seconds, 0.0)

    def _send(self, batch: Batch) -> None:
        while not (self._error or self.interrupted) and self.seconds_left > 0:
            if self._until_next_call() or not self._calls.reserve_connection():
                return
            call = self._retries.take(self.seconds)
            self._has_called = True
            self.progress["retries"] += bool(call.failures)
            self._calls.start(call, batch.points[np.array(call.ids) - batch.first_id])

    def _collect(self, batch: Batch) -> None:
        # A call can be due and yet lack a connection. That must not turn into a busy loop.
        timeout = min(self._until_next_call() or POLL_SECONDS, POLL_SECONDS)
        if not self._calls:
            time.sleep(timeout)
        elif results := self._calls.wait(timeout):
            pairs = [pair for result in results for pair in self._observations(result)]
            self.sync_log([Evaluation(i, y, batch.points[i - batch.first_id]) for i, y in pairs])
            self._report_at = min(self._report_at, self.seconds + REPORT_SECONDS)

    def _observations(self, result: CallResult) -> list[tuple[int, Observation]]:
        """Return what a finished call gives by id, and schedule a retry if it failed."""
        call, answer, seconds = result
        self.counters.observe("call_seconds", seconds)
        if isinstance(answer, list):
            self._retries.answered(call, seconds)
            return list(zip(call.ids, answer, strict=True))
        if isinstance(answer, UnavailableError):
            self.progress["last_error"] = str(answer)
            if not call.failures:
                logger.warning("A call failed.", extra={"error": str(answer)})
            try:
                given_up = self._retries.failed(call, answer, self.seconds)
                return [(i, self.run.plan.outputs.invalid) for i in given_up]
            except JobError as error:
                answer = error
        self._error = self._error or answer
        return []

    def _commit(self) -> None:
        self._report_at, snapshot = inf, self.take_snapshot(self._retries.driver_state)
        self.worker.retry(self.worker.backend.leases.commit, self.claim.lease, snapshot)

    def _end_slice(self) -> None:
        seconds_left = self.seconds_left
        if self._error or (seconds_left <= 0 and not self.run.stop_reason):
            self.run.halt("failed" if self._error else "max_seconds", self.known)
        if self.run.stop_reason:
            self.finish(self._error)
        else:
            pause = self._until_next_call()
            delay = min(pause, seconds_left) if MAX_SLEEP_SECONDS < pause < inf else 0
            self.release(delay, self._retries.driver_state)
