"""The Redis client, the names of the keys, and the loader of the scripts in `lua/`."""

import logging
from collections.abc import Callable, Iterable
from importlib.resources import files
from math import ceil
from ssl import VERIFY_X509_STRICT
from threading import Event
from typing import Any, TypeVar, TypeVarTuple

from redis import Redis, exceptions
from redis.backoff import NoBackoff
from redis.connection import DefaultParser, parse_url
from redis.retry import Retry

from pso.migrations import FORMAT
from worker.store.encoding import STORED_NAMES
from worker.store.rights import SCRIPT_CALLS

# These names must match those in lua/prelude.lua, which describes them. They can never change.
OUTBOX_KEY, COUNTERS_KEY, WORKERS_KEY = "pso:notices", "pso:counts", "pso:workers"
EVENTS_CHANNEL = "pso:news"


class SuspendedError(exceptions.ResponseError):
    """The store refuses commands for now, for a reason that the client has no class for."""


# These errors may pass: the store is down, restarting, failing over, busy or full, or an operator
# has taken a right away.
STORE_ERRORS = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.OutOfMemoryError,
    exceptions.MasterDownError,
    exceptions.NoPermissionError,
    SuspendedError,
)
_STORE_RETRY_SECONDS = 0.2

# Redis would abort a script at a forbidden command, and keep the writes before it.
_RIGHTS_CHECK = "\n".join(
    f"if not redis.acl_check_cmd({str(call)[1:-1]}) then "
    f"return redis.error_reply('NOPERM The user may not run {call[0]} on the keys pso:*.') end"
    for call in SCRIPT_CALLS
)

logger = logging.getLogger(__name__)

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


class _Parser(DefaultParser):  # type: ignore[valid-type, misc]
    # These codes stand for a disk error, missing replicas and a long script.
    EXCEPTION_CLASSES = DefaultParser.EXCEPTION_CLASSES | dict.fromkeys(
        ("MISCONF", "NOREPLICAS", "BUSY"), SuspendedError
    )


class _FollowingFailover(Redis):
    """After a failover, open connections lead to a replica, and only new ones to the primary."""

    def parse_response(self, connection: Any, command_name: Any, **options: Any) -> Any:
        try:
            return super().parse_response(connection, command_name, **options)  # type: ignore[no-untyped-call]
        except (exceptions.ReadOnlyError, exceptions.MasterDownError):
            self.connection_pool.disconnect(inuse_connections=False)
            self.connection_pool.update_active_connections_for_reconnect()
            raise


def connect(url: str, timeout: float = 10) -> Redis:
    # One retry replaces a connection that a restart or a failover left stale. An outage still
    # fails at once.
    stale = exceptions.ConnectionError, exceptions.ReadOnlyError
    return _FollowingFailover.from_url(
        url,
        socket_connect_timeout=min(2, timeout),
        socket_timeout=timeout,
        retry=Retry(NoBackoff(), 1, supported_errors=stale),
        parser_class=_Parser,
        max_connections=2048,  # more than any process has threads that use the store
        **tls_options(url),
    )


def tls_options(url: str) -> dict[str, Any]:
    """Return redis-py's `ssl_…` arguments for a URL. There are none unless it uses TLS."""
    if not url.startswith("rediss:"):
        return {}
    given = parse_url(url)  # type: ignore[no-untyped-call]
    # Python 3.13 turns the strict checks on, and they refuse a CA made by `openssl req -x509`.
    is_strict = VERIFY_X509_STRICT in given.get("ssl_include_verify_flags", ())
    defaults = {
        "ssl_cert_reqs": "required",
        "ssl_exclude_verify_flags": [] if is_strict else [VERIFY_X509_STRICT],
    }
    return defaults | {name: value for name, value in given.items() if name.startswith("ssl_")}


class Script:
    """A Lua script, which runs atomically. A full store rejects its writes, unless `allow_oom`."""

    def __init__(self, redis: Redis, name: str, *, allow_oom: bool = False) -> None:
        flags = "#!lua flags=allow-oom\n" if allow_oom else ""
        names = ", ".join(f"{field} = '{stored}'" for field, stored in STORED_NAMES.items())
        header = f"{flags}local FORMAT, STORED_NAMES = {FORMAT}, {{{names}}}"
        parts = header, _RIGHTS_CHECK, load_lua("prelude"), load_lua(name)
        self._script = redis.register_script("\n".join(parts))

    def __call__(self, *arguments: bytes | str | int) -> Any:
        return self._script(args=arguments)


def load_lua(name: str) -> str:
    return (files("worker.store") / "lua" / f"{name}.lua").read_text("utf-8")


def job_key(job_id: str, part: str | None = None) -> str:
    return f"pso:job:{job_id}:{part}" if part else f"pso:job:{job_id}"


def queue_key(queue: str, owner: str = "") -> str:
    """Return the key of the list in which Celery keeps an owner's tasks of a queue.

    A worker takes from a queue's lists in turn. Only compute tasks wait long enough to need that.
    """
    return f"pso:queue:{queue}:{owner}" if owner and queue == "compute" else f"pso:queue:{queue}"


def queue_keys(queue: str, owners: Iterable[str]) -> list[str]:
    return sorted({queue_key(queue, owner) for owner in ("", *owners)})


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
                logger.warning("The job is waiting for the store.", extra={"error": str(error)})
                warned = True
            if stopping.wait(_STORE_RETRY_SECONDS):
                raise
