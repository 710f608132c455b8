"""The checks that the commands make of the API, the store and the workers."""

import logging

import urllib3
from click import ClickException
from redis import RedisError

from worker.store.connection import connect
from worker.store.health import StoreHealth
from worker.store.workers import WorkerRegistry, is_local

logger = logging.getLogger(__name__)


def api_is_healthy(url: str) -> bool:
    try:
        response = urllib3.request("GET", f"{url}/healthz", timeout=2, retries=False)
        return response.status == 200 and bool(response.json())
    except (urllib3.exceptions.HTTPError, ValueError):
        return False


def check_store(redis_url: str, *, must_answer: bool = False, warn: bool = False) -> None:
    """Refuse a store that is too old or too restricted. One that is down may come back."""
    store = StoreHealth(connect(redis_url, timeout=2))
    try:
        fault = store.unmet_need()
        for warning in store.warnings() if warn and not fault else ():
            logger.warning(warning)
    except RedisError as error:
        fault = str(error) if must_answer else None
        if not must_answer:
            logger.warning("The store is unavailable: %s", error)
    if fault:
        raise ClickException(f"Cannot use the store at PSO_REDIS_URL: {fault}")


class LiveWorkers:
    def __init__(self, redis_url: str) -> None:
        self._registry = WorkerRegistry(connect(redis_url))

    def names(self) -> list[str] | None:
        """Return None if the store does not answer."""
        try:
            return self._registry.alive()
        except RedisError:
            return None

    def include(self, pid: int | None = None) -> bool:
        """Return whether the worker with this pid is alive. With no pid, any local one counts."""
        return any(is_local(name, pid) for name in self.names() or ())
