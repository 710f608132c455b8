"""Health checks of the API, the store and the workers."""

import logging

import urllib3
from redis import RedisError, ResponseError

from worker.store.connection import connect
from worker.store.workers import WorkerRegistry, is_local

_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}

logger = logging.getLogger(__name__)


def api_is_healthy(url: str) -> bool:
    try:
        response = urllib3.request("GET", f"{url}/healthz", timeout=2, retries=False)
        return response.status == 200 and bool(response.json())
    except (urllib3.exceptions.HTTPError, ValueError):
        return False


def warn_if_not_durable(redis_url: str) -> None:
    try:
        config = connect(redis_url, timeout=2).config_get(*_DURABLE)
    except ResponseError:
        return  # a hosted store may forbid CONFIG GET
    except RedisError as error:
        logger.warning("The store is unavailable: %s", error)
        return
    if fixes := [f"{key} {value}" for key, value in _DURABLE.items() if config.get(key) != value]:
        logger.warning("The store may lose jobs. Configure it with: %s.", ", ".join(fixes))


class StoreHealth:
    def __init__(self, redis_url: str) -> None:
        self._registry = WorkerRegistry(connect(redis_url))
        self.last_error = ""

    def workers(self) -> list[str] | None:
        """Return the names of the live workers, or None if the store does not answer."""
        try:
            return self._registry.alive()
        except RedisError as error:
            self.last_error = str(error)
            return None

    def has_worker(self, pid: int | None = None) -> bool:
        """Return whether the worker with this pid is alive. With no pid, any local one counts."""
        return any(is_local(name, pid) for name in self.workers() or ())
