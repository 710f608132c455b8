"""What a worker does with a wake-up."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from threading import Event

from structlog.contextvars import bound_contextvars

from worker import external
from worker.admission import MAX_JOBS, Admission, Need
from worker.callback.courier import Courier
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.encoding import LaterFormatError
from worker.jobs.halting import fail
from worker.jobs.leases import LeaseLostError
from worker.jobs.record import MAX_CRASHES, Claim, Enqueue, JobError, Wakeup
from worker.jobs.settings import Settings
from worker.keeper import Keeper
from worker.outages import insist
from worker.slice import Slice
from worker.study import conductor

# Not the job's fault: the store is away, or this worker is too old, or it is short of memory,
# files or threads.
_PASSING_ERRORS = (*STORE_ERRORS, LaterFormatError, MemoryError, OSError, RuntimeError)
_LOOK_SECONDS = 0.005  # asking after every iteration whether a slice is over would slow it

logger = logging.getLogger(__name__)


class Runner:
    def __init__(self, settings: Settings, backend: Backend, enqueue: Enqueue) -> None:
        self._settings, self._backend, self._enqueue = settings, backend, enqueue
        # Compute slices take turns on one thread: side by side they would only fight for the GIL.
        self._core = ThreadPoolExecutor(1, "compute")
        self._extra_threads = ThreadPoolExecutor(MAX_JOBS, "admitted")
        self._admission = Admission(settings.worker_memory_bytes)
        self.keeper = Keeper(backend.leases)
        self.stopping = Event()

    def wake(self, wakeup: Wakeup) -> None:
        """Run a slice of the job if there is room, and then of any that waited for that room."""
        if need := self._admit(wakeup):
            self._work([need])

    def close(self) -> None:
        self._extra_threads.shutdown()

    def _work(self, admitted: list[Need]) -> None:
        while admitted:
            need = admitted.pop()
            while admitted and not self.stopping.is_set():
                self._extra_threads.submit(self._work, [admitted.pop()])
            with _handling(need.wakeup):
                if need.wakeup.queue == "compute":
                    self._core.submit(copy_context().run, self._run, need.wakeup).result()
                else:
                    self._run(need.wakeup)
            admitted += self._admission.leave(need)

    def _admit(self, wakeup: Wakeup) -> Need | None:
        with _handling(wakeup):
            if glance := self._backend.leases.peek(wakeup):
                need = Need.of(wakeup, glance)
                return need if self._admission.enter(need) else None
        return None

    def _run(self, wakeup: Wakeup) -> None:
        if self.stopping.is_set():
            self._enqueue(wakeup)
        elif claim := self._backend.leases.claim(wakeup):
            with self.keeper.keeping(claim.lease):
                self._guard(claim)

    def _guard(self, claim: Claim) -> None:
        """Advance a job, or fail it if trying again could only end the same way."""
        if claim.crashes >= MAX_CRASHES:
            message = f"{claim.crashes} workers in a row died or froze while running this job."
            return fail(self._backend, claim.lease, JobError("worker_crashed", message))
        if claim.crashes:
            logger.warning("The job is taken over.", extra={"crashes": claim.crashes})
        elif not (claim.checkpoint or claim.memo):
            logger.info("The %s starts.", claim.job.noun)
        try:
            self._advance(claim)
        except (LeaseLostError, *_PASSING_ERRORS):
            raise
        except Exception as error:
            logger.exception("The job cannot go on.")
            message = f"The worker hit a {type(error).__name__}; its log has the details."
            fail(self._backend, claim.lease, JobError("internal_error", message))

    def _advance(self, claim: Claim) -> None:
        if claim.job.kind == "study":
            insist(self.stopping, conductor.advance, self._backend, self._enqueue, claim.lease)
            return
        turn = Slice(self._backend, self._enqueue, claim, self.stopping)
        if claim.callback:
            Courier(turn, claim.callback, self._settings).advance()
        elif claim.job.kind == "external":
            external.advance(turn, self._settings)
        else:
            _compute(turn)


@contextmanager
def _handling(wakeup: Wakeup) -> Iterator[None]:
    """Whatever is logged within names the job, and whatever goes wrong is left to the sweeper."""
    with bound_contextvars(job_id=wakeup.job_id):
        try:
            yield
        except LeaseLostError:
            logger.info("The job was cancelled, deleted or taken over.")
        except _PASSING_ERRORS as error:
            logger.warning("The job is left to the sweeper: %r", error)
        except Exception:
            logger.exception("The job is left to the sweeper.")


def _compute(turn: Slice) -> None:
    run, benchmark, look_at = turn.run, turn.run.plan.benchmark, 0.0
    while True:
        readings = benchmark(run.points())
        run.tell(readings, seconds := turn.seconds)
        if run.stop_reason:
            return turn.finish()
        if seconds >= look_at:
            if turn.over:
                return turn.release()
            look_at = seconds + _LOOK_SECONDS
