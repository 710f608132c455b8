"""The interface of a driver, and what the drivers that advance a `Run` have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, TypeVar, TypeVarTuple

from pso import trace
from pso.problem.interruption import StepAbandonedError, abandoning_steps
from pso.types import Array, Document, Observation
from worker.control.restore import restore_run
from worker.http.quota import QuotaKey
from worker.jobs import views
from worker.jobs.model import EXTERNAL, Enqueue, Job, JobError
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.connection import retry_on_outage
from worker.store.evaluations import Evaluation
from worker.store.leases import Claim, JobEditedError, LeaseLostError, LeaseState, Snapshot
from worker.store.metrics import Counters
from worker.turns import Turns

SLICE_SECONDS = 1.0
# A large checkpoint gets a longer slice, so that loading and saving it stay a small part of it.
_CHECKPOINT_BYTES_PER_SECOND = 10e6
_COUNTING_SECONDS = 0.01

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


@dataclass(frozen=True)
class Worker:
    """What a worker process provides to its drivers."""

    settings: Settings
    backend: Backend
    enqueue: Enqueue
    stopping: Event
    has_waiting_jobs: Callable[[], bool] = lambda: False  # whether some wait for admission
    # Runs advance one at a time. All at once, they would keep the GIL from lease renewals and
    # from calls, and the owner with the most jobs would get most of it.
    step_turns: Turns = field(default_factory=Turns)

    def retry(self, use_store: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
        return retry_on_outage(self.stopping, use_store, *arguments)


class Driver(ABC):
    """Advances one kind of job for one slice: the time from a claim to the release of its lease."""

    def __init__(self, worker: Worker, claim: Claim) -> None:
        self.worker, self.claim, self.job = worker, claim, claim.job

    @staticmethod
    def quota_key(job: Job) -> QuotaKey | None:
        """Return the quota that the job's memory counts against, if it may run beside others."""
        return None

    def run_slice(self) -> None:
        self.advance()

    @abstractmethod
    def advance(self) -> None:
        """Work, commit, and give up the lease. Raises LeaseLostError if it was taken away."""


