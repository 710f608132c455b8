"""The registry of live workers, which each worker keeps up to date with a heartbeat."""

import os
import socket
from collections.abc import Sequence
from typing import Any

from redis import Redis

from worker.store.connection import WORKERS_KEY, Script, clock, milliseconds

HEARTBEAT_SECONDS = 2.0
_TIMEOUT_SECONDS = 3 * HEARTBEAT_SECONDS


def own_name(queues: Sequence[str]) -> str:
    return f"{'+'.join(queues)}-{os.getpid()}@{socket.gethostname()}"


def is_local(name: str, pid: int | None = None) -> bool:
    """Return whether the named worker runs on this host, and has this `pid` if one is given."""
    process = f"-{pid}" if pid else ""
    return name.endswith(f"{process}@{socket.gethostname()}")


class WorkerRegistry:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._heartbeat = Script(redis, "heartbeat", allow_oom=True)

    def heartbeat(self, worker: str) -> None:
        self._heartbeat(worker, milliseconds(_TIMEOUT_SECONDS))

    def leave(self, worker: str) -> None:
        self._redis.zrem(WORKERS_KEY, worker)

    def serving(self, queue: str) -> int:
        return sum(queue in name.partition("-")[0].split("+") for name in self.alive())

    def alive(self) -> list[str]:
        since = clock(self._redis) - _TIMEOUT_SECONDS
        return [name.decode() for name in self._redis.zrangebyscore(WORKERS_KEY, since, "+inf")]
