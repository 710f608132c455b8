"""The evaluation log: every observation that a job's evaluator has returned, in order of arrival.

A parallel job counts them in that order, and any other job proposes a batch only when the last one
is complete. So a job that has counted n evaluations finds the others in the log from index n on.

A row's *place* is its index in the log, or for a row of history its negative id. Its *sequence*
numbers it among the rows of both.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from heapq import merge
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import orjson
from redis import Redis

from pso.problem.evaluated import EvaluatedPoints
from pso.problem.named import decode_info
from pso.problem.spec import ProblemSpec
from pso.run.history import rows_per_chunk
from pso.run.log import LoggedRows
from pso.types import Array, Document, Observation
from worker.jobs.model import Job
from worker.settings import Settings
from worker.store.connection import Script, job_key
from worker.store.leases import Lease, LeaseState
from worker.store.rows import EXCLUDED, RowHeader, documents_of, evaluated, records_of

# Small chunks keep one command from blocking the store for long or taking much memory.
_ROWS_PER_WRITE, ROWS_PER_READ = 5000, 200
# These are stored beside a row's `info`, with the function that decodes each.
_TEXTS = dict.fromkeys(["folder", "error", "note"], bytes.decode) | {"corrections": orjson.loads}


class Evaluation(NamedTuple):
    id: int
    observation: Observation  # for an invalid point, at least one of its numbers is not finite
    point: Array
    seconds: float  # since the point was first sent
    info: bytes = b""
    error: str = ""  # why the point has failed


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
            rows = flattened((e.id, header.new_row(*e[:4]), e.info) for e in chunk)
            errors = orjson.dumps({str(each.id): each.error for each in chunk if each.error})
            options = start + len(logged), header.size, self._max_info_bytes, errors
            state, headers = self._record(*lease.identity, *options, *rows)
            lease.state = LeaseState(state.decode())
            logged.update(map(header.unpack, headers))
        return logged

    def length(self, job_id: str) -> int:
        return int(self._redis.llen(job_key(job_id, "log")))

    def latest_valid_point(self, job_id: str, problem: ProblemSpec) -> Array | None:
        """A corrected row is passed over, since the evaluator may not have given its value."""
        for _, rows in self._backwards(job_id):
            records = records_of(problem, rows)
            as_told = problem.outputs.without_series(evaluated(records[records["flags"] == 0]))
            if len(valid := as_told.valid()):
                return np.array(valid.points[-1])
        return None

    def look_up(self, job_id: str, fingerprints: list[str], width: int) -> list[Observation | None]:
        """Return the logged scalars of each of a deterministic job's points, or None."""
        key, header, rows = job_key(job_id, "index"), RowHeader(width), []
        for first in range(0, len(fingerprints), _ROWS_PER_WRITE):
            rows += self._redis.hmget(key, fingerprints[first : first + _ROWS_PER_WRITE])
        return [header.unpack(row)[1] if row else None for row in rows]

    def find(self, job: Job, ids: Collection[int]) -> Iterator[tuple[int, int, Observation]]:
        """Yield the id, the sequence and the observation of each of these that has a row."""
        bits = self._redis.pipeline(transaction=False)
        for point_id in (ids := [each for each in ids if each < 1 << 32]):  # Redis has no more bits
            bits.getbit(job_key(job.id, "answered"), point_id)
        wanted = {point_id for point_id, bit in zip(ids, bits.execute(), strict=True) if bit}
        header, history = RowHeader(job.problem.outputs.width), self._history_places(job.id)
        for first, rows in self._backwards(job.id) if wanted else ():
            for index, (point_id, observation) in enumerate(map(header.unpack, rows), first):
                if point_id in wanted:
                    wanted.remove(point_id)
                    yield point_id, index + bisect_right(history, index) + 1, observation
            if not wanted:
                return

    def stored_row(self, job_id: str, sequence: int) -> tuple[int, bytes] | None:
        """Return the place and the bytes of the row with this sequence, if there is one."""
        return next(self._merged(job_id, sequence - 1), None) if sequence > 0 else None

    def extras_in_use(self, job_id: str) -> list[str]:
        """Return those of `info` and of the texts beside it that any of the job's rows has."""
        sizes = self._redis.hmget(job_key(job_id, "info"), ["bytes", *_TEXTS])
        return [name for name, size in zip(["info", *_TEXTS], sizes, strict=True) if int(size or 0)]

    def count_failed(self, job_id: str, ids: list[int]) -> int:
        """Return how many of these rows say why their run has failed."""
        if not ids or "error" not in self.extras_in_use(job_id):
            return 0
        return sum(map(bool, self._texts(job_id, "error", ids)))

    def infos(self, job_id: str, ids: Sequence[int]) -> list[Any]:
        texts = self._redis.hmget(job_key(job_id, "info"), ids) if ids else []
        return list(map(decode_info, texts))

    def rows(
        self, job: Job, after: int = 0, count: int | None = None, *, series: bool = False
    ) -> Iterator[Document]:
        """Yield the log's rows and the history's, as the API shows them. They count from 1."""
        rows = islice(self._merged(job.id, after), count)
        while chunk := list(islice(rows, ROWS_PER_READ)):
            sequences = range(after + 1, after + 1 + len(chunk))
            yield from self.documents(job, chunk, sequences, series=series)
            after += len(chunk)

    def documents(
        self,
        job: Job,
        rows: list[tuple[int, bytes]],
        sequences: Sequence[int],
        *,
        series: bool = False,
    ) -> Iterator[Document]:
        """Convert stored rows, each given with its place, to the API's form."""
        ids, overruled = [id_of(*each) for each in rows], set(job.overruled)
        shown = documents_of(job.problem, records_of(job.problem, [row for _, row in rows]), series)
        for point_id, sequence, members, extras in zip(
            ids, sequences, shown, self._extras(job.id, ids), strict=True
        ):
            for state in () if series else extras.get("corrections", ()):
                state.pop("series", None)
            document = {"sequence": sequence, "id": point_id, **members, **extras}
            if point_id < 0:
                document |= {"id": None, "source": "history"}
            yield document | {"overruled": True} if sequence in overruled else document

    def since(self, job: Job, start: int) -> Iterator[tuple[int, Observation]]:
        """Yield the id and the observation of each logged row from this index on."""
        rows = self._read(job_key(job.id, "log"), start, self.length(job.id))
        return map(RowHeader(job.problem.outputs.width).unpack, (row for _, row in rows))

    def history_since(self, job: Job, start: int) -> Iterator[EvaluatedPoints]:
        """Yield in chunks the rows of history from this index on, as far as `job` counts them."""
        key, problem, stop = job_key(job.id, "history"), job.problem, job.history_counts.rows
        for first in range(start, stop, size := rows_per_chunk(problem)):
            if rows := self._redis.lrange(key, first, min(first + size, stop) - 1):
                yield evaluated(records_of(problem, rows))

    def chunks(self, job: Job) -> Iterator[LoggedRows]:
        """Yield all rows in order of sequence, for the engine."""
        merged, spent, read = self._merged(job.id, 0), np.zeros(1, np.intp), 0
        while chunk := list(islice(merged, rows_per_chunk(job.problem))):
            places, rows = zip(*chunk, strict=True)
            records, is_logged = records_of(job.problem, rows), np.array(places) >= 0
            ids = np.where(is_logged, records["number"], places)
            excluded, spent = records["flags"] & EXCLUDED > 0, spent[-1] + is_logged.cumsum()
            sequences, read = np.arange(len(ids)) + read + 1, read + len(ids)
            yield LoggedRows(ids, evaluated(records), excluded, spent, sequences)

    def _extras(self, job_id: str, ids: list[int]) -> list[Document]:
        """Return the `info` and the texts of each row that has them."""
        extras: list[Document] = [{} for _ in ids]
        for name in self.extras_in_use(job_id) if ids else ():
            values = self.infos(job_id, ids) if name == "info" else self._texts(job_id, name, ids)
            for each, value in zip(extras, values, strict=True):
                if value is not None:
                    each[name] = value
        return extras

    def _texts(self, job_id: str, name: str, ids: list[int]) -> list[Any]:
        texts = self._redis.hmget(job_key(job_id, "info"), [f"{name}:{i}" for i in ids])
        return [_TEXTS[name](text) if text else None for text in texts]

    def _merged(self, job_id: str, after: int) -> Iterator[tuple[int, bytes]]:
        """Yield each row with its place, from the sequence after this one on."""
        log, history = job_key(job_id, "log"), job_key(job_id, "history")
        # The log is measured first, so that no row of history can be missed before its end.
        logged, places = self._redis.llen(log), self._history_places(job_id)
        skipped = bisect_right(range(len(places)), after, key=lambda i: places[i] + i + 1)
        given = self._read(history, skipped, len(places))
        rows = merge(
            ((_first_number(row), -1 - i, row) for i, row in given),
            ((i, i, row) for i, row in self._read(log, after - skipped, logged)),
            key=itemgetter(0),
        )
        return ((place, row) for _, place, row in rows)

    def _history_places(self, job_id: str) -> "_FirstNumbers":
        return _FirstNumbers(self._redis, job_key(job_id, "history"))

    def _read(self, key: str, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        for first in range(start, stop, ROWS_PER_READ):
            rows = self._redis.lrange(key, first, min(first + ROWS_PER_READ, stop) - 1)
            yield from enumerate(rows, first)

    def _backwards(self, job_id: str) -> Iterator[tuple[int, list[bytes]]]:
        """Yield the log's chunks, the latest first, each with the index of its first row."""
        for stop in range(self.length(job_id), 0, -ROWS_PER_READ):
            first = max(stop - ROWS_PER_READ, 0)
            yield first, self._redis.lrange(job_key(job_id, "log"), first, stop - 1)


class _FirstNumbers:
    """The numbers of a list's rows, each read on demand, for a bisection."""

    def __init__(self, redis: Any, key: str) -> None:
        self._redis, self._key, self._length = redis, key, int(redis.llen(key))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> int:
        return _first_number(b"".join(self._redis.lrange(self._key, index, index)))


def address(job_id: str, place: int) -> tuple[str, int]:
    """Return the key of a row's list, and its index there."""
    if place < 0:
        return job_key(job_id, "history"), -1 - place
    return job_key(job_id, "log"), place


def id_of(place: int, row: bytes) -> int:
    return place if place < 0 else _first_number(row)


def flattened(groups: Iterable[tuple[bytes | str | int, ...]]) -> Iterator[bytes | str | int]:
    """A script takes its rows as one flat list of arguments."""
    return chain.from_iterable(groups)


def _first_number(row: bytes) -> int:
    return int.from_bytes(row[:8], "little")
