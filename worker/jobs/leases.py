"""Jobs as workers see them: claim, commit, and let go.

Claim, commit and expiry each raise a job's ticket. So a repeated wake-up, or a commit from a
worker that was given up for dead, carries an old ticket and does nothing.
"""

import secrets
from collections.abc import Sequence
from math import ceil

from redis import Redis

from worker.jobs.connection import Script
from worker.jobs.encoding import by_name, decode, encode, job_from
from worker.jobs.record import Claim, Lease, Outcome, Snapshot, Standing, Wakeup
from worker.jobs.settings import Settings

# In place of a ticket: one that always fits, and one that never does.
_BY_FORCE, _NO_TICKET = "", -1


class LeaseLostError(Exception):
    """The job was taken over, cancelled or deleted. Nothing was stored."""


class Leases:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._lease_ms = _ms(settings.lease_seconds)
        self._retention_ms = _ms(settings.retention_days * 86_400)
        self._claim, self._commit = Script(redis, "claim"), Script(redis, "commit")
        self._renew, self._sweep = Script(redis, "renew"), Script(redis, "sweep")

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

    def commit(self, lease: Lease, snapshot: Snapshot) -> None:
        self._store(lease, snapshot, "keep", self._lease_ms)

    def release(self, lease: Lease, snapshot: Snapshot, delay: float = 0) -> None:
        """Commit and let go. With a delay the sweeper wakes the job; without, the caller should."""
        self._store(lease, snapshot, "release", _ms(delay))

    def finish(self, lease: Lease, snapshot: Snapshot, outcome: Outcome) -> None:
        self._store(lease, snapshot, "finish", self._retention_ms, outcome)

    def renew(self, leases: Sequence[Lease]) -> list[Standing]:
        pairs = (item for lease in leases for item in (lease.job_id, lease.holder))
        return [Standing(word.decode()) for word in self._renew(self._lease_ms, *pairs)]

    def sweep(self, *, reclaim: bool = True) -> list[Wakeup]:
        """Wake-ups for overdue jobs; with `reclaim`, also for those whose lease has run out."""
        rows = self._sweep(int(reclaim))
        return [Wakeup(job_id.decode(), ticket, queue.decode()) for job_id, ticket, queue in rows]

    def _take(self, job_id: str, ticket: int | str, holder: str = "") -> Claim | None:
        holder = holder or secrets.token_hex(8)
        answer = self._claim(job_id, holder, ticket, self._lease_ms)
        if not answer:
            return None
        now, flat, checkpoint = answer
        stored = by_name(flat)
        return Claim(
            lease=Lease(job_id, holder, int(stored["ticket"])),
            job=job_from(stored),
            checkpoint=checkpoint,
            callback=decode(stored["callback"]),
            memo=decode(stored.get("memo")) or {},
            crashes=int(stored["crashes"]),
            now=now,
        )

    def _store(
        self, lease: Lease, snapshot: Snapshot, step: str, ms: int, outcome: Outcome | None = None
    ) -> None:
        fields = encode(progress=snapshot.progress)
        if snapshot.memo:
            fields += encode(memo=snapshot.memo)
        if outcome:
            error = outcome.error.document if outcome.error else None
            fields += encode(warnings=outcome.warnings, result=outcome.result, error=error)
            if outcome.front:
                fields += encode(front=outcome.front)
        if not self._commit(
            *(lease.job_id, lease.holder, lease.ticket, step, ms),
            *(outcome.status if outcome else "", snapshot.checkpoint, snapshot.trace, *fields),
        ):
            raise LeaseLostError(lease.job_id)
        lease.ticket += 1


def _ms(seconds: float) -> int:
    return ceil(seconds * 1000)
