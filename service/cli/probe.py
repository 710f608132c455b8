"""Asking whether the service's parts are alive."""

import urllib3
from redis import RedisError

from pso.types import Document
from worker.jobs.connection import connect
from worker.jobs.roster import Roster, is_local


def get(url: str) -> Document | None:
    """A health route's document; None unless it answers 200."""
    try:
        response = urllib3.request("GET", url, timeout=2, retries=False)
        document: Document | None = response.json() if response.status == 200 else None
    except (urllib3.exceptions.HTTPError, ValueError):
        return None
    return document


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
