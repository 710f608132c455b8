"""Which workers are alive."""

import os
import socket
from collections.abc import Sequence
from typing import Any

from redis import Redis

from worker.jobs.connection import Script, clock, milliseconds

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
        self._beat = Script(redis, "beat", even_when_full=True)

    def beat(self, worker: str) -> None:
        self._beat(_KEY, worker, milliseconds(_SILENCE_SECONDS))

    def leave(self, worker: str) -> None:
        self._redis.zrem(_KEY, worker)

    def serving(self, queue: str) -> int:
        return sum(queue in name.partition("-")[0].split("+") for name in self.alive())

    def alive(self) -> list[str]:
        names = self._redis.zrangebyscore(_KEY, clock(self._redis) - _SILENCE_SECONDS, "+inf")
        return [name.decode() for name in names]
