"""Where evaluators fetch an external job's points, and hand in their readings.

A worker leaves the open batch on offer, and goes. Each point is lent for a term, and lent again
if that runs out. The reading that completes the batch calls the worker back.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from redis import Redis

from pso.types import Array, Reading
from worker.jobs.connection import Script, milliseconds
from worker.jobs.log import NUMBER, Head
from worker.jobs.record import Job, Wakeup
from worker.jobs.settings import Settings


class Loan(NamedTuple):
    status: str  # the job's
    ids: list[int]
    points: Array


class Receipt(NamedTuple):
    accepted: list[int]
    ignored: list[int]
    wakeup: Wakeup | None = None  # for the caller to send


class Desk:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        # An ask that finds nothing is noted this seldom, since every write costs a sync to disk.
        self._note_ms = milliseconds(settings.retention_seconds / 1000)
        # In a full store, the batches that are open can still be finished.
        self._ask, self._tell, self._release = (
            Script(redis, name, even_when_full=True) for name in ("ask", "tell", "release")
        )

    def lend(self, job: Job, count: int) -> Loan | None:
        """Up to `count` points. None if the job is gone."""
        problem = job.request["problem"]
        term = milliseconds(problem["external"]["lease_seconds"])
        if not (answer := self._ask(job.id, count, term, self._note_ms)):
            return None
        status, ids, packed = answer
        points = np.frombuffer(packed, NUMBER).reshape(len(ids), problem["dimensions"])
        return Loan(status.decode(), ids, points)

    def take(self, job: Job, ids: list[int], readings: Sequence[Reading], error: str) -> Receipt:
        """Log the first reading for each point that was lent. `error` is why some are invalid."""
        head = Head(job.plan.outputs.width)
        rows: Iterator[tuple[int | bytes, ...]] = (
            (i, head.pack(i, reading)) for i, reading in zip(ids, readings, strict=True)
        )
        taken, ticket = self._tell(job.id, error, *chain(*rows))
        return _receipt(ids, taken, job.wakeup(ticket) if ticket else None)

    def take_back(self, job: Job, ids: list[int]) -> Receipt:
        """End the loans of these points, so that they are lent again."""
        return _receipt(ids, self._release(job.id, *ids))


def _receipt(ids: list[int], taken: list[int], wakeup: Wakeup | None = None) -> Receipt:
    pairs = list(zip(ids, taken, strict=True))
    return Receipt([i for i, took in pairs if took], [i for i, took in pairs if not took], wakeup)
