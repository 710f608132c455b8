"""The points that a job has out with its evaluators now."""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.types import Array
from worker.jobs.model import EXTERNAL, Job
from worker.store.connection import Script, job_key
from worker.store.leases import Lease
from worker.store.rows import NUMBER

_MAX_ROWS, _MAX_NUMBERS = 10_000, 200_000
_TIME = struct.Struct("<q")


class PointOut(NamedTuple):
    id: int
    milliseconds: int  # when it was sent, on the store's clock. A worker reports how long ago.
    attempts: int
    point: Array


def max_rows(dimensions: int) -> int:
    return max(min(_MAX_ROWS, _MAX_NUMBERS // dimensions), 1)


class PendingStore:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._report = Script(redis, "report_calls", allow_oom=True)
        self._leased = Script(redis, "external_pending")

    def report_calls(self, lease: Lease, points: Iterable[PointOut]) -> None:
        rows = (np.array([*each[:-1], *each.point], NUMBER).tobytes() for each in points)
        self._report(*lease.identity, b"".join(rows))

    def read(self, job: Job) -> list[PointOut]:
        if not job.kind.has_evaluator or (job.ended and job.kind is not EXTERNAL):
            return []
        rows = self._read_leases(job) if job.kind is EXTERNAL else self._read_calls(job)
        return sorted(rows, key=lambda row: row.id)

    def _read_leases(self, job: Job) -> list[PointOut]:
        rows = self._leased(job.id, max_rows(job.problem.dimensions), int(job.ended))
        return [PointOut(*row[:-1], np.frombuffer(row[-1], NUMBER)) for row in rows]  # type: ignore[call-arg]

    def _read_calls(self, job: Job) -> list[PointOut]:
        """A worker reports only now and then, so some of these points have their values by now."""
        if not (report := self._redis.get(job_key(job.id, "calls"))):
            return []
        (reported_at,) = _TIME.unpack_from(report)
        numbers = np.frombuffer(report, NUMBER, offset=_TIME.size)
        rows = [
            PointOut(int(row[0]), reported_at - int(row[1]), int(row[2]), row[3:])
            for row in numbers.reshape(-1, 3 + job.problem.dimensions)
        ]
        bits = self._redis.pipeline(transaction=False)
        for row in rows:
            bits.getbit(job_key(job.id, "answered"), row.id)
        return [row for row, is_logged in zip(rows, bits.execute(), strict=True) if not is_logged]
