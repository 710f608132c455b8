"""Asking whether the service's parts are alive."""

import socket

import urllib3
from redis import RedisError

from pso.types import Document
from worker.jobs.backend import Backend
from worker.jobs.settings import Settings


def get(url: str) -> Document | None:
    """A health route's document; None unless it answers 200."""
    try:
        response = urllib3.request("GET", url, timeout=2, retries=False)
        document: Document | None = response.json() if response.status == 200 else None
    except (urllib3.exceptions.HTTPError, ValueError):
        return None
    return document


def store_trouble(settings: Settings) -> str | None:
    """Why the store cannot be used, if it cannot."""
    try:
        Backend(settings).roster.alive()
    except RedisError as error:
        return str(error)
    return None


def workers(settings: Settings) -> list[str]:
    """The names of the workers that are known to be alive."""
    try:
        return Backend(settings).roster.alive() if settings.redis_url else []
    except RedisError:
        return []


def has_worker(settings: Settings) -> bool:
    return any(name.endswith(f"@{socket.gethostname()}") for name in workers(settings))
