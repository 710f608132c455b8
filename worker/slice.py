"""One turn of a job: restored from its checkpoint, advanced for a second or so, and committed."""

import logging
import time
from collections.abc import Callable, Sequence
from threading import Event
from typing import TypeVar, TypeVarTuple

from pso.run import Run
from pso.types import Array, Document, Value
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.counts import Counts
from worker.jobs.log import Evaluation
from worker.jobs.record import Claim, Enqueue, JobError, Snapshot, Wakeup

SLICE_SECONDS = 1.0
# A large checkpoint earns a longer slice, so that moving it stays a small part of the time.
_CHECKPOINT_BYTES_PER_SECOND = 10e6
_STORE_RETRY_SECONDS = 0.2

logger = logging.getLogger(__name__)

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


class Slice:
    """Its commits raise LeaseLostError once the job is no longer this worker's."""

    def __init__(self, backend: Backend, enqueue: Enqueue, claim: Claim, stopping: Event) -> None:
        self._backend, self._enqueue, self.stopping = backend, enqueue, stopping
        self._began = time.monotonic()
        self._length = SLICE_SECONDS + len(claim.checkpoint or b"") / _CHECKPOINT_BYTES_PER_SECOND
        self.claim = claim
        self.run = Run(claim.job.plan, claim.checkpoint)
        self.known: dict[int, Value] = {}  # the open batch's stored values, by id
        self.progress = dict(claim.job.progress)
        self.counts = Counts()  # since the last commit
        self._committed = claim.job.progress
        self._saved_at = self.run.first_open_id if claim.checkpoint else None

    @property
    def seconds(self) -> float:
        """The time since the job started."""
        return self.claim.seconds + time.monotonic() - self._began

    @property
    def interrupted(self) -> bool:
        """Whether no new work may begin."""
        return self.stopping.is_set() or not self.claim.lease.held

    @property
    def over(self) -> bool:
        """Whether it is another job's turn."""
        return self.interrupted or time.monotonic() - self._began >= self._length

    def record(self, evaluations: Sequence[Evaluation] = ()) -> None:
        """Store replies to the open batch, and bring `known` up to date."""
        start = self.run.first_open_id + len(self.known)
        log, objectives = self._backend.log, self.run.plan.objectives
        self.known |= self._insist(log.record, self.claim.lease, evaluations, start, objectives)

    def tell(self, values: Array) -> None:
        self.run.tell(values, self.seconds)
        self.known = {}

    def commit(self, memo: Document | None = None) -> None:
        self._insist(self._backend.leases.commit, self.claim.lease, self._snapshot(memo))

    def release(self, delay: float = 0, memo: Document | None = None) -> None:
        """Hand the job back, to go on in `delay` seconds."""
        lease = self.claim.lease
        self._insist(self._backend.leases.release, lease, self._snapshot(memo), delay)
        if not delay:
            self._enqueue(Wakeup(lease.job_id, lease.ticket, self.claim.job.queue))

    def finish(self, error: JobError | None = None) -> None:
        outcome = report.outcome(self.run, error, self.progress["last_error"])
        self.counts.add_ending(outcome.status, self.seconds)
        self._insist(self._backend.leases.finish, self.claim.lease, self._snapshot(), outcome)
        report.log_ending(outcome)

    def _snapshot(self, memo: Document | None = None) -> Snapshot:
        self.progress |= report.progress(self.run, self.seconds, self.known)
        opens_at = self.run.first_open_id
        checkpoint = b"" if opens_at == self._saved_at else self.run.save()
        self._saved_at = opens_at
        counts, self.counts = self.counts, Counts()
        counts.add_progress(self.claim.job.queue, self._committed, self.progress)
        self._committed = dict(self.progress)
        return Snapshot(self.progress, checkpoint, self.run.take_trace(), memo, counts)

    def _insist(self, write: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
        """Wait out an outage rather than lose work, unless this worker has to stop."""
        warned = False
        while True:
            try:
                return write(*arguments)
            except STORE_ERRORS as error:
                if not warned:
                    logger.warning("The job waits for the store.", extra={"error": repr(error)})
                    warned = True
                if self.stopping.wait(_STORE_RETRY_SECONDS):
                    raise
