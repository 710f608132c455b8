"""The counters and gauges that `/metrics` reports."""

from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

from redis import Redis
from redis.exceptions import ResponseError

from pso.schema.protocol import UNFINISHED
from pso.types import Document
from worker.jobs.model import QUEUES
from worker.store.connection import COUNTERS_KEY, OUTBOX_KEY, clock, queue_keys

# The upper bounds of a histogram's buckets: a call may take a millisecond, and a job a week.
SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600, 3600, 21_600, 86_400, inf)


class Counters(dict[str, float]):
    """Amounts keyed by `name`, `name:label` or `name:bucket`. The keys are stored as they are."""

    def __missing__(self, name: str) -> float:
        return 0

    def observe(self, histogram: str, seconds: float) -> None:
        self[f"{histogram}:{SECONDS[bisect_left(SECONDS, seconds)]}"] += 1
        self[f"{histogram}:sum"] += seconds

    def add_progress(self, queue: str, before: Document, after: Document) -> None:
        for name in ("evaluations", "invalid", "retries"):
            if after[name] > before[name]:
                self[f"{name}:{queue}"] += after[name] - before[name]

    def add_finished_job(self, status: str, seconds: float) -> None:
        self[f"ended:{status}"] += 1
        self.observe("job_seconds", seconds)


class Gauges(NamedTuple):
    totals: Counters
    tasks: dict[str, int]  # by queue
    jobs: dict[str, int]  # by status
    oldest_seconds: dict[str, float]  # by status
    outbox: int  # the number of undelivered webhooks
    store_bytes: dict[str, int]  # "used" and "limit"


class MetricsReader:
    def __init__(self, redis: Redis, owners: Sequence[str]) -> None:
        self._redis: Any = redis
        self._lists = {queue: queue_keys(queue, owners) for queue in QUEUES}

    def read(self) -> Gauges:
        redis = self._redis
        totals = redis.hgetall(COUNTERS_KEY).items()
        return Gauges(
            totals=Counters((name.decode(), float(total)) for name, total in totals),
            tasks={queue: sum(map(redis.llen, keys)) for queue, keys in self._lists.items()},
            jobs={status: redis.zcard(f"pso:since:{status}") for status in UNFINISHED},
            oldest_seconds={status: self._oldest(status) for status in UNFINISHED},
            outbox=redis.zcard(OUTBOX_KEY),
            store_bytes=self._memory(),
        )

    def _oldest(self, status: str) -> float:
        first = self._redis.zrange(f"pso:since:{status}", 0, 0, withscores=True)
        return max(clock(self._redis) - float(first[0][1]) / 1000, 0) if first else 0

    def _memory(self) -> dict[str, int]:
        with suppress(ResponseError):  # a hosted store may not allow INFO
            memory = self._redis.info("memory")
            return {"used": memory["used_memory"], "limit": memory.get("maxmemory", 0)}
        return {}
