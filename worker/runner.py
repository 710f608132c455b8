"""What a worker does with a wake-up."""

import logging
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from worker.callback.courier import Courier
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.halting import fail
from worker.jobs.leases import LeaseLostError
from worker.jobs.record import MAX_CRASHES, Claim, Enqueue, JobError, Wakeup
from worker.jobs.settings import Settings
from worker.keeper import Keeper
from worker.slice import Slice

# Not the job's fault: the store is away, or this worker is short of memory, files or threads.
_PASSING_ERRORS = (*STORE_ERRORS, MemoryError, OSError, RuntimeError)

logger = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings, backend: Backend, enqueue: Enqueue) -> None:
        self._settings, self._backend, self._enqueue = settings, backend, enqueue
        # Compute slices take turns on one thread: side by side they would only fight for the GIL.
        self._core = ThreadPoolExecutor(1, "compute")
        self.keeper = Keeper(backend.leases)
        self.stopping = Event()

    def wake(self, wakeup: Wakeup) -> None:
        """Run one slice of the job, if the wake-up is still good."""
        if wakeup.queue == "compute":
            self._core.submit(self._wake, wakeup).result()
        else:
            self._wake(wakeup)

    def _wake(self, wakeup: Wakeup) -> None:
        try:
            if not self.stopping.is_set() and (claim := self._backend.leases.claim(wakeup)):
                with self.keeper.keeping(claim.lease):
                    self._guard(claim)
        except LeaseLostError:
            logger.info("Job %s was cancelled, deleted or taken over.", wakeup.job_id)
        except _PASSING_ERRORS as error:
            logger.warning("Job %s is left to the sweeper: %r", wakeup.job_id, error)

    def _guard(self, claim: Claim) -> None:
        """Advance a job, or fail it if trying again could only end the same way."""
        if claim.crashes >= MAX_CRASHES:
            message = f"{claim.crashes} workers in a row died or froze while running this job."
            return fail(self._backend, claim.lease, JobError("worker_crashed", message))
        try:
            self._advance(claim)
        except (LeaseLostError, *_PASSING_ERRORS):
            raise
        except Exception as error:
            logger.exception("Job %s cannot go on.", claim.job.id)
            message = f"The worker hit a {type(error).__name__}; its log has the details."
            fail(self._backend, claim.lease, JobError("internal_error", message))

    def _advance(self, claim: Claim) -> None:
        turn = Slice(self._backend, self._enqueue, claim, self.stopping)
        if claim.callback:
            Courier(turn, claim.callback, self._settings).advance()
        else:
            _compute(turn)


def _compute(turn: Slice) -> None:
    run = turn.run
    while True:
        turn.tell(run.plan.benchmark(run.ask().points))
        if run.stop_reason:
            return turn.finish()
        if turn.over:
            return turn.release()
