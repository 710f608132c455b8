"""The evaluations that a job has paid for, in order of arrival.

A batch opens only when the one before it is complete. So a job that has counted n evaluations
finds the replies to its open batch from position n on.
"""

import struct
from collections.abc import Iterable, Iterator
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.types import Array, Document
from worker.jobs.connection import Script, job_key
from worker.jobs.record import Lease, Standing

_HEAD = struct.Struct("<qd")  # id and value; the point's coordinates follow
_COORDINATE = np.dtype("<f8")
_ROWS_PER_READ = 1000


class Evaluation(NamedTuple):
    id: int
    value: float  # not finite for an invalid point
    point: Array


class EvaluationLog:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._record = Script(redis, "record")

    def record(
        self, lease: Lease, evaluations: Iterable[Evaluation], start: int
    ) -> dict[int, float]:
        """Store evaluations, and return the values that stand from position `start` on, by id.

        They differ from those given if another worker's arrived first. Also updates the lease's
        standing, so that a cancelled job makes no further call.
        """
        rows = (item for evaluation in evaluations for item in (evaluation.id, _pack(evaluation)))
        standing, heads = self._record(lease.job_id, lease.holder, start, _HEAD.size, *rows)
        lease.standing = Standing(standing.decode())
        return dict(map(_HEAD.unpack, heads))

    def rows(self, job_id: str, after: int = 0, count: int | None = None) -> Iterator[Document]:
        """Rows for the job's owner, read a few at a time. Sequence numbers start at 1."""
        key = job_key(job_id, "log")
        stop = self._redis.llen(key) if count is None else after + count
        for first in range(after, stop, _ROWS_PER_READ):
            packed = self._redis.lrange(key, first, min(first + _ROWS_PER_READ, stop) - 1)
            yield from (_row(sequence, row) for sequence, row in enumerate(packed, first + 1))


def _pack(evaluation: Evaluation) -> bytes:
    point = evaluation.point.astype(_COORDINATE, copy=False)
    return _HEAD.pack(evaluation.id, evaluation.value) + point.tobytes()


def _row(sequence: int, packed: bytes) -> Document:
    point_id, value = _HEAD.unpack_from(packed)
    return {
        "sequence": sequence,
        "id": point_id,
        "point": np.frombuffer(packed, _COORDINATE, offset=_HEAD.size).tolist(),
        "value": value if isfinite(value) else None,
        "constraints": [],
    }
