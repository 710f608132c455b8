"""The evaluation log: every observation that a job's evaluator has returned, in order of arrival.

A parallel job counts them in that order, and any other job proposes a batch only when the last one
is complete. So a job that has counted n evaluations finds the others in the log from index n on.
"""

import struct
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.run.plan import Plan
from pso.trace import plain
from pso.types import Array, Document, Observation
from worker.store.connection import Script, job_key
from worker.store.leases import Lease, LeaseState

NUMBER = np.dtype("<f8")
# Small chunks keep one command from blocking the store for long or taking much memory.
_ROWS_PER_WRITE, _ROWS_PER_READ = 5000, 200


class Evaluation(NamedTuple):
    id: int
    observation: Observation  # for an invalid point, at least one of its numbers is not finite
    point: Array


class RowHeader:
    """The start of a log row: the point's id and its observation. The coordinates follow it."""

    def __init__(self, width: int) -> None:
        self._layout = struct.Struct(f"<q{width}d")
        self.size = self._layout.size

    def numbers(self, row: bytes) -> tuple[Any, ...]:
        return self._layout.unpack_from(row)

    def pack(self, point_id: int, observation: Observation) -> bytes:
        numbers = observation if isinstance(observation, Sequence) else [observation]
        return self._layout.pack(point_id, *numbers)

    def unpack(self, row: bytes) -> tuple[int, Observation]:
        point_id, *numbers = self.numbers(row)
        return point_id, numbers if len(numbers) > 1 else numbers[0]


class EvaluationLog:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._record = Script(redis, "log_evaluations", allow_oom=True)  # too costly to lose

    def record(
        self, lease: Lease, evaluations: Sequence[Evaluation], start: int, width: int = 1
    ) -> dict[int, Observation]:
        """Log evaluations, and return the logged observations from index `start` on, by id.

        Those differ from the given ones if another worker's arrived first. This also updates the
        lease's state, so that a cancelled job makes no further call.
        """
        header = RowHeader(width)
        logged: dict[int, Observation] = {}
        for first in range(0, len(evaluations) or 1, _ROWS_PER_WRITE):
            chunk = evaluations[first : first + _ROWS_PER_WRITE]
            rows = (item for i, y, x in chunk for item in (i, header.pack(i, y) + packed(x)))
            state, headers = self._record(*lease.identity, start + len(logged), header.size, *rows)
            lease.state = LeaseState(state.decode())
            logged.update(map(header.unpack, headers))
        return logged

    def length(self, job_id: str) -> int:
        return int(self._redis.llen(job_key(job_id, "log")))

    def look_up(self, job_id: str, fingerprints: list[str], width: int) -> list[Observation | None]:
        """Return the logged observation of each of a deterministic job's points, or None."""
        key, header, rows = job_key(job_id, "index"), RowHeader(width), []
        for first in range(0, len(fingerprints), _ROWS_PER_WRITE):
            rows += self._redis.hmget(key, fingerprints[first : first + _ROWS_PER_WRITE])
        return [header.unpack(row)[1] if row else None for row in rows]

    def rows(
        self, job_id: str, plan: Plan, after: int = 0, count: int | None = None
    ) -> Iterator[Document]:
        """Yield the log's rows as the API shows them. Sequence numbers start at 1."""
        key = job_key(job_id, "log")
        stop = self.length(job_id) if count is None else after + count
        for first in range(after, stop, _ROWS_PER_READ):
            if not (rows := self._redis.lrange(key, first, min(first + _ROWS_PER_READ, stop) - 1)):
                return
            yield from _documents(rows, plan, first + 1)


def packed(points: Array) -> bytes:
    return points.astype(NUMBER, copy=False).tobytes()


def _documents(rows: list[bytes], plan: Plan, sequence: int) -> Iterator[Document]:
    outputs, header = plan.outputs, RowHeader(plan.outputs.width)
    numbers = np.frombuffer(b"".join(row[header.size :] for row in rows), NUMBER)
    points = plan.codec.documents(numbers.reshape(len(rows), -1))
    for offset, (row, point) in enumerate(zip(rows, points, strict=True)):
        point_id, *observation = header.numbers(row)
        value = _finite_or_none(observation[: outputs.objectives])
        constraints = _finite_or_none(observation[outputs.objectives :])
        yield {
            "sequence": sequence + offset,
            "id": point_id,
            "point": point,
            "value": value[0] if value and outputs.objectives == 1 else value,
            "constraints": constraints if outputs.constraints else [],
        }


def _finite_or_none(numbers: list[float]) -> list[Any] | None:
    """Replace each number that is not finite with None. Return None if no number is finite."""
    return list(map(plain, numbers)) if any(map(isfinite, numbers)) else None
