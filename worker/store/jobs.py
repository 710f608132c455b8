"""What owners do with their jobs: submit, read, list, resume and delete them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from secrets import token_hex
from typing import Any, NamedTuple
from unicodedata import normalize

import orjson
from redis import Redis

from pso import trace
from pso.study.design import ResolvedDefaults
from pso.types import Document
from worker.jobs.model import AdvanceTask, Job, Secrets
from worker.settings import Settings
from worker.store import encoding
from worker.store.connection import Script, job_key
from worker.store.encoding import JOB_FIELDS, LaterFormatError, decode, decode_hash, decode_job
from worker.store.leases import Claim, Lease

_PAGE_BYTES, _JOBS_PER_READ, _NAMES_PER_READ = 8 << 20, 25, 500
_Entry = tuple[bytes, float]  # of an index: a job's id and its number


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


class Updated(NamedTuple):
    job: Job
    task: AdvanceTask | None  # the caller must send it


class JobStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._max_jobs = settings.max_unfinished_jobs
        self._submit, self._resume = Script(redis, "submit"), Script(redis, "resume")
        self._update = Script(redis, "update", allow_oom=True)
        self._delete = Script(redis, "delete", allow_oom=True)
        self._elapsed = Script(redis, "elapsed", allow_oom=True)
        self._adopt = Script(redis, "adopt", allow_oom=True)

    def submit(
        self,
        job: Job,
        secrets: Secrets,
        idempotency: Idempotency | None = None,
        defaults: Sequence[ResolvedDefaults] = (),
    ) -> Job:
        """Store and return a job or study, or return the earlier one with this idempotency key."""
        key, fingerprint = idempotency or ("", "")
        reply = self._submit(
            *(job.id, job.owner, job.collection, job.queue, self._max_jobs),
            _indexes(job),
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
        fields = encoding.queued_fields(job, callback)
        reply = self._resume(*lease.fence, job.updates, self._max_jobs, *fields)
        return decode_job(self._unless_rejected(reply)) if reply else None

    def update(self, claim: Claim, job: Job, callback: Document | None) -> Updated | None:
        """Store a job as `job`. Return None if it has been updated or has ended since the claim."""
        fields, affects = encoding.encode(name=job.name, request=job.request), "nothing"
        settings = {"name": None, "labels": None}
        if callback != claim.callback or job.request | settings != claim.job.request | settings:
            fields += encoding.plan_fields(job, callback)
            affects = "run" if callback == claim.callback else "calls"
        reply = self._update(job.id, token_hex(8), job.updates, affects, _indexes(job), *fields)
        if not reply:
            return None
        stored, token = reply
        return Updated(decode_job(decode_hash(stored)), None if token is None else job.task(token))

    def get(self, job_id: str) -> Job | None:
        return _job(self._redis.hmget(job_key(job_id), JOB_FIELDS))

    def get_many(self, ids: Sequence[str]) -> list[Job | None]:
        return list(map(_job, self._read(ids)))

    def seconds_run(self, job_id: str) -> float:
        """Return the time that `max_seconds` counts. That between an end and a resume is not."""
        return int(self._elapsed(job_id)) / 1000

    def trace(self, job_id: str) -> trace.Table:
        return trace.unpack(self.packed_trace(job_id))

    def packed_trace(self, job_id: str) -> bytes:
        return self._redis.get(job_key(job_id, "trace")) or b""

    def checkpoint(self, job_id: str) -> bytes | None:
        checkpoint: bytes | None = self._redis.get(job_key(job_id, "checkpoint"))
        return checkpoint

    def checkpoint_bytes(self, job_id: str) -> int:
        return int(self._redis.strlen(job_key(job_id, "checkpoint")))

    def front(self, job_id: str) -> list[Document] | None:
        front: list[Document] | None = decode(self._redis.hget(job_key(job_id), "front"))
        return front

    def delete(self, job_id: str) -> None:
        self._delete(job_id)

    def adopt_anonymous(self, owner: str) -> int:
        """Give an owner the jobs and studies that have none, and return how many there were."""
        return sum(iter(lambda: int(self._adopt(owner, _JOBS_PER_READ)), 0))

    def page(
        self,
        owner: str,
        limit: int,
        after: int | None = None,
        status: str | None = None,
        labels: Sequence[str] = (),
        collection: str = "jobs",
        search: str | None = None,
        where: Callable[[Job], bool] | None = None,
    ) -> Page:
        """List an owner's jobs, newest first.

        They have this status, every `key:value` label, and the `search` text in their name. They
        also meet the condition `where`, which is slower, because it reads whole jobs.
        """
        names = [f"label:{label}" for label in labels] + ([f"status:{status}"] if status else [])
        indexes = [f"pso:owner:{owner}:{collection}:{name}" for name in names or ["all"]]
        chunk = _NAMES_PER_READ if search or where else limit + 1
        entries = self._intersection(indexes, after, chunk)
        entries = self._named(entries, search) if search else entries
        found = list(islice(self._meeting(entries, where) if where else entries, limit + 1))
        rows = self._read_page([job_id.decode() for job_id, _ in found[:limit]])
        jobs = []
        for row in rows:
            with suppress(LaterFormatError):
                # A job may have been deleted, or changed its status, since the index was read.
                if (job := _job(row)) and status in (None, job.status):
                    jobs.append(job)
        return Page(jobs, int(found[len(rows) - 1][1]) if len(found) > len(rows) else None)

    def has_label(self, owner: str, label: str) -> bool:
        indexes = (f"pso:owner:{owner}:{each}:label:{label}" for each in ("jobs", "studies"))
        return bool(self._redis.exists(*indexes))

    def _named(self, entries: Iterator[_Entry], search: str) -> Iterator[_Entry]:
        wanted = caseless(search.strip())
        while chunk := list(islice(entries, _NAMES_PER_READ)):
            reads = self._redis.pipeline(transaction=False)
            for job_id, _ in chunk:
                reads.hget(job_key(job_id.decode()), "name")
            for entry, stored in zip(chunk, reads.execute(), strict=True):
                name = decode(stored) if stored else self._name_in_request(entry[0].decode())
                if wanted in caseless(name or ""):
                    yield entry

    def _meeting(self, entries: Iterator[_Entry], where: Callable[[Job], bool]) -> Iterator[_Entry]:
        while chunk := list(islice(entries, _JOBS_PER_READ)):
            rows = self._read([job_id.decode() for job_id, _ in chunk])
            for entry, row in zip(chunk, rows, strict=True):
                with suppress(LaterFormatError):
                    if (job := _job(row)) and where(job):
                        yield entry

    def _name_in_request(self, job_id: str) -> Any:
        """Before format 3, a job's hash had no field for its name."""
        return (decode(self._redis.hget(job_key(job_id), "request")) or {}).get("name")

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
        raise_if_full(reply)
        if reply == b"too_many_jobs":
            raise TooManyJobsError(self._max_jobs)
        return decode_hash(reply)

    def _intersection(
        self, indexes: list[str], below: float | None, chunk: int
    ) -> Iterator[_Entry]:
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


def raise_if_full(reply: Any) -> None:
    """Raise StoreFullError if a script has replied that it has no room."""
    if reply in (b"store_full", b"disk_full"):
        raise StoreFullError("disk" if reply == b"disk_full" else "memory")


def _indexes(job: Job) -> bytes:
    return orjson.dumps(["all", *(f"label:{key}:{value}" for key, value in job.labels.items())])


def caseless(text: str) -> str:
    return normalize("NFKC", text).casefold()


def _index_of(idempotency_key: str) -> str:
    return f"key:{sha256(idempotency_key.encode()).hexdigest()}"


def _job(values: list[bytes]) -> Job | None:
    return decode_job(dict(zip(JOB_FIELDS, values, strict=True))) if values[0] else None
