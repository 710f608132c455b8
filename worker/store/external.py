"""The store's side of ask and tell, by which evaluators work on an external job.

The worker stores the pending points and releases the job. Each point is leased with a TTL, and is
leased again if that expires. The observation that completes a batch queues the job's task, and so
does every observation of a parallel job.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.algorithms.base import MAX_BATCH_CELLS
from pso.problem.replies import Reply
from pso.schema.views import DEFAULT_LEASE_SECONDS
from pso.types import Array
from worker.jobs.model import AdvanceTask, Job
from worker.settings import Settings
from worker.store.connection import Script, job_key, milliseconds
from worker.store.evaluations import flattened, max_info_bytes
from worker.store.rows import NUMBER, RowHeader, packed

MAX_DISCARDS = 1000  # Every checkpoint holds the discarded points.
_HOLD_SECONDS = 1000 * 365 * 86_400


class PointLease(NamedTuple):
    status: str  # the status of the job
    ids: list[int]
    points: Array
    out: int  # how many of the job's points are leased now, these included
    ever_leased: int


class Receipt(NamedTuple):
    accepted: list[int]
    ignored: list[int]
    task: AdvanceTask | None = None  # the caller must send it
    points: dict[int, Array] | None = None  # of a tell: the accepted ones, by their place in it


class ExternalPointStore:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        # An ask that finds no point is recorded only this often, as each write syncs to disk.
        self._activity_ms = milliseconds(min(settings.retention.idle_seconds / 1000, 3600))
        # Pending batches can be finished even when the store is full.
        self._ask = Script(redis, "external_ask", allow_oom=True)
        self._tell = Script(redis, "external_tell", allow_oom=True)
        self._renew = Script(redis, "external_renew", allow_oom=True)
        self._note_moved = Script(redis, "note_moved_points", allow_oom=True)
        self._max_info_bytes = max_info_bytes(settings)
        self._release = Script(redis, "external_release", allow_oom=True)
        self._discard = Script(redis, "external_discard", allow_oom=True)

    def lease(
        self, job: Job, count: int, seconds: float, keep_alive: bool, hold: bool
    ) -> PointLease | None:
        """Lease up to `count` pending points. Return None if the job no longer exists."""
        ttl_ms = milliseconds(_HOLD_SECONDS if hold else min(seconds, _longest_lease(job)))
        reply = self._ask(job.id, count, ttl_ms, self._activity_ms, int(keep_alive), int(hold))
        if not reply:
            return None
        status, ids, numbers, *counts = reply
        points = np.frombuffer(numbers, NUMBER).reshape(len(ids), job.problem.dimensions)
        return PointLease(status.decode(), ids, points, *counts)

    def tell(
        self,
        job: Job,
        ids: list[int],
        reply: Reply,
        error: str,
        folders: list[str],
        as_made: Array | None = None,
    ) -> Receipt:
        """Log the first observation of each leased point. `error` says why some are invalid.

        `as_made` holds the points to log in place of those that were handed out.
        """
        header, is_valid = RowHeader(job.problem.outputs.width), job.problem.outputs.is_valid
        made = [b""] * len(ids) if as_made is None else map(packed, as_made)
        rows = flattened(
            (i, header.pack(i, y), info, folder, int(bool(error) and not is_valid(y)), x)
            for i, y, info, folder, x in zip(ids, *reply, folders, made, strict=True)
        )
        points, fencing_token = self._tell(job.id, error, self._max_info_bytes, *rows)
        accepted = {row: np.frombuffer(point, NUMBER) for row, point in enumerate(points) if point}
        task = job.task(fencing_token) if fencing_token else None
        return _receipt(ids, points)._replace(task=task, points=accepted)

    def note_moved_points(self, job: Job) -> None:
        self._note_moved(job.id)

    def renew(self, job: Job, ids: list[int]) -> Receipt:
        longest = _longest_lease(job)
        # Earlier releases did not store `lease_given`, but any value except the default was given.
        is_given = job.lease_given or longest != DEFAULT_LEASE_SECONDS
        return _receipt(ids, self._renew(job.id, milliseconds(longest), int(is_given), *ids))

    def release(self, job: Job, ids: list[int]) -> Receipt:
        """End the leases of these points, so that they can be leased again."""
        return _receipt(ids, self._release(job.id, *ids))

    def discard(self, job: Job, ids: list[int]) -> Receipt | None:
        """Close these ids with no value. Return None if the job may not discard so many."""
        if not (reply := self._discard(job.id, max_discards(job), *ids)):
            return None
        closed, token = reply
        return _receipt(ids, closed)._replace(task=None if token is None else job.task(token))

    def discarded_since(self, job: Job, start: int) -> list[int]:
        """Return the discarded ids from this index on, as far as `job` counts them."""
        if start >= job.discarded:
            return []
        ids = self._redis.lrange(job_key(job.id, "discarded"), start, job.discarded - 1)
        return list(map(int, ids))


def max_discards(job: Job) -> int:
    return min(MAX_DISCARDS, MAX_BATCH_CELLS // job.problem.dimensions)


def _longest_lease(job: Job) -> float:
    assert job.plan.request.problem.external, "only an external job leases its points"
    return job.plan.request.problem.external.lease_seconds


def _receipt(ids: list[int], accepted: Sequence[object]) -> Receipt:
    pairs = list(zip(ids, accepted, strict=True))
    return Receipt([i for i, ok in pairs if ok], [i for i, ok in pairs if not ok])
