"""What workers do with jobs: claim a lease, commit under it, and release it.

Every claim, commit and expiry increments the job's fencing token. So a repeated task, or a commit
from a worker that was presumed dead, carries a stale token and does nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from secrets import token_hex
from time import monotonic
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso.types import Document
from worker.jobs.model import AdvanceTask, Failure, Job, Outcome
from worker.settings import Settings
from worker.store.connection import Script, job_key, milliseconds
from worker.store.encoding import JOB_FIELDS, decode, decode_hash, decode_job, encode, stored_names
from worker.store.metrics import Counters

# Stand-ins for a fencing token. The first matches every token, and the second matches none.
_ANY_TOKEN, _NO_TOKEN = "", -1
_FORCED_HOLDER = "seized"  # this value is stored, so all releases must agree on it

_EDITED, _LOST, _DUE = -1, 0, 2  # replies of the commit script


class LeaseState(StrEnum):
    HELD = "held"
    LOST = "lost"  # another worker has taken the job over
    ENDED = "ended"  # the job was cancelled or deleted, though it may have been resumed since


@dataclass(eq=False)
class Lease:
    """The exclusive right to advance a job. Each commit increments its fencing token."""

    job_id: str
    holder: str  # a random id for this claim
    fencing_token: int
    finish_count: int  # how many times the job had ended before this lease was taken
    state: LeaseState = LeaseState.HELD  # as the store last reported it
    valid_until: float = field(default_factory=monotonic)  # by this process's clock
    edits_seen: int = 0  # the job's edits when it was last read under this lease
    edits: int = 0  # the job's edits as the store last reported them

    @property
    def held(self) -> bool:
        """A process that was frozen, or cut off from the store, cannot trust `state` alone."""
        return self.state == LeaseState.HELD and monotonic() < self.valid_until

    @property
    def identity(self) -> tuple[str, str, int]:
        """The arguments with which a script looks up the lease's state. No commit changes them."""
        return self.job_id, self.holder, self.finish_count

    @property
    def fence(self) -> tuple[str, str, int]:
        """The arguments with which a script detects a stale write."""
        return self.job_id, self.holder, self.fencing_token


class EvaluatorActivity(NamedTuple):
    """What an external job's evaluators have done, apart from the observations that they told."""

    idle_seconds: float  # the service's uptime since the last ask, tell or renewal
    leased_again: int  # how many times a point had to be leased again
    failure: Failure | None  # the last reason that an evaluator gave for an invalid point
    unused_id: int | None  # the first id that was never leased, while no point can be leased


@dataclass(frozen=True)
class Claim:
    """A lease, and everything that a driver needs to continue from the last commit."""

    lease: Lease
    job: Job
    checkpoint: bytes | None
    callback: Document | None  # with its secrets
    driver_state: Document  # what the driver keeps between slices, besides the checkpoint
    activity: EvaluatorActivity
    crashes: int  # how many leases have expired since the last commit
    seconds: float  # how long the job had been running when it was claimed


class JobPeek(NamedTuple):
    """As much of a job as a worker needs to decide whether it has the memory to claim it."""

    job: Job
    crashes: int
    checkpoint_bytes: int


class Snapshot(NamedTuple):
    """What a commit stores atomically. An empty part leaves the stored one unchanged."""

    progress: Document
    checkpoint: bytes = b""
    trace: bytes = b""
    driver_state: Document | None = None
    counters: Counters | None = None  # added to the service's totals
    # This is set if the run has counted its rows again. `trace` then replaces the stored trace.
    overruled: list[int] | None = None


class PendingPoints(NamedTuple):
    """An external job's pending points, as they are stored for evaluators to lease."""

    points: bytes = b""
    first: int = 0  # the first id
    stop: int = 0  # the id after the last
    logged: int = 0  # the length of the evaluation log when the worker last read it
    ids: bytes = b""  # as JSON, if the pending ids have gaps, as in a parallel job


class LeaseLostError(Exception):
    """The job was taken over, cancelled or deleted. Nothing was stored."""


class JobEditedError(Exception):
    """The job may not succeed, as it has been edited since it was read. Nothing was stored."""


