"""Asking whether the service's parts are alive."""

import logging

import urllib3
from redis import RedisError, ResponseError

from pso.types import Document
from worker.jobs.connection import connect
from worker.jobs.roster import Roster, is_local

_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}

logger = logging.getLogger(__name__)


def get(url: str) -> Document | None:
    """A health route's document; None unless it answers 200."""
    try:
        response = urllib3.request("GET", url, timeout=2, retries=False)
        document: Document | None = response.json() if response.status == 200 else None
    except (urllib3.exceptions.HTTPError, ValueError):
        return None
    return document


def warn_of_weak_store(redis_url: str) -> None:
    try:
        config = connect(redis_url, timeout=2).config_get(*_DURABLE)
    except ResponseError:
        return  # a hosted store may not tell
    except RedisError as error:
        logger.warning("The store is unavailable: %s", error)
        return
    if weak := [f"{name} {good}" for name, good in _DURABLE.items() if config.get(name) != good]:
        logger.warning("The store may lose jobs. Configure it with: %s.", ", ".join(weak))


class StoreProbe:
    def __init__(self, redis_url: str) -> None:
        self._roster = Roster(connect(redis_url))
        self.trouble = ""  # why the store last failed to answer

    def workers(self) -> list[str] | None:
        """The names of the live workers; None if the store does not answer."""
        try:
            return self._roster.alive()
        except RedisError as error:
            self.trouble = str(error)
            return None

    def has_worker(self, pid: int | None = None) -> bool:
        """Whether this worker, or else any on this host, is alive."""
        return any(is_local(name, pid) for name in self.workers() or ())
