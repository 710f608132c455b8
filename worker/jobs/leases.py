"""Jobs as workers see them: claim, commit, and let go.

Claim, commit and expiry each raise a job's ticket. So a repeated wake-up, or a commit from a
worker that was given up for dead, carries an old ticket and does nothing.
"""

import secrets
from collections.abc import Sequence
from time import monotonic
from typing import Any

import orjson
from redis import Redis

from worker.jobs.connection import Script, job_key, milliseconds
from worker.jobs.encoding import JOB_FIELDS, by_name, decode, encode, job_from
from worker.jobs.record import (
    Claim,
    Glance,
    Lease,
    Offer,
    Outcome,
    Snapshot,
    Standing,
    Visits,
    Wakeup,
)
from worker.jobs.settings import Settings

# In place of a ticket: one that always fits, and one that never does.
_BY_FORCE, _NO_TICKET = "", -1


class LeaseLostError(Exception):
    """The job was taken over, cancelled or deleted. Nothing was stored."""


class Leases:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._lease_seconds = settings.lease_seconds
        self._lease_ms = milliseconds(settings.lease_seconds)
        self._retention_ms = milliseconds(settings.retention_seconds)
        self._commit, self._sweep = Script(redis, "commit"), Script(redis, "sweep")
        self._recall = Script(redis, "recall")
        # A full store stops jobs from growing, but not from being held, reported on or ended.
        self._claim, self._renew, self._note = (
            Script(redis, name, even_when_full=True) for name in ("claim", "renew", "commit")
        )

    def peek(self, wakeup: Wakeup) -> Glance | None:
        """None if the wake-up is out of date."""
        names = (*JOB_FIELDS, "ticket", "crashes")
        reads = self._redis.pipeline(transaction=False).hmget(job_key(wakeup.job_id), names)
        values, checkpoint_bytes = reads.strlen(job_key(wakeup.job_id, "checkpoint")).execute()
        stored = dict(zip(names, values, strict=True))
        if decode(stored["ticket"]) != wakeup.ticket:
            return None
        return Glance(job_from(stored), int(stored["crashes"]), checkpoint_bytes)

    def claim(self, wakeup: Wakeup) -> Claim | None:
        """None if the wake-up is out of date."""
        return self._take(wakeup.job_id, wakeup.ticket)

    def seize(self, job_id: str) -> Claim | None:
        """Take a job from its worker, in order to end it. None if it has ended.

        All who seize a job share one lease, so the first to finish does so for them all.
        """
        return self._take(job_id, _BY_FORCE, holder="seized")

    def reread(self, lease: Lease) -> Claim | None:
        """A held job as of its last commit. None if the lease is lost."""
        return self._take(lease.job_id, _NO_TICKET, lease.holder)

    def recall(self, job_id: str) -> Claim | None:
        """An ended job, with a lease that is good only for resuming it. None for any other."""
        return _claim(self._recall(job_id), _new_holder())

    def commit(self, lease: Lease, snapshot: Snapshot) -> None:
        self._store(lease, snapshot, "keep", self._lease_ms)

    def release(self, lease: Lease, snapshot: Snapshot, delay: float = 0) -> None:
        """Commit and let go. With a delay the sweeper wakes the job; without, the caller should."""
        self._store(lease, snapshot, "release", milliseconds(delay))

    def park(self, lease: Lease, snapshot: Snapshot, offer: Offer, longest: float) -> None:
        """Commit, put a batch on offer, and let go until it is told or `longest` seconds pass."""
        self._store(lease, snapshot, "park", milliseconds(longest), offer=offer)

    def finish(self, lease: Lease, snapshot: Snapshot, outcome: Outcome) -> None:
        self._store(lease, snapshot, "finish", self._retention_ms, outcome)

    def renew(self, leases: Sequence[Lease]) -> None:
        """Extend those that are held, and bring the standing of each up to date."""
        names = (item for each in leases for item in (each.job_id, each.holder, each.endings))
        sure_until = monotonic() + self._lease_seconds
        for lease, word in zip(leases, self._renew(self._lease_ms, *names), strict=True):
            lease.standing, lease.sure_until = Standing(word.decode()), sure_until

    def sweep(self) -> list[Wakeup]:
        """Wake-ups for overdue jobs: after a back-off, a lost message or a dead worker."""
        rows = self._sweep()
        return [Wakeup(job_id.decode(), ticket, queue.decode()) for job_id, ticket, queue in rows]

    def _take(self, job_id: str, ticket: int | str, holder: str = "") -> Claim | None:
        holder, sure_until = holder or _new_holder(), monotonic() + self._lease_seconds
        if claim := _claim(self._claim(job_id, holder, ticket, self._lease_ms), holder):
            claim.lease.sure_until = sure_until
        return claim

    def _store(
        self,
        lease: Lease,
        snapshot: Snapshot,
        step: str,
        ms: int,
        outcome: Outcome | None = None,
        offer: Offer | None = None,
    ) -> None:
        grows = (snapshot.checkpoint or snapshot.trace) and not outcome
        script = self._commit if grows else self._note
        if not script(
            *(lease.job_id, lease.holder, lease.ticket, step, ms),
            *(outcome.status if outcome else "", snapshot.checkpoint, snapshot.trace),
            *(
                orjson.dumps(snapshot.counts or {}),
                *(offer or Offer()),
                *_fields(snapshot, outcome),
            ),
        ):
            lease.standing = Standing.LOST
            raise LeaseLostError(lease.job_id)
        lease.ticket += 1


def _new_holder() -> str:
    return secrets.token_hex(8)


def _claim(answer: Any, holder: str) -> Claim | None:
    if not answer:
        return None
    elapsed_ms, flat, checkpoint = answer
    stored = by_name(flat)
    job = job_from(stored)
    return Claim(
        lease=Lease(job.id, holder, int(stored["ticket"]), int(stored["endings"])),
        job=job,
        checkpoint=checkpoint,
        callback=decode(stored["callback"]),
        memo=decode(stored.get("memo")) or {},
        visits=Visits(
            int(stored.get("asked_ms", 0)) / 1000,
            int(stored.get("lent_again", 0)),
            stored.get("complaint", b"").decode() or None,
        ),
        crashes=int(stored["crashes"]),
        seconds=elapsed_ms / 1000,
    )


def _fields(snapshot: Snapshot, outcome: Outcome | None) -> list[bytes | str]:
    fields = encode(progress=snapshot.progress)
    if snapshot.memo:
        fields += encode(memo=snapshot.memo)
    if outcome:
        error = outcome.error.document if outcome.error else None
        fields += encode(warnings=outcome.warnings, result=outcome.result, error=error)
        if outcome.front:
            fields += encode(front=outcome.front)
    return fields
