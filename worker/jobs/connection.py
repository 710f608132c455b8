"""The Redis client, and the scripts in `lua/`."""

from importlib.resources import files
from math import ceil
from typing import Any

from redis import Redis, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

# Errors that pass by themselves: the store is down, restarting, failing over or full.
STORE_ERRORS = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.OutOfMemoryError,
    exceptions.MasterDownError,
)
# More of the kind, for which the client has no class: a full disk, missing replicas, a busy script.
_WRITES_SUSPENDED = ("MISCONF", "NOREPLICAS", "BUSY ")


def connect(url: str, timeout: float = 10) -> Redis:
    return Redis.from_url(
        url,
        socket_connect_timeout=min(2, timeout),
        socket_timeout=timeout,
        # Once more covers a connection left over from before a restart; an outage fails at once.
        retry=Retry(NoBackoff(), 1, supported_errors=(exceptions.ConnectionError,)),
        max_connections=2048,  # more than any process has threads that use the store
    )


class Script:
    """One atomic verb. A full store refuses its writes, unless they must go on even then."""

    def __init__(self, redis: Redis, name: str, *, even_when_full: bool = False) -> None:
        folder = files("worker.jobs") / "lua"
        parts = ((folder / f"{part}.lua").read_text("utf-8") for part in ("prelude", name))
        flags = "#!lua flags=allow-oom\n" if even_when_full else ""
        self._script = redis.register_script(flags + "\n".join(parts))

    def __call__(self, *arguments: bytes | str | int) -> Any:
        try:
            return self._script(args=arguments)
        except exceptions.ResponseError as error:
            if str(error).startswith(_WRITES_SUSPENDED):
                raise exceptions.ReadOnlyError(str(error)) from error
            raise


def job_key(job_id: str, part: str | None = None) -> str:
    return f"pso:job:{job_id}:{part}" if part else f"pso:job:{job_id}"


def queue_key(queue: str) -> str:
    """The list in which Celery keeps a queue's wake-ups."""
    return f"pso:queue:{queue}"


def clock(redis: Redis) -> float:
    """The store's time, in seconds: the one clock that all processes share."""
    seconds, microseconds = redis.time()
    return float(seconds + microseconds / 1e6)


def milliseconds(seconds: float) -> int:
    return ceil(seconds * 1000)
