"""What owners do with their jobs: submit, read, list, resume and delete them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso import trace
from pso.study.design import ResolvedDefaults
from pso.types import Document
from worker.jobs.model import Job, Secrets
from worker.settings import Settings
from worker.store import encoding
from worker.store.connection import Script, job_key
from worker.store.encoding import JOB_FIELDS, LaterFormatError, decode, decode_hash, decode_job
from worker.store.leases import Lease

_PAGE_BYTES, _JOBS_PER_READ = 8 << 20, 25


class Idempotency(NamedTuple):
    key: str
    fingerprint: str  # a hash of the request's body


class KeyReusedError(Exception):
    """An idempotency key was used again with a different body."""


class StoreFullError(Exception):
    """What is left of the store's memory or disk is reserved for the jobs that it has accepted."""


class TooManyJobsError(Exception):
    """An owner has reached the limit on unfinished jobs."""

    def __init__(self, limit: int) -> None:
        super().__init__(f"You have {limit} unfinished jobs and studies, the most allowed.")


class Page(NamedTuple):
    jobs: list[Job]
    next: int | None


class JobStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._max_jobs = settings.max_unfinished_jobs
        self._submit, self._resume = Script(redis, "submit"), Script(redis, "resume")
        self._delete = Script(redis, "delete", allow_oom=True)

    def submit(
        self,
        job: Job,
        secrets: Secrets,
        idempotency: Idempotency | None = None,
        defaults: Sequence[ResolvedDefaults] = (),
    ) -> Job:
        """Store and return a job or study, or return the earlier one with this idempotency key."""
        labels = [f"label:{key}:{value}" for key, value in job.labels.items()]
        key, fingerprint = idempotency or ("", "")
        reply = self._submit(
            *(job.id, job.owner, job.collection, job.queue, self._max_jobs),
            orjson.dumps(["all", *labels]),
            key and _index_of(key),
            orjson.dumps([orjson.dumps(each._asdict()).decode() for each in defaults]),
            *("fingerprint", fingerprint, *encoding.initial_fields(job, secrets)),
        )
        stored = self._unless_rejected(reply)
        if stored["fingerprint"].decode() != fingerprint:
            raise KeyReusedError
        return decode_job(stored)

    def knows(self, owner: str, idempotency: Idempotency) -> bool:
        """Return whether one of this owner's jobs was submitted with this key."""
        return bool(self._redis.exists(f"pso:owner:{owner}:jobs:{_index_of(idempotency.key)}"))

    def resume(self, lease: Lease, job: Job, callback: Document | None) -> Job | None:
        """Queue an ended job again as `job`. Return None if another request changed it first."""
        reply = self._resume(*lease.fence, self._max_jobs, *encoding.queued_fields(job, callback))
        return decode_job(self._unless_rejected(reply)) if reply else None

    def get(self, job_id: str) -> Job | None:
        return _job(self._redis.hmget(job_key(job_id), JOB_FIELDS))

    def get_many(self, ids: Sequence[str]) -> list[Job | None]:
        return list(map(_job, self._read(ids)))

    def trace(self, job_id: str) -> trace.Table:
        return trace.unpack(self._redis.get(job_key(job_id, "trace")) or b"")

    def checkpoint(self, job_id: str, max_bytes: int) -> bytes | None:
        key = job_key(job_id, "checkpoint")
        return self._redis.get(key) if self._redis.strlen(key) <= max_bytes else None

    def front(self, job_id: str) -> list[Document] | None:
        front: list[Document] | None = decode(self._redis.hget(job_key(job_id), "front"))
        return front

    def delete(self, job_id: str) -> None:
        self._delete(job_id)

    def page(
        self,
        owner: str,
        limit: int,
        after: int | None = None,
        status: str | None = None,
        labels: Sequence[str] = (),
        collection: str = "jobs",
    ) -> Page:
        """List an owner's jobs that have this status and every `key:value` label, newest first."""
        names = [f"label:{label}" for label in labels] + ([f"status:{status}"] if status else [])
        indexes = [f"pso:owner:{owner}:{collection}:{name}" for name in names or ["all"]]
        found = list(islice(self._intersection(indexes, after, limit + 1), limit + 1))
        rows = self._read_page([job_id.decode() for job_id, _ in found[:limit]])
        jobs = []
        for row in rows:
            with suppress(LaterFormatError):
                # A job may have been deleted, or changed its status, since the index was read.
                if (job := _job(row)) and status in (None, job.status):
                    jobs.append(job)
        return Page(jobs, int(found[len(rows) - 1][1]) if len(found) > len(rows) else None)

    def _read_page(self, ids: list[str]) -> list[list[bytes]]:
        """Read the fields of these jobs in order, and stop early once they fill a page."""
        rows: list[list[bytes]] = []
        size = 0
        while len(rows) < len(ids) and size < _PAGE_BYTES:
            for row in self._read(ids[len(rows) : len(rows) + _JOBS_PER_READ]):
                rows.append(row)
                size += sum(map(len, filter(None, row)))
        return rows

    def _read(self, ids: Sequence[str]) -> list[list[bytes]]:
        reads = self._redis.pipeline(transaction=False)
        for job_id in ids:
            reads.hmget(job_key(job_id), JOB_FIELDS)
        return list(reads.execute())

    def _unless_rejected(self, reply: Any) -> dict[str, bytes]:
        if reply in (b"store_full", b"disk_full"):
            raise StoreFullError("disk" if reply == b"disk_full" else "memory")
        if reply == b"too_many_jobs":
            raise TooManyJobsError(self._max_jobs)
        return decode_hash(reply)

    def _intersection(
        self, indexes: list[str], below: float | None, chunk: int
    ) -> Iterator[tuple[bytes, float]]:
        """Yield the id and number of each job that is in all indexes, highest number first."""
        smallest, *others = sorted(indexes, key=self._redis.zcard)
        while entries := self._redis.zrevrangebyscore(
            smallest, "+inf" if below is None else f"({below}", "-inf", 0, chunk, withscores=True
        ):
            below, ids = entries[-1][1], [job_id for job_id, _ in entries]
            numbers = [self._redis.zmscore(index, ids) for index in others]
            for entry, *elsewhere in zip(entries, *numbers, strict=True):
                if all(elsewhere):
                    yield entry


def _index_of(idempotency_key: str) -> str:
    return f"key:{sha256(idempotency_key.encode()).hexdigest()}"


def _job(values: list[bytes]) -> Job | None:
    return decode_job(dict(zip(JOB_FIELDS, values, strict=True))) if values[0] else None