class RunDriver(Driver):
    """Restores a job's run from its checkpoint, and commits it again after about a second."""

    def __init__(self, worker: Worker, claim: Claim) -> None:
        super().__init__(worker, claim)
        self._began = time.monotonic()
        self._length = SLICE_SECONDS + len(claim.checkpoint or b"") / _CHECKPOINT_BYTES_PER_SECOND
        self._restore()
        self.progress = dict(claim.job.progress)
        self.counters = Counters()  # since the last commit

    @property
    def seconds(self) -> float:
        """How long the job has been running, over all its slices."""
        return self.claim.seconds + time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        return self.run.plan.stop.max_seconds - self.seconds

    @property
    def interrupted(self) -> bool:
        """True if the worker is stopping or has lost the lease, so that no new work may begin."""
        return self.worker.stopping.is_set() or not self.claim.lease.held

    @property
    def slice_is_over(self) -> bool:
        return self.interrupted or time.monotonic() - self._began >= self._length

    @property
    def has_unsaved_state(self) -> bool:
        return self.run.revision != self._saved_revision

    def run_slice(self) -> None:
        try:
            self._advance_or_abandon()
        except JobEditedError:
            self.restore_last_commit()
            self.release()

    def _advance_or_abandon(self) -> None:
        """A step that is abandoned leaves the run unusable, so the last commit then stands."""
        try:
            with abandoning_steps(self._is_step_useless):
                self.advance()
        except StepAbandonedError:
            if self.interrupted:
                self._release_unchanged()
            else:
                self._finish_from_last_commit()

    def _is_step_useless(self) -> bool:
        """A lease that only awaits its renewal is no reason, as calls in flight would be lost."""
        is_lost = self.claim.lease.state != LeaseState.HELD
        return is_lost or self.worker.stopping.is_set() or self.seconds_left <= 0

    def _release_unchanged(self) -> None:
        lease, snapshot = self.claim.lease, Snapshot(self._saved_progress)
        self.worker.retry(self.worker.backend.leases.release, lease, snapshot)
        self.worker.enqueue(self.job.task(lease.fencing_token))

    def _finish_from_last_commit(self) -> None:
        self.restore_last_commit()
        if self.seconds_left > 0:  # the limit has been raised meanwhile
            return self.release()
        self.run.halt("max_seconds")
        return self.finish()

    def restore_last_commit(self) -> None:
        """Read the job again, with its latest edits, and keep the lease."""
        if not (claim := self.worker.retry(self.worker.backend.leases.reread, self.claim.lease)):
            raise LeaseLostError
        self.claim = replace(claim, lease=self.claim.lease, seconds=self.claim.seconds)
        self.job = claim.job
        self._restore()

    def _restore(self) -> None:
        claim, cache = self.claim, _LogCache(self.worker, self.job)
        # A callback may have had any pending point before a crash.
        unused_id = claim.activity.unused_id if self.job.kind is EXTERNAL else None
        state = claim.checkpoint, cache, unused_id
        self.run = self.worker.retry(restore_run, self.worker.backend, self.job, *state)
        self.run.halt_if_solved()
        self._saved_revision, self._saved_progress = 0, self.job.progress

    def sync_log(self, evaluations: Sequence[Evaluation]) -> None:
        """Log these evaluations, and give the run the logged values that it does not have yet."""
        run, record = self.run, self.worker.backend.log.record
        width = self.job.problem.outputs.width
        run.receive(self.worker.retry(record, self.claim.lease, evaluations, run.received, width))

    def advance_run(self) -> None:
        """Count known values, unless the slice is interrupted while it waits for its turn."""
        # A model takes far longer than other steps, which therefore wait in a line of their own.
        with self.worker.step_turns.take((self.job.owner, self.run.status.fits_model)):
            if not self.interrupted:
                self._count_known()

    def _count_known(self) -> None:
        """Values that are quickly counted share a commit. Slower ones must not delay new points."""
        run, until = self.run, self.seconds + _COUNTING_SECONDS
        run.advance(self.seconds)
        while run.received > run.counted and not run.stop_reason and run.can_advance():
            if self.seconds >= until and run.counted >= run.plan.resumed_at:
                return
            run.advance(self.seconds)

    def release(self, delay: float = 0, driver_state: Document | None = None) -> None:
        """Commit and give up the lease. The job continues in `delay` seconds."""
        lease, snapshot = self.claim.lease, self.take_snapshot(driver_state)
        if self.worker.retry(self.worker.backend.leases.release, lease, snapshot, delay):
            self.worker.enqueue(self.job.task(lease.fencing_token))

    def finish(self, error: JobError | None = None) -> None:
        """End the job with the outcome of its run, which has stopped."""
        backend = self.worker.backend

        def infos(ids: Sequence[int]) -> list[Any]:
            return self.worker.retry(backend.log.infos, self.job.id, ids)

        outcome = views.outcome(self.job, self.run, infos, error, self.progress["last_error"])
        self.counters.add_finished_job(outcome.status, self.seconds)
        self.worker.retry(backend.leases.finish, self.claim.lease, self.take_snapshot(), outcome)
        views.log_outcome(outcome)
        if self.job.study and (task := backend.studies.task(self.job.study)):
            self.worker.enqueue(task)

    def take_snapshot(self, driver_state: Document | None = None) -> Snapshot:
        """Collect what has changed since the last snapshot. The caller must commit it."""
        run = self.run
        self.progress |= views.progress(run, self.seconds)
        is_final = run.stop_reason and self.job.study  # a study's run is never resumed
        checkpoint = run.save() if self.has_unsaved_state and not is_final else b""
        rows, overruled = trace.pack(run.trace_rows), run.overruled if run.replaces_trace else None
        counters, self.counters = self.counters, Counters()
        counters.add_progress(self.job.queue, self._saved_progress, self.progress)
        self._saved_progress = dict(self.progress)
        self._saved_revision, run.trace_rows, run.replaces_trace = run.revision, [], False
        return Snapshot(self.progress, checkpoint, rows, driver_state, counters, overruled)


@dataclass(frozen=True)
class _LogCache:
    """A deterministic job's cache is its log, which has every value before the run is told it.

    It must not refer to the driver: that cycle would keep the run's arrays until a collection.
    """

    worker: Worker
    job: Job

    def look_up(self, fingerprints: list[str]) -> list[Observation | None]:
        log, width = self.worker.backend.log, self.job.problem.outputs.scalars
        return self.worker.retry(log.look_up, self.job.id, fingerprints, width)

    def add(self, points: Array, observations: Array, *, is_history: bool = False) -> None:
        pass
