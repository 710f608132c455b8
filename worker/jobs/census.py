"""The state of the whole service, as numbers. It names no owner, job or address."""

from contextlib import suppress
from typing import Any, NamedTuple

from redis import Redis
from redis.exceptions import ResponseError

from worker.jobs.connection import clock, queue_key
from worker.jobs.counts import Counts
from worker.jobs.record import QUEUES, UNFINISHED


class Figures(NamedTuple):
    totals: Counts
    wakeups: dict[str, int]  # by queue
    jobs: dict[str, int]  # by status
    oldest_seconds: dict[str, float]  # by status
    notices: int
    store_bytes: dict[str, int]  # used, and the limit


class Census:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis

    def take(self) -> Figures:
        redis = self._redis
        totals = redis.hgetall("pso:counts").items()
        return Figures(
            totals=Counts((name.decode(), float(total)) for name, total in totals),
            wakeups={queue: redis.llen(queue_key(queue)) for queue in QUEUES},
            jobs={status: redis.zcard(f"pso:since:{status}") for status in UNFINISHED},
            oldest_seconds={status: self._oldest(status) for status in UNFINISHED},
            notices=redis.zcard("pso:notices"),
            store_bytes=self._memory(),
        )

    def _oldest(self, status: str) -> float:
        first = self._redis.zrange(f"pso:since:{status}", 0, 0, withscores=True)
        return max(clock(self._redis) - float(first[0][1]) / 1000, 0) if first else 0

    def _memory(self) -> dict[str, int]:
        with suppress(ResponseError):  # a hosted store may not tell
            memory = self._redis.info("memory")
            return {"used": memory["used_memory"], "limit": memory.get("maxmemory", 0)}
        return {}
