"""The evaluations that a job has paid for, in order of arrival.

A batch opens only when the one before it is complete. So a job that has counted n evaluations
finds the replies to its open batch from position n on.
"""

import struct
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.trace import plain
from pso.types import Array, Document, Value
from worker.jobs.connection import Script, job_key
from worker.jobs.record import Lease, Standing

_NUMBER = np.dtype("<f8")
# So few at a time that the store is never held up for long, nor much memory taken.
_ROWS_PER_WRITE, _ROWS_PER_READ = 5000, 200


class Evaluation(NamedTuple):
    id: int
    value: Value  # with a number that is not finite for an invalid point
    point: Array


class EvaluationLog:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._record = Script(redis, "record", even_when_full=True)  # they are paid for

    def record(
        self, lease: Lease, evaluations: Sequence[Evaluation], start: int, objectives: int = 1
    ) -> dict[int, Value]:
        """Store evaluations, and return the values that stand from position `start` on, by id.

        They differ from those given if another worker's arrived first. Also updates the lease's
        standing, so that a cancelled job makes no further call.
        """
        head = _head(objectives)
        stood: dict[int, Value] = {}
        for first in range(0, len(evaluations) or 1, _ROWS_PER_WRITE):
            some = evaluations[first : first + _ROWS_PER_WRITE]
            rows = (item for each in some for item in (each.id, _pack(each, head)))
            unread = start + len(stood)
            standing, heads = self._record(
                lease.job_id, lease.holder, lease.endings, unread, head.size, *rows
            )
            lease.standing = Standing(standing.decode())
            stood.update(_unpack(row, head) for row in heads)
        return stood

    def rows(
        self, job_id: str, objectives: int = 1, after: int = 0, count: int | None = None
    ) -> Iterator[Document]:
        """Rows for the job's owner, read a few at a time. Sequence numbers start at 1."""
        key, head = job_key(job_id, "log"), _head(objectives)
        stop = self._redis.llen(key) if count is None else after + count
        for first in range(after, stop, _ROWS_PER_READ):
            packed = self._redis.lrange(key, first, min(first + _ROWS_PER_READ, stop) - 1)
            yield from (_row(sequence, row, head) for sequence, row in enumerate(packed, first + 1))


def _head(objectives: int) -> struct.Struct:
    """A row begins with the id and a value per objective. The point's coordinates follow."""
    return struct.Struct(f"<q{objectives}d")


def _pack(evaluation: Evaluation, head: struct.Struct) -> bytes:
    point_id, value, point = evaluation
    numbers = value if isinstance(value, Sequence) else [value]
    return head.pack(point_id, *numbers) + point.astype(_NUMBER, copy=False).tobytes()


def _unpack(packed: bytes, head: struct.Struct) -> tuple[int, Value]:
    point_id, *numbers = head.unpack_from(packed)
    return point_id, numbers if len(numbers) > 1 else numbers[0]


def _row(sequence: int, packed: bytes, head: struct.Struct) -> Document:
    point_id, value = _unpack(packed, head)
    return {
        "sequence": sequence,
        "id": point_id,
        "point": np.frombuffer(packed, _NUMBER, offset=head.size).tolist(),
        "value": _shown(value),
        "constraints": [],
    }


def _shown(value: Value) -> object:
    """Null for what is not finite. An invalid point keeps those of its numbers that are."""
    if not isinstance(value, Sequence):
        return plain(value)
    return list(map(plain, value)) if any(map(isfinite, value)) else None
