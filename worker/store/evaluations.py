"""The evaluation log: every observation that a job's evaluator has returned, in order of arrival.

A parallel job counts them in that order, and any other job proposes a batch only when the last one
is complete. So a job that has counted n evaluations finds the others in the log from index n on.
"""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from heapq import merge
from itertools import chain, islice
from math import isfinite
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from pso.problem.evaluated import EvaluatedPoints
from pso.problem.named import decode_info
from pso.problem.scores import value_shape
from pso.run.history import rows_per_chunk
from pso.trace import plain
from pso.types import Array, Document, Observation
from worker.jobs.model import Job
from worker.settings import Settings
from worker.store.connection import Script, job_key
from worker.store.leases import Lease, LeaseState

NUMBER = np.dtype("<f8")
# Small chunks keep one command from blocking the store for long or taking much memory.
_ROWS_PER_WRITE, ROWS_PER_READ = 5000, 200
_RUN_FIELDS = "folder", "error"  # the texts that a tell may give about the run of a point


class Evaluation(NamedTuple):
    id: int
    observation: Observation  # for an invalid point, at least one of its numbers is not finite
    point: Array
    info: bytes = b""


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

    def table(self, rows: list[bytes]) -> EvaluatedPoints:
        """Return the points and the observations of whole rows."""
        numbers = np.frombuffer(b"".join(rows), NUMBER).reshape(len(rows), -1)
        observations, points = np.split(numbers[:, 1:], [self.size // NUMBER.itemsize - 1], axis=1)
        observations = observations.reshape(value_shape(*observations.shape))
        return EvaluatedPoints(points.copy(), observations.copy())


def max_info_bytes(settings: Settings) -> int:
    return settings.max_job_bytes // 4


class EvaluationLog:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self._redis: Any = redis
        self._max_info_bytes = max_info_bytes(settings)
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
            rows = flattened(((i, header.pack(i, y) + packed(x), info) for i, y, x, info in chunk))
            sizes = header.size, self._max_info_bytes
            state, headers = self._record(*lease.identity, start + len(logged), *sizes, *rows)
            lease.state = LeaseState(state.decode())
            logged.update(map(header.unpack, headers))
        return logged

    def length(self, job_id: str) -> int:
        return int(self._redis.llen(job_key(job_id, "log")))

    def latest_valid_point(self, job_id: str, width: int) -> Array | None:
        key, header = job_key(job_id, "log"), RowHeader(width)
        for stop in range(self.length(job_id), 0, -ROWS_PER_READ):
            for row in reversed(self._redis.lrange(key, max(stop - ROWS_PER_READ, 0), stop - 1)):
                if all(map(isfinite, header.numbers(row))):
                    return np.frombuffer(row, NUMBER, offset=header.size)
        return None

    def look_up(self, job_id: str, fingerprints: list[str], width: int) -> list[Observation | None]:
        """Return the logged observation of each of a deterministic job's points, or None."""
        key, header, rows = job_key(job_id, "index"), RowHeader(width), []
        for first in range(0, len(fingerprints), _ROWS_PER_WRITE):
            rows += self._redis.hmget(key, fingerprints[first : first + _ROWS_PER_WRITE])
        return [header.unpack(row)[1] if row else None for row in rows]

    def extras_in_use(self, job_id: str) -> list[str]:
        """Return those of `info`, `folder` and `error` that any of the job's rows has."""
        sizes = self._redis.hmget(job_key(job_id, "info"), ["bytes", *_RUN_FIELDS])
        return [name for name, size in zip(["info", *_RUN_FIELDS], sizes, strict=True) if size]

    def infos(self, job_id: str, ids: Sequence[int]) -> list[Any]:
        texts = self._redis.hmget(job_key(job_id, "info"), ids) if ids else []
        return list(map(decode_info, texts))

    def rows(self, job: Job, after: int = 0, count: int | None = None) -> Iterator[Document]:
        """Yield the log's rows and the history's, as the API shows them. They count from 1."""
        rows = islice(self._merged(job.id, after), count)
        while chunk := list(islice(rows, ROWS_PER_READ)):
            yield from self.documents(job, chunk, range(after + 1, after + 1 + len(chunk)))
            after += len(chunk)

    def documents(
        self, job: Job, rows: list[tuple[int, bytes]], sequences: Sequence[int]
    ) -> Iterator[Document]:
        """Convert stored rows, each given with its id, to the API's form."""
        outputs, extras = job.problem.outputs, self._extras(job.id, [i for i, _ in rows])
        table = RowHeader(outputs.width).table([row for _, row in rows])
        numbers = table.observations.reshape(len(rows), -1).tolist()
        for i, point in enumerate(job.problem.codec.documents(table.points)):
            point_id, value = rows[i][0], _finite_or_none(numbers[i][: outputs.objectives])
            constraints = _finite_or_none(numbers[i][outputs.objectives :])
            document = {
                "sequence": sequences[i],
                "id": point_id,
                "point": point,
                "value": value[0] if value and outputs.objectives == 1 else value,
                "constraints": constraints if outputs.constraints else [],
            }
            if point_id < 0:
                document |= {"id": None, "source": "history"}
            yield document | extras[i]

    def since(self, job: Job, start: int) -> Iterator[tuple[int, Observation]]:
        """Yield the id and the observation of each logged row from this index on."""
        rows = self._read(job_key(job.id, "log"), start, self.length(job.id))
        return map(RowHeader(job.problem.outputs.width).unpack, (row for _, row in rows))

    def tables(self, job: Job, part: str, start: int, stop: int) -> Iterator[EvaluatedPoints]:
        """Yield a range of the rows of the "log" or of the "history", in chunks."""
        key, problem = job_key(job.id, part), job.problem
        for first in range(start, stop, size := rows_per_chunk(problem)):
            if rows := self._redis.lrange(key, first, min(first + size, stop) - 1):
                yield RowHeader(problem.outputs.width).table(rows)

    def _extras(self, job_id: str, ids: list[int]) -> list[Document]:
        """Return the `info`, the `folder` and the `error` of each row that has them."""
        extras: list[Document] = [{} for _ in ids]
        for name in self.extras_in_use(job_id) if ids else ():
            values = self.infos(job_id, ids) if name == "info" else self._texts(job_id, name, ids)
            for each, value in zip(extras, values, strict=True):
                if value is not None:
                    each[name] = value
        return extras

    def _texts(self, job_id: str, name: str, ids: list[int]) -> list[str | None]:
        texts = self._redis.hmget(job_key(job_id, "info"), [f"{name}:{i}" for i in ids])
        return [text and text.decode() for text in texts]

    def _merged(self, job_id: str, after: int) -> Iterator[tuple[int, bytes]]:
        """Yield each row with its id. A row of history begins with its place in the log."""
        log, history = job_key(job_id, "log"), job_key(job_id, "history")
        # The log is measured first, so that no row of history can be missed before its end.
        logged, given = self._redis.llen(log), self._redis.llen(history)

        def sequence(index: int) -> int:
            return _first_number(b"".join(self._redis.lrange(history, index, index))) + index + 1

        skipped = bisect_right(range(given), after, key=sequence)
        places = merge(
            ((_first_number(row), -1 - i, row) for i, row in self._read(history, skipped, given)),
            ((i, _first_number(row), row) for i, row in self._read(log, after - skipped, logged)),
            key=itemgetter(0),
        )
        return ((point_id, row) for _, point_id, row in places)

    def _read(self, key: str, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        for first in range(start, stop, ROWS_PER_READ):
            rows = self._redis.lrange(key, first, min(first + ROWS_PER_READ, stop) - 1)
            yield from enumerate(rows, first)


def flattened(groups: Iterable[tuple[bytes | str | int, ...]]) -> Iterator[bytes | str | int]:
    """A script takes its rows as one flat list of arguments."""
    return chain.from_iterable(groups)


def packed(points: Array) -> bytes:
    return points.astype(NUMBER, copy=False).tobytes()


def _first_number(row: bytes) -> int:
    return int.from_bytes(row[:8], "little")


def _finite_or_none(numbers: list[float]) -> list[Any] | None:
    """Replace each number that is not finite with None. Return None if no number is finite."""
    return list(map(plain, numbers)) if any(map(isfinite, numbers)) else None
