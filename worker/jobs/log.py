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

from pso.plan import Plan
from pso.trace import plain
from pso.types import Array, Document, Reading
from worker.jobs.connection import Script, job_key
from worker.jobs.record import Lease, Standing

NUMBER = np.dtype("<f8")
# So few at a time that the store is never held up for long, nor much memory taken.
_ROWS_PER_WRITE, _ROWS_PER_READ = 5000, 200


class Evaluation(NamedTuple):
    id: int
    reading: Reading  # with a number that is not finite for an invalid point
    point: Array


class Head:
    """A row begins with the id and the reading's numbers. The point's follow."""

    def __init__(self, width: int) -> None:
        self._layout = struct.Struct(f"<q{width}d")
        self.size = self._layout.size

    def numbers(self, row: bytes) -> tuple[Any, ...]:
        return self._layout.unpack_from(row)

    def pack(self, point_id: int, reading: Reading) -> bytes:
        return self._layout.pack(point_id, *reading if isinstance(reading, Sequence) else [reading])

    def unpack(self, row: bytes) -> tuple[int, Reading]:
        point_id, *numbers = self.numbers(row)
        return point_id, numbers if len(numbers) > 1 else numbers[0]


class EvaluationLog:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._record = Script(redis, "record", even_when_full=True)  # they are paid for

    def record(
        self, lease: Lease, evaluations: Sequence[Evaluation], start: int, width: int = 1
    ) -> dict[int, Reading]:
        """Store evaluations, and return the readings that stand from position `start` on, by id.

        They differ from those given if another worker's arrived first. Also updates the lease's
        standing, so that a cancelled job makes no further call.
        """
        head = Head(width)
        stood: dict[int, Reading] = {}
        for first in range(0, len(evaluations) or 1, _ROWS_PER_WRITE):
            some = evaluations[first : first + _ROWS_PER_WRITE]
            rows = (
                item for i, reading, x in some for item in (i, head.pack(i, reading) + packed(x))
            )
            unread = start + len(stood)
            standing, heads = self._record(
                lease.job_id, lease.holder, lease.endings, unread, head.size, *rows
            )
            lease.standing = Standing(standing.decode())
            stood.update(map(head.unpack, heads))
        return stood

    def look_up(self, job_id: str, fingerprints: list[str], width: int) -> list[Reading | None]:
        """The readings of a deterministic job's points; None for one that has none."""
        key, head, rows = job_key(job_id, "index"), Head(width), []
        for first in range(0, len(fingerprints), _ROWS_PER_WRITE):
            rows += self._redis.hmget(key, fingerprints[first : first + _ROWS_PER_WRITE])
        return [head.unpack(row)[1] if row else None for row in rows]

    def rows(
        self, job_id: str, plan: Plan, after: int = 0, count: int | None = None
    ) -> Iterator[Document]:
        """Rows for the job's owner, read a few at a time. Sequence numbers start at 1."""
        key = job_key(job_id, "log")
        stop = self._redis.llen(key) if count is None else after + count
        for first in range(after, stop, _ROWS_PER_READ):
            if not (rows := self._redis.lrange(key, first, min(first + _ROWS_PER_READ, stop) - 1)):
                return
            yield from _documents(rows, plan, first + 1)


def packed(points: Array) -> bytes:
    return points.astype(NUMBER, copy=False).tobytes()


def _documents(rows: list[bytes], plan: Plan, sequence: int) -> Iterator[Document]:
    outputs, head = plan.outputs, Head(plan.outputs.width)
    numbers = np.frombuffer(b"".join(row[head.size :] for row in rows), NUMBER)
    points = plan.notation.documents(numbers.reshape(len(rows), -1))
    for place, (row, point) in enumerate(zip(rows, points, strict=True)):
        point_id, *reading = head.numbers(row)
        value = _shown(reading[: outputs.objectives])
        yield {
            "sequence": sequence + place,
            "id": point_id,
            "point": point,
            "value": value[0] if value and outputs.objectives == 1 else value,
            "constraints": _shown(reading[outputs.objectives :]) if outputs.constraints else [],
        }


def _shown(numbers: list[float]) -> list[Any] | None:
    """Null for what is not finite. An invalid point keeps those of its numbers that are."""
    return list(map(plain, numbers)) if any(map(isfinite, numbers)) else None
