"""Handles a task: admits the job, claims its lease, and has its driver run one slice."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from threading import Event

from structlog.contextvars import bound_contextvars

from worker.admission import MAX_JOBS, Admission, ResourceRequest
from worker.control.lifecycle import fail, revise
from worker.drivers.base import Driver, Worker
from worker.drivers.benchmark import BenchmarkDriver
from worker.drivers.callback.driver import CallbackDriver
from worker.drivers.external import ExternalDriver
from worker.drivers.study import StudyDriver
from worker.jobs import model
from worker.jobs.model import MAX_CRASHES, AdvanceTask, Enqueue, JobError, JobKind
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS
from worker.store.encoding import LaterFormatError
from worker.store.leases import Claim, Lease, LeaseLostError, Leases
from worker.turns import Turns

# This is well below both the shortest lease and the two seconds that a cancel may take.
RENEW_SECONDS = 0.25

DRIVERS: dict[JobKind, type[Driver]] = {
    model.BENCHMARK: BenchmarkDriver,
    model.CALLBACK: CallbackDriver,
    model.EXTERNAL: ExternalDriver,
    model.STUDY: StudyDriver,
}

logger = logging.getLogger(__name__)


class LeaseRenewer:
    def __init__(self, leases: Leases) -> None:
        self._leases = leases
        self._held: set[Lease] = set()

    @contextmanager
    def renewing(self, lease: Lease) -> Iterator[None]:
        self._held.add(lease)
        try:
            yield
        finally:
            self._held.remove(lease)

    def renew(self) -> None:
        if held := list(self._held):
            self._leases.renew(held)


class Runner:
    def __init__(self, settings: Settings, backend: Backend, enqueue: Enqueue) -> None:
        self._backend, self._enqueue, self.stopping = backend, enqueue, Event()
        # Compute slices run one at a time, because in parallel they would only contend for the GIL.
        self._compute_turns = Turns()
        self._extra_threads = ThreadPoolExecutor(MAX_JOBS, "admitted")
        self._admission = Admission(settings.worker_memory_bytes)
        self._worker = Worker(settings, backend, enqueue, self.stopping, self._admission.has_queue)
        self.renewer = LeaseRenewer(backend.leases)

    def handle(self, task: AdvanceTask) -> None:
        """Run a slice of the job if it is admitted, and then of any jobs that waited for it."""
        if request := self._admit(task):
            self._work([request])

    def close(self) -> None:
        self._extra_threads.shutdown()

    def _work(self, admitted: list[ResourceRequest]) -> None:
        while admitted:
            request = admitted.pop()
            while admitted and not self.stopping.is_set():
                self._extra_threads.submit(self._work, [admitted.pop()])
            task = request.task
            turn = (
                self._compute_turns.take(task.owner) if task.queue == "compute" else nullcontext()
            )
            with _task_context(task), turn:
                self._run(task)
            admitted += self._admission.leave(request)

    def _admit(self, task: AdvanceTask) -> ResourceRequest | None:
        with _task_context(task):
            if peek := self._backend.leases.peek(task):
                task = task._replace(owner=peek.job.owner)
                request = ResourceRequest.of(task, peek, DRIVERS[peek.job.kind].quota_key(peek.job))
                return request if self._admission.enter(request) else None
        return None

    def _run(self, task: AdvanceTask) -> None:
        if self.stopping.is_set():
            self._enqueue(task)
        elif claim := self._backend.leases.claim(task):
            with self.renewer.renewing(claim.lease):
                self._advance(claim)
        elif revise(self._backend, task.job_id):
            self._enqueue(task)

    def _advance(self, claim: Claim) -> None:
        """Advance a job, or fail it if trying again could only end the same way."""
        if claim.crashes >= MAX_CRASHES:
            message = f"{claim.crashes} workers in a row died or froze while running this job."
            return fail(self._backend, claim.lease, JobError("worker_crashed", message))
        if claim.crashes:
            logger.warning("The job's last worker died or froze.", extra={"crashes": claim.crashes})
        elif not (claim.checkpoint or claim.driver_state):
            logger.info("The %s starts.", claim.job.kind.noun)
        try:
            DRIVERS[claim.job.kind](self._worker, claim).run_slice()
        except Exception as error:
            if isinstance(error, LeaseLostError) or _is_transient(error):
                raise
            logger.exception("The job failed with an internal error.")
            message = f"The worker hit a {type(error).__name__}; its log has the details."
            fail(self._backend, claim.lease, JobError("internal_error", message))


@contextmanager
def _task_context(task: AdvanceTask) -> Iterator[None]:
    """Add the job's id to every log line, and leave the job to the sweeper after any error."""
    with bound_contextvars(job_id=task.job_id):
        try:
            yield
        except LeaseLostError:
            logger.info("The job was cancelled, deleted or taken over.")
        except Exception as error:
            trace = None if _is_transient(error) else error
            cause = f"{type(error).__name__}: {error}"
            logger.warning("The slice failed, so the sweeper will retry. %s", cause, exc_info=trace)


def _is_transient(error: Exception) -> bool:
    """Return whether the store or this worker is at fault, not the job, so a retry may work."""
    # An errno comes from the operating system, which may be out of files, threads or disk space.
    is_shortage = isinstance(error, OSError) and error.errno is not None
    return is_shortage or isinstance(error, (*STORE_ERRORS, LaterFormatError, MemoryError))
