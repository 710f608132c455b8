"""The Redis client, the names of the keys, and the loader of the scripts in `lua/`."""

import logging
from collections.abc import Callable
from importlib.resources import files
from math import ceil
from threading import Event
from typing import Any, TypeVar, TypeVarTuple

from redis import Redis, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from pso.migrations import FORMAT
from worker.store.encoding import STORED_NAMES

# These names must match those in lua/prelude.lua, which describes them. They can never change.
OUTBOX_KEY, COUNTERS_KEY, WORKERS_KEY = "pso:notices", "pso:counts", "pso:workers"
EVENTS_CHANNEL = "pso:news"

# These errors are transient: the store is down, restarting, failing over or full.
STORE_ERRORS = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.OutOfMemoryError,
    exceptions.MasterDownError,
)
# So are these, for which the client has no class: a full disk, missing replicas, a busy script.
_WRITES_SUSPENDED = ("MISCONF", "NOREPLICAS", "BUSY ")
_STORE_RETRY_SECONDS = 0.2

logger = logging.getLogger(__name__)

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


def connect(url: str, timeout: float = 10) -> Redis:
    return Redis.from_url(
        url,
        socket_connect_timeout=min(2, timeout),
        socket_timeout=timeout,
        # One retry replaces a connection that a restart left stale. An outage still fails at once.
        retry=Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        max_connections=2048,  # more than any process has threads that use the store
    )


class Script:
    """A Lua script, which runs atomically. A full store rejects its writes, unless `allow_oom`."""

    def __init__(self, redis: Redis, name: str, *, allow_oom: bool = False) -> None:
        folder = files("worker.store") / "lua"
        parts = ((folder / f"{part}.lua").read_text("utf-8") for part in ("prelude", name))
        flags = "#!lua flags=allow-oom\n" if allow_oom else ""
        names = ", ".join(f"{field} = '{stored}'" for field, stored in STORED_NAMES.items())
        header = f"{flags}local FORMAT, STORED_NAMES = {FORMAT}, {{{names}}}"
        self._script = redis.register_script("\n".join([header, *parts]))

    def __call__(self, *arguments: bytes | str | int) -> Any:
        try:
            return self._script(args=arguments)
        except exceptions.ResponseError as error:
            if str(error).startswith(_WRITES_SUSPENDED):
                raise exceptions.ReadOnlyError(str(error)) from error
            raise


def job_key(job_id: str, part: str | None = None) -> str:
    return f"pso:job:{job_id}:{part}" if part else f"pso:job:{job_id}"


def defaults_key(study_id: str) -> str:
    return job_key(study_id, "cells")


def queue_key(queue: str) -> str:
    """Return the key of the list in which Celery keeps a queue's tasks."""
    return f"pso:queue:{queue}"


def clock(redis: Redis) -> float:
    """Return the store's time in seconds. It is the only clock that all processes share."""
    seconds, microseconds = redis.time()
    return float(seconds + microseconds / 1e6)


def milliseconds(seconds: float) -> int:
    return ceil(seconds * 1000)


def retry_on_outage(stopping: Event, use_store: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
    """Wait out an outage rather than lose work, unless this worker has to stop."""
    warned = False
    while True:
        try:
            return use_store(*arguments)
        except STORE_ERRORS as error:
            if not warned:
                logger.warning("The job is waiting for the store.", extra={"error": repr(error)})
                warned = True
            if stopping.wait(_STORE_RETRY_SECONDS):
                raise
