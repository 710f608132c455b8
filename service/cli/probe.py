"""Asking whether the service's parts are alive."""

import socket

import urllib3

from pso.types import Document
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.settings import Settings


def get(url: str) -> Document | None:
    """A health route's document; None unless it answers 200."""
    try:
        response = urllib3.request("GET", url, timeout=2, retries=False)
        document: Document | None = response.json() if response.status == 200 else None
    except (urllib3.exceptions.HTTPError, ValueError):
        return None
    return document


def workers(settings: Settings) -> list[str] | None:
    """The names of the live workers; None unless the store answers."""
    try:
        return Backend(settings).roster.alive() if settings.redis_url else None
    except STORE_ERRORS:
        return None


def has_worker(settings: Settings) -> bool:
    return any(name.endswith(f"@{socket.gethostname()}") for name in workers(settings) or ())
