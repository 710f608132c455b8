"""One turn of a job: restored from its checkpoint, advanced for a second or so, and committed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event

from pso.run import Batch, Run
from pso.types import Array, Document, Reading
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.counts import Counts
from worker.jobs.log import Evaluation, EvaluationLog, packed
from worker.jobs.record import Claim, Enqueue, Job, JobError, Offer, Snapshot
from worker.outages import insist

SLICE_SECONDS = 1.0
# A large checkpoint earns a longer slice, so that moving it stays a small part of the time.
_CHECKPOINT_BYTES_PER_SECOND = 10e6


@dataclass(frozen=True)
class _LogMemory:
    """A deterministic job's memory is its log, which has a reading before the run is told it.

    It must not refer to its slice: the cycle would keep a run's arrays until the next collection.
    """

    log: EvaluationLog
    job: Job
    stopping: Event

    def recall(self, fingerprints: list[str]) -> list[Reading | None]:
        width = self.job.plan.outputs.width
        return insist(self.stopping, self.log.look_up, self.job.id, fingerprints, width)

    def note(self, points: Array, readings: Array) -> None:
        pass


class Slice:
    """Its commits raise LeaseLostError once the job is no longer this worker's."""

    def __init__(self, backend: Backend, enqueue: Enqueue, claim: Claim, stopping: Event) -> None:
        self._backend, self._enqueue, self.stopping = backend, enqueue, stopping
        self._began = time.monotonic()
        self._length = SLICE_SECONDS + len(claim.checkpoint or b"") / _CHECKPOINT_BYTES_PER_SECOND
        self.claim = claim
        self.run = Run(
            claim.job.plan, claim.checkpoint, _LogMemory(backend.log, claim.job, stopping)
        )
        self.known: dict[int, Reading] = {}  # the open batch's stored readings, by id
        self.progress = dict(claim.job.progress)
        self.counts = Counts()  # since the last commit
        self._committed = claim.job.progress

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
        log, width = self._backend.log, self.run.plan.outputs.width
        self.known |= insist(self.stopping, log.record, self.claim.lease, evaluations, start, width)

    def has_all(self, batch: Batch) -> bool:
        return len(self.known) >= len(batch.ids) and all(i in self.known for i in batch.ids)

    def tell_known(self, batch: Batch) -> None:
        readings = self.run.plan.outputs.stack([self.known[i] for i in batch.ids])
        self.run.tell(readings, self.seconds)
        self.known = {}

    def commit(self, memo: Document | None = None) -> None:
        insist(self.stopping, self._backend.leases.commit, self.claim.lease, self._snapshot(memo))

    def release(self, delay: float = 0, memo: Document | None = None) -> None:
        """Hand the job back, to go on in `delay` seconds."""
        lease = self.claim.lease
        insist(self.stopping, self._backend.leases.release, lease, self._snapshot(memo), delay)
        if not delay:
            self._enqueue(self.claim.job.wakeup(lease.ticket))

    def park(self, batch: Batch, longest: float) -> None:
        """Leave the open batch for evaluators to fetch, for `longest` seconds at most."""
        ids = batch.ids
        offer = Offer(packed(batch.points), ids.start, ids.stop, ids.start + len(self.known))
        insist(
            self.stopping,
            self._backend.leases.park,
            self.claim.lease,
            self._snapshot(),
            offer,
            longest,
        )

    def finish(self, error: JobError | None = None) -> None:
        outcome = report.outcome(self.run, error, self.progress["last_error"])
        self.counts.add_ending(outcome.status, self.seconds)
        insist(
            self.stopping, self._backend.leases.finish, self.claim.lease, self._snapshot(), outcome
        )
        report.log_ending(outcome)
        if (study := self.claim.job.study) and (wakeup := self._backend.studies.wakeup(study)):
            self._enqueue(wakeup)

    def _snapshot(self, memo: Document | None = None) -> Snapshot:
        self.progress |= report.progress(self.run, self.seconds, self.known)
        is_final = self.run.stop_reason and self.claim.job.study  # a study's run is never resumed
        checkpoint = self.run.save() if self.run.unsaved and not is_final else b""
        counts, self.counts = self.counts, Counts()
        counts.add_progress(self.claim.job.queue, self._committed, self.progress)
        self._committed = dict(self.progress)
        return Snapshot(self.progress, checkpoint, self.run.take_trace(), memo, counts)
