"""A callback job's slice: send the open batch's points, store each reply, tell the run."""

import logging
import time
from contextlib import closing, suppress
from math import inf

import numpy as np

from pso.run import Batch
from pso.types import Document, Reading
from worker.callback.dispatch import Dispatch
from worker.callback.flights import Flights, Landing
from worker.callback.reply import UnavailableError
from worker.jobs.leases import LeaseLostError
from worker.jobs.log import Evaluation
from worker.jobs.record import JobError, Standing
from worker.jobs.settings import Settings
from worker.slice import Slice

POLL_SECONDS = 0.1  # how soon a cancel, a shutdown or `max_seconds` is noticed
NAP_SECONDS = 0.5  # a longer back-off is waited out in the store, holding no thread
REPORT_SECONDS = 1.0  # how often a slow batch's progress is committed
SHUTDOWN_SECONDS = 3.0  # how long a stopping worker waits for the calls that it has out

logger = logging.getLogger(__name__)


class Courier:
    def __init__(self, turn: Slice, callback: Document, settings: Settings) -> None:
        self._turn, self._run = turn, turn.run
        self._dispatch = Dispatch(callback, turn.claim.memo)
        self._flights = Flights(turn.claim.job, callback, settings)
        self._error: JobError | None = None
        self._has_called = False
        self._leave_by = inf
        self._report_at = inf

    def advance(self) -> None:
        turn, run = self._turn, self._run
        with closing(self._flights):
            if turn.claim.checkpoint:
                turn.record()  # picks up the replies that earlier slices stored
            while self._fetch(batch := run.ask()):
                turn.tell_known(batch)
                if run.stop_reason or turn.over:
                    break
        self._leave()

    def _fetch(self, batch: Batch) -> bool:
        """Get the batch's missing readings. False if the slice has to end first."""
        turn = self._turn
        # A batch is stored before it is sent, so that an id means one point everywhere.
        if batch.ids and self._run.unsaved:
            self._commit()
        self._dispatch.open([point for point in batch.ids if point not in turn.known])
        while not turn.has_all(batch):
            if self._must_hang_up() or (not self._flights and self._should_yield()):
                return False
            self._launch(batch)
            self._collect(batch)
            if turn.seconds >= self._report_at and not turn.interrupted:
                with suppress(LeaseLostError):  # the calls that are out are still worth storing
                    self._commit()
        return True

    def _must_hang_up(self) -> bool:
        """Calls in flight are paid for, so only a deadline or an ended job cuts them off."""
        turn = self._turn
        if turn.stopping.is_set():
            self._leave_by = min(self._leave_by, turn.seconds + SHUTDOWN_SECONDS)
        # A study's next run would start while the evaluator is still busy with this one's calls.
        is_out_of_time = self._is_late() and not turn.claim.job.study
        has_ended = turn.claim.lease.standing == Standing.ENDED
        return has_ended or is_out_of_time or turn.seconds >= self._leave_by

    def _is_late(self) -> bool:
        return self._turn.seconds >= self._run.plan.stop.max_seconds

    def _should_yield(self) -> bool:
        # However long the restore took, a slice makes at least one call.
        spent = self._turn.over if self._has_called else self._turn.interrupted
        return spent or self._error is not None or self._is_late() or self._pause() > NAP_SECONDS

    def _pause(self) -> float:
        """The seconds until the next call is due."""
        return max(self._dispatch.due(len(self._flights)) - self._turn.seconds, 0.0)

    def _launch(self, batch: Batch) -> None:
        while not (self._error or self._turn.interrupted or self._is_late() or self._pause()):
            if not self._flights.make_room():
                return
            call = self._dispatch.take(self._turn.seconds)
            self._has_called = True
            self._turn.progress["retries"] += bool(call.failures)
            self._flights.launch(call, batch.points[np.array(call.ids) - batch.ids.start])

    def _collect(self, batch: Batch) -> None:
        # A call that is due but not launched is held back, and no reason to spin.
        timeout = min(self._pause() or POLL_SECONDS, POLL_SECONDS)
        if not self._flights:
            time.sleep(timeout)
        elif landings := self._flights.land(timeout):
            pairs = [pair for landing in landings for pair in self._readings(landing)]
            self._turn.record(
                [Evaluation(i, reading, batch.points[i - batch.ids.start]) for i, reading in pairs]
            )
            self._report_at = min(self._report_at, self._turn.seconds + REPORT_SECONDS)

    def _readings(self, landing: Landing) -> list[tuple[int, Reading]]:
        """The readings, by id, that a call has settled."""
        call, answer, seconds = landing
        self._turn.counts.observe("call_seconds", seconds)
        if isinstance(answer, list):
            self._dispatch.answered(call, seconds)
            return list(zip(call.ids, answer, strict=True))
        if isinstance(answer, UnavailableError):
            self._turn.progress["last_error"] = str(answer)
            if not call.failures:
                logger.warning("A call failed.", extra={"error": str(answer)})
            try:
                given_up = self._dispatch.failed(call, answer, self._turn.seconds)
                return [(i, self._run.plan.outputs.invalid) for i in given_up]
            except JobError as error:
                answer = error
        self._error = self._error or answer
        return []

    def _commit(self) -> None:
        self._report_at = inf
        self._turn.commit(self._dispatch.memo)

    def _leave(self) -> None:
        turn, run = self._turn, self._run
        time_left = run.plan.stop.max_seconds - turn.seconds
        if self._error or (time_left <= 0 and not run.stop_reason):
            run.halt("failed" if self._error else "max_seconds", turn.known)
        if run.stop_reason:
            turn.finish(self._error)
        else:
            pause = self._pause()
            delay = min(pause, time_left) if NAP_SECONDS < pause < inf else 0
            turn.release(delay, self._dispatch.memo)
