"""Jobs as their owners see them: submit, read, list and delete."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from itertools import islice
from typing import Any, NamedTuple

import orjson
from redis import Redis

from pso import trace
from pso.types import Document
from worker.jobs.connection import Script, job_key
from worker.jobs.encoding import FORMAT, JOB_FIELDS, by_name, decode, encode, job_from
from worker.jobs.record import Job


class Idempotency(NamedTuple):
    key: str
    fingerprint: str  # of the request's body


class KeyReusedError(Exception):
    """An idempotency key came back with a different body."""


class Page(NamedTuple):
    jobs: list[Job]
    next: int | None


class JobStore:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._submit, self._delete = Script(redis, "submit"), Script(redis, "delete")

    def submit(
        self, job: Job, callback: Document | None = None, idempotency: Idempotency | None = None
    ) -> Job:
        """Store a queued job. Returns it, or the earlier job with this idempotency key."""
        labels = [f"label:{key}:{value}" for key, value in job.request["labels"].items()]
        key, fingerprint = idempotency or ("", "")
        fields = encode(
            format=FORMAT,
            request=job.request,
            default_budget=job.default_budget,
            warnings=job.warnings,
            progress=job.progress,
            callback=callback,
        )
        stored = by_name(
            self._submit(
                *(job.id, job.owner, orjson.dumps(["all", *labels])),
                key and f"key:jobs:{sha256(key.encode()).hexdigest()}",
                *("queue", job.queue, "fingerprint", fingerprint, *fields),
            )
        )
        if stored["fingerprint"].decode() != fingerprint:
            raise KeyReusedError
        return job_from(stored)

    def get(self, job_id: str) -> Job | None:
        return _job(self._redis.hmget(job_key(job_id), JOB_FIELDS))

    def trace(self, job_id: str) -> trace.Table:
        return trace.unpack(self._redis.get(job_key(job_id, "trace")) or b"")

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
    ) -> Page:
        """An owner's jobs, newest first, that have this status and every `key:value` label."""
        names = [f"label:{label}" for label in labels] + ([f"status:{status}"] if status else [])
        indexes = [f"pso:owner:{owner}:{name}" for name in names or ["all"]]
        found = list(islice(self._in_all(indexes, after, limit + 1), limit + 1))
        reads = self._redis.pipeline(transaction=False)
        for job_id, _ in found[:limit]:
            reads.hmget(job_key(job_id.decode()), JOB_FIELDS)
        # A job may have gone, or moved on, since the index was read.
        jobs = [job for job in map(_job, reads.execute()) if job and status in (None, job.status)]
        return Page(jobs, int(found[limit - 1][1]) if len(found) > limit else None)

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


def _job(values: list[bytes]) -> Job | None:
    return job_from(dict(zip(JOB_FIELDS, values, strict=True))) if values[0] else None
