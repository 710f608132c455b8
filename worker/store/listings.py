"""Reads a job's evaluations in any order: first a listing of them all, and then the chosen rows.

Listing a long log means reading all of it. Its chunks are cached until a correction.
"""

from collections.abc import Iterator
from functools import reduce
from threading import Lock
from typing import Any

import numpy as np
from cachetools import LRUCache
from redis import Redis

from pso.analysis.listing import Listing
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores, value_shape
from pso.run.history import rows_per_chunk
from pso.types import Array, Document, Indices
from worker.jobs.model import Job
from worker.store.connection import job_key
from worker.store.evaluations import ROWS_PER_READ, EvaluationLog, address
from worker.store.rows import EXCLUDED, evaluated, records_of

_CACHE_BYTES = 32 << 20
# A chunk's table has these columns. In history, a row's number is the log's length at that time.
_NUMBER, _ALLOWED, _EXCLUDED, _VIOLATION, _VALUES = range(5)


class Listings:
    def __init__(self, redis: Redis, log: EvaluationLog) -> None:
        self._redis: Any = redis
        self._log, self._lock = log, Lock()
        self._chunks: LRUCache[Any, Array] = LRUCache(_CACHE_BYTES, lambda table: table.nbytes)

    def read(self, job: Job) -> Listing:
        # The log is read first, so that no row of history can be missed before its end.
        logged, given = self._table(job, "log"), self._table(job, "history")
        history_ids, indices = -1 - np.arange(len(given)), np.arange(len(logged))
        order = np.append(given[:, _NUMBER], indices).argsort(kind="stable")
        table = np.concatenate([given, logged])[order]
        values = table[:, _VALUES:].reshape(value_shape(len(table), job.problem.objectives))
        is_overruled = np.isin(np.arange(len(table)) + 1, job.overruled)
        return Listing(
            ids=np.append(history_ids, logged[:, _NUMBER].astype(np.intp))[order],
            places=np.append(history_ids, indices)[order],
            scores=Scores(values, table[:, _VIOLATION]),
            allowed=table[:, _ALLOWED] == 1,
            counts=(table[:, _EXCLUDED] == 0) & ~is_overruled,
        )

    def documents(
        self, job: Job, listing: Listing, rows: Indices, *, series: bool = False
    ) -> Iterator[Document]:
        """Yield these rows as the API shows them."""
        for first in range(0, len(rows), ROWS_PER_READ):
            chunk = rows[first : first + ROWS_PER_READ]
            if stored := self._rows(job, listing.places[chunk]):
                pairs = list(zip(listing.places[chunk].tolist(), stored, strict=True))
                yield from self._log.documents(job, pairs, (chunk + 1).tolist(), series=series)

    def evaluated(self, job: Job, listing: Listing, rows: Indices) -> EvaluatedPoints:
        """Return the points and the scalars of these rows, or none if the job is gone."""
        chunks = np.split(listing.places[rows], range(ROWS_PER_READ, len(rows), ROWS_PER_READ))
        tables = (evaluated(records_of(job.problem, self._rows(job, each))) for each in chunks)
        found = reduce(EvaluatedPoints.plus, map(job.problem.outputs.without_series, tables))
        return found if len(found) == len(rows) else found.take(slice(0))

    def _rows(self, job: Job, places: Indices) -> list[bytes]:
        reads = self._redis.pipeline(transaction=False)
        for place in places.tolist():
            key, index = address(job.id, place)
            reads.lrange(key, index, index)
        found = reads.execute()
        return [row for (row,) in found] if all(found) else []

    def _table(self, job: Job, part: str) -> Array:
        key, size = job_key(job.id, part), rows_per_chunk(job.problem)
        length = self._redis.llen(key)
        chunks = [
            self._chunk(job, key, i, min(i + size, length) - 1) for i in range(0, length, size)
        ]
        return np.concatenate([_table_of(job, []), *chunks])

    def _chunk(self, job: Job, key: str, first: int, last: int) -> Array:
        # A failover can lose the end of a log, which then grows differently.
        identity = (
            key,
            job.corrections,
            first,
            last,
            hash(tuple(self._redis.lrange(key, last, last))),
        )
        with self._lock:
            table = self._chunks.get(identity)
        if table is None:
            table = _table_of(job, self._redis.lrange(key, first, last))
            with self._lock:
                self._chunks[identity] = table
        return table


def _table_of(job: Job, rows: list[bytes]) -> Array:
    problem, records = job.problem, records_of(job.problem, rows)
    scores = problem.outputs.score((table := evaluated(records)).observations)
    allowed = problem.allows(table.points) if job.history or job.corrections else np.ones(len(rows))
    marks = allowed, records["flags"] & EXCLUDED
    return np.column_stack([records["number"], *marks, scores.violation, scores.value])
