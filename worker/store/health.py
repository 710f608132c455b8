"""Whether the store has what the service needs, and whether it takes writes now."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson
from redis import Redis, ResponseError
from redis.exceptions import NoPermissionError

from worker.store import rights
from worker.store.connection import Script, load_lua, milliseconds

MIN_VERSION = 7
_TOO_OLD = f"It is too old. Use Redis {MIN_VERSION} or later, or Valkey."
_SEE_RIGHTS = "docs/guides/production.md lists the rights that the service needs."
_DURABLE = {"appendonly": "yes", "appendfsync": "always"}


class StoreHealth:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._probe = Script(redis, "probe", allow_oom=True)
        self._set_disk_full = Script(redis, "set_disk_full", allow_oom=True)

    def check_writable(self) -> None:
        """Raise one of STORE_ERRORS unless the store takes writes. A full one still takes some."""
        self._probe()

    def refuse_new_jobs(self, seconds: float) -> None:
        """Have submits fail for this long, because the store's disk is nearly full."""
        self._set_disk_full(milliseconds(seconds))

    def unmet_need(self) -> str | None:
        """Return why the service cannot use this store, if there is a lasting reason."""
        try:
            return self.unsafe_configuration() or self._missing_rights()
        except ResponseError as error:
            if "unknown command" in str(error) and "HELLO" in str(error).upper():
                return _TOO_OLD
            raise

    def unsafe_configuration(self) -> str | None:
        """Return why jobs would be lost or never run on a store that is configured so."""
        info = self._info()
        mode = info.get("redis_mode") or info.get("server_mode")  # Valkey has the second name
        if mode == "sentinel":
            return "It is a Sentinel. Give the address of the primary that it watches."
        if mode == "cluster" or info.get("cluster_enabled"):
            return "It runs in cluster mode. Use a single Redis, with or without replicas."
        policy = info.get("maxmemory_policy") or self._config("maxmemory-policy")
        if policy not in (None, "noeviction"):
            return f"It may evict jobs ({policy}). Configure it with: maxmemory-policy noeviction."
        return None

    def _missing_rights(self) -> str | None:
        calls = rights.needed_calls(self._redis.get_connection_kwargs().get("db", 0))
        try:
            allowed = self._redis.register_script(load_lua("check_rights"))(
                args=[orjson.dumps(calls)]
            )
        except NoPermissionError as error:
            return f"Its user may not run scripts ({error}). {_SEE_RIGHTS}"
        if allowed is None:
            return _TOO_OLD
        if denied := [call for call, may in zip(calls, allowed, strict=True) if not may]:
            return f"Its user may not use {rights.describe(denied)}. {_SEE_RIGHTS}"
        return None

    def warnings(self) -> Iterator[str]:
        info, found = self._info(), {name: self._config(name) for name in _DURABLE}
        if info.get("aof_enabled") == 0:
            found["appendonly"] = "no"
        wrong = (name for name, value in found.items() if value not in (None, _DURABLE[name]))
        if fixes := ", ".join(f"{name} {_DURABLE[name]}" for name in wrong):
            yield f"The store may lose jobs. Configure it with: {fixes}."
        if not info:
            yield (
                "The store does not allow INFO, so the service cannot check that it never evicts "
                "keys, and cannot refuse submits when it is 80% full."
            )

    def _info(self) -> dict[str, Any]:
        with suppress(ResponseError):  # a hosted store may forbid INFO
            return dict(self._redis.info())
        return {}

    def _config(self, name: str) -> str | None:
        with suppress(ResponseError):  # most hosted stores forbid CONFIG
            return dict(self._redis.config_get(name)).get(name)
        return None
