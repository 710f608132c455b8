"""Jobs as their owners see them: submit, read, list, resume and delete."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso import trace
from pso.study.design import Cell
from pso.types import Document
from worker.jobs.connection import Script, job_key
from worker.jobs.encoding import (
    JOB_FIELDS,
    LaterFormatError,
    by_name,
    decode,
    first_fields,
    job_from,
    queued_fields,
)
from worker.jobs.record import Job, Lease, Secrets
from worker.jobs.settings import Settings

_PAGE_BYTES, _JOBS_PER_READ = 8 << 20, 25


class Idempotency(NamedTuple):
    key: str
    fingerprint: str  # of the request's body


class KeyReusedError(Exception):
    """An idempotency key came back with a different body."""


class StoreFullError(Exception):
    """The room that is left is kept for the jobs that were already accepted."""


class TooManyJobsError(Exception):
    """An owner has as many unfinished jobs as it may."""

    def __init__(self, most: int) -> None:
        super().__init__(f"You have {most} unfinished jobs and studies, the most allowed.")


class Page(NamedTuple):
    jobs: list[Job]
    next: int | None


class JobStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._most_jobs = settings.max_unfinished_jobs
        self._submit, self._resume = Script(redis, "submit"), Script(redis, "resume")
        self._delete = Script(redis, "delete", even_when_full=True)

    def submit(
        self,
        job: Job,
        secrets: Secrets,
        idempotency: Idempotency | None = None,
        cells: Sequence[Cell] = (),
    ) -> Job:
        """Store a queued job or study. Returns it, or the earlier one with this idempotency key."""
        labels = [f"label:{key}:{value}" for key, value in job.request["labels"].items()]
        key, fingerprint = idempotency or ("", "")
        stored = self._accepted(
            self._submit(
                *(job.id, job.owner, job.shelf, job.queue, self._most_jobs),
                orjson.dumps(["all", *labels]),
                key and f"key:{sha256(key.encode()).hexdigest()}",
                orjson.dumps([orjson.dumps(cell._asdict()).decode() for cell in cells]),
                *("fingerprint", fingerprint, *first_fields(job, secrets)),
            )
        )
        if stored["fingerprint"].decode() != fingerprint:
            raise KeyReusedError
        return job_from(stored)

    def resume(self, lease: Lease, job: Job, callback: Document | None) -> Job | None:
        """Queue a recalled job again, as `job`. None if another request got to it first."""
        answer = self._resume(
            job.id, lease.holder, lease.ticket, self._most_jobs, *queued_fields(job, callback)
        )
        return job_from(self._accepted(answer)) if answer else None

    def get(self, job_id: str) -> Job | None:
        return _job(self._redis.hmget(job_key(job_id), JOB_FIELDS))

    def get_many(self, ids: Sequence[str]) -> list[Job | None]:
        return list(map(_job, self._read(ids)))

    def trace(self, job_id: str) -> trace.Table:
        return trace.unpack(self._redis.get(job_key(job_id, "trace")) or b"")

    def checkpoint(self, job_id: str, most_bytes: int) -> bytes | None:
        key = job_key(job_id, "checkpoint")
        return self._redis.get(key) if self._redis.strlen(key) <= most_bytes else None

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
        shelf: str = "jobs",
    ) -> Page:
        """An owner's jobs, newest first, that have this status and every `key:value` label."""
        names = [f"label:{label}" for label in labels] + ([f"status:{status}"] if status else [])
        indexes = [f"pso:owner:{owner}:{shelf}:{name}" for name in names or ["all"]]
        found = list(islice(self._in_all(indexes, after, limit + 1), limit + 1))
        rows = self._read_some([job_id.decode() for job_id, _ in found[:limit]])
        # A job may have gone, or moved on, since the index was read.
        jobs = [job for job in _readable(rows) if status in (None, job.status)]
        return Page(jobs, int(found[len(rows) - 1][1]) if len(found) > len(rows) else None)

    def _read_some(self, ids: list[str]) -> list[list[bytes]]:
        """The fields of each job, or of only the first ones if those are large."""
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

    def _accepted(self, answer: Any) -> dict[str, bytes]:
        if answer == b"full":
            raise StoreFullError
        if answer == b"crowded":
            raise TooManyJobsError(self._most_jobs)
        return by_name(answer)

    def _in_all(
        self, indexes: list[str], below: float | None, chunk: int
    ) -> Iterator[tuple[bytes, float]]:
        """The ids and numbers that are in every index, by walking the smallest downwards."""
        smallest, *others = sorted(indexes, key=self._redis.zcard)
        while entries := self._redis.zrevrangebyscore(
            smallest, "+inf" if below is None else f"({below}", "-inf", 0, chunk, withscores=True
        ):
            below, ids = entries[-1][1], [job_id for job_id, _ in entries]
            numbers = [self._redis.zmscore(index, ids) for index in others]
            for entry, *elsewhere in zip(entries, *numbers, strict=True):
                if all(elsewhere):
                    yield entry


def _readable(rows: list[list[bytes]]) -> Iterator[Job]:
    for values in rows:
        with suppress(LaterFormatError):
            if job := _job(values):
                yield job


def _job(values: list[bytes]) -> Job | None:
    return job_from(dict(zip(JOB_FIELDS, values, strict=True))) if values[0] else None
