"""Whether the store has what the service needs, and whether it takes writes now."""

from contextlib import suppress
from typing import Any

import orjson
from redis import Redis, ResponseError
from redis.exceptions import NoPermissionError

from worker.store import rights
from worker.store.connection import Script, load_lua, milliseconds

MIN_VERSION = 7
_TOO_OLD = f"It is too old. Use Redis {MIN_VERSION} or later, or Valkey."
_SEE_RIGHTS = "docs/operations.md lists the rights that the service needs."
_DURABLE = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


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
        calls = rights.needed_calls(self._redis.get_connection_kwargs().get("db", 0))
        try:
            allowed = self._redis.register_script(load_lua("check_rights"))(
                args=[orjson.dumps(calls)]
            )
        except NoPermissionError as error:
            return f"Its user may not run scripts ({error}). {_SEE_RIGHTS}"
        except ResponseError as error:
            if "unknown command" in str(error) and "HELLO" in str(error).upper():
                return _TOO_OLD
            raise
        if allowed is None:
            return _TOO_OLD
        if denied := [call for call, may in zip(calls, allowed, strict=True) if not may]:
            return f"Its user may not use {rights.describe(denied)}. {_SEE_RIGHTS}"
        return None

    def warnings(self) -> list[str]:
        warnings = []
        with suppress(ResponseError):  # a hosted store may forbid CONFIG GET
            config = self._redis.config_get(*_DURABLE)
            if fixes := [
                f"{key} {text}" for key, text in _DURABLE.items() if config.get(key) != text
            ]:
                warnings.append(f"The store may lose jobs. Configure it with: {', '.join(fixes)}.")
        try:
            self._redis.info("memory")
        except ResponseError:
            warnings.append(
                "The store does not allow INFO, so submits are not refused when it is 80% full. "
                "Running jobs will pause once it is full."
            )
        return warnings
