"""Which workers are alive."""

import os
import socket
from collections.abc import Sequence
from typing import Any

from redis import Redis

BEAT_SECONDS = 2.0
_SILENCE_SECONDS = 3 * BEAT_SECONDS
_KEY = "pso:workers"


def own_name(queues: Sequence[str]) -> str:
    return f"{'+'.join(queues)}-{os.getpid()}@{socket.gethostname()}"


def is_local(name: str, pid: int | None = None) -> bool:
    """Whether a worker runs on this host, and as this process if one is given."""
    process = f"-{pid}" if pid else ""
    return name.endswith(f"{process}@{socket.gethostname()}")


class Roster:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis

    def beat(self, worker: str) -> None:
        now = self._now()
        writes = self._redis.pipeline()
        writes.zadd(_KEY, {worker: now}).zremrangebyscore(_KEY, "-inf", now - _SILENCE_SECONDS)
        writes.execute()

    def leave(self, worker: str) -> None:
        self._redis.zrem(_KEY, worker)

    def alive(self) -> list[str]:
        names = self._redis.zrangebyscore(_KEY, self._now() - _SILENCE_SECONDS, "+inf")
        return [name.decode() for name in names]

    def _now(self) -> float:
        seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)