class Leases:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._lease_seconds = settings.lease_seconds
        self._lease_ms = milliseconds(settings.lease_seconds)
        self._commit, self._sweep = Script(redis, "commit"), Script(redis, "sweep")
        self._read_claim = Script(redis, "read_claim")
        self._revise = Script(redis, "revise", allow_oom=True)
        # In a full store a job cannot grow, but it can still be leased, report progress and end.
        self._claim = Script(redis, "claim", allow_oom=True)
        self._renew = Script(redis, "renew", allow_oom=True)
        self._commit_when_full = Script(redis, "commit", allow_oom=True)

    def peek(self, task: AdvanceTask) -> JobPeek | None:
        """Read a job without claiming it. Return None if the task is stale."""
        key, names = job_key(task.job_id), (*JOB_FIELDS, "fencing_token", "crashes")
        reads = self._redis.pipeline(transaction=False).hmget(key, stored_names(*names))
        values, checkpoint_bytes = reads.strlen(job_key(task.job_id, "checkpoint")).execute()
        stored = dict(zip(names, values, strict=True))
        if decode(stored["fencing_token"]) != task.fencing_token:
            return None
        return JobPeek(decode_job(stored), int(stored["crashes"]), checkpoint_bytes)

    def claim(self, task: AdvanceTask) -> Claim | None:
        """Take the job's lease. Return None if the task is stale."""
        return self._take(task.job_id, task.fencing_token)

    def force_claim(self, job_id: str) -> Claim | None:
        """Take a job from its worker in order to end it. Return None if it has already ended.

        Concurrent callers share one lease, so the first to finish the job does so for them all.
        """
        return self._take(job_id, _ANY_TOKEN, _FORCED_HOLDER)

    def reread(self, lease: Lease) -> Claim | None:
        """Read a leased job as of its last commit. Return None if the lease is lost."""
        if claim := self._take(lease.job_id, _NO_TOKEN, lease.holder):
            lease.edits_seen = claim.job.edits
        return claim

    def read(self, job_id: str) -> Claim | None:
        """Read any job, with a lease that can only resume or revise it."""
        return _decode_claim(self._read_claim(job_id), _new_holder())

    def commit(self, lease: Lease, snapshot: Snapshot) -> None:
        self._store(lease, snapshot, "keep", self._lease_ms)

    def release(self, lease: Lease, snapshot: Snapshot, delay: float = 0) -> bool:
        """Commit and release the job. Return whether the caller must send its next task now."""
        return self._store(lease, snapshot, "release", milliseconds(delay)) or not delay

    def suspend(self, lease: Lease, snapshot: Snapshot, points: PendingPoints, wait: float) -> bool:
        """Like `release`, but until enough `points` are told or `wait` seconds pass."""
        return self._store(lease, snapshot, "suspend", milliseconds(wait), points=points)

    def finish(self, lease: Lease, snapshot: Snapshot, outcome: Outcome) -> None:
        self._store(lease, snapshot, "finish", 0, outcome)

    def revise(self, lease: Lease, snapshot: Snapshot, outcome: Outcome) -> bool:
        """Replace the outcome of an ended job. Return whether it has had further edits."""
        fence = lease.job_id, lease.fencing_token, lease.edits_seen
        return bool(
            self._revise(*fence, outcome.status, *_trace(snapshot), *_fields(snapshot, outcome))
        )

    def renew(self, leases: Sequence[Lease]) -> None:
        """Extend the leases that are still held, and update the state of each."""
        identities = (item for lease in leases for item in lease.identity)
        valid_until = monotonic() + self._lease_seconds
        replies = self._renew(self._lease_ms, *identities)
        for lease, (state, edits) in zip(leases, replies, strict=True):
            lease.state, lease.valid_until = LeaseState(state.decode()), valid_until
            lease.edits = max(lease.edits, edits)

    def sweep(self) -> list[AdvanceTask]:
        """Return tasks for the jobs that are due after a back-off, a lost task or a crash."""
        return [
            AdvanceTask(job.decode(), token, queue.decode(), owner=owner.decode())
            for job, token, queue, owner in self._sweep()
        ]

    def _take(self, job_id: str, fencing_token: int | str, holder: str = "") -> Claim | None:
        holder, valid_until = holder or _new_holder(), monotonic() + self._lease_seconds
        reply = self._claim(job_id, holder, fencing_token, self._lease_ms)
        if claim := _decode_claim(reply, holder):
            claim.lease.valid_until = valid_until
        return claim

    def _store(
        self,
        lease: Lease,
        snapshot: Snapshot,
        action: str,
        ms: int,
        outcome: Outcome | None = None,
        points: PendingPoints | None = None,
    ) -> bool:
        """Return whether the job is due at once."""
        grows = (snapshot.checkpoint or snapshot.trace) and not outcome
        script = self._commit if grows else self._commit_when_full
        reply = script(
            *(*lease.fence, action, ms, outcome.status if outcome else "", lease.edits_seen),
            *(snapshot.checkpoint, *_trace(snapshot), orjson.dumps(snapshot.counters or {})),
            *(points or PendingPoints()),
            *_fields(snapshot, outcome),
        )
        if reply == _EDITED:
            raise JobEditedError
        if reply == _LOST:
            lease.state = LeaseState.LOST
            raise LeaseLostError(lease.job_id)
        lease.fencing_token += 1
        return bool(reply == _DUE)


def _new_holder() -> str:
    return token_hex(8)


def _decode_claim(reply: Any, holder: str) -> Claim | None:
    if not reply:
        return None
    elapsed_ms, uptime_ms, fields, checkpoint = reply
    stored = decode_hash(fields)
    job = decode_job(stored)
    counts = int(stored["fencing_token"]), int(stored["finish_count"])
    return Claim(
        lease=Lease(job.id, holder, *counts, edits_seen=job.edits),
        job=job,
        checkpoint=checkpoint,
        callback=decode(stored["callback"]),
        driver_state=decode(stored.get("driver_state")) or {},
        activity=EvaluatorActivity(
            (uptime_ms - int(stored.get("active_at", 0))) / 1000,
            int(stored.get("leased_again", 0)),
            _failure(stored),
            int(stored.get("pending_next", 0)) if stored.get("pending_outdated") == b"1" else None,
        ),
        crashes=int(stored["crashes"]),
        seconds=elapsed_ms / 1000,
    )


def _failure(stored: dict[str, bytes]) -> Failure | None:
    if not (message := stored.get("last_error")):
        return None
    return Failure(
        message.decode(), decode(stored.get("last_error_at")), stored.get("recovered") == b"1"
    )


def _trace(snapshot: Snapshot) -> tuple[bytes, int]:
    return snapshot.trace, int(snapshot.overruled is not None)


def _fields(snapshot: Snapshot, outcome: Outcome | None) -> list[bytes | str]:
    fields = encode(progress=snapshot.progress)
    if snapshot.driver_state:
        fields += encode(driver_state=snapshot.driver_state)
    if snapshot.overruled is not None:
        fields += encode(overruled=snapshot.overruled)
    if outcome:
        error = outcome.error.document if outcome.error else None
        fields += encode(warnings=outcome.warnings, result=outcome.result, error=error)
        fields += encode(front=outcome.front)
    return fields
