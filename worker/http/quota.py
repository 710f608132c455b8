"""Shares a worker's resources among owners and the servers that they have it call."""

from collections import Counter
from threading import Lock
from typing import NamedTuple

from urllib3.util import parse_url

from pso.schema.views import Endpoint

# The fraction of a quota that each scope may hold: everyone together, one owner, one server of
# that owner's, and one path on that server.
_FRACTIONS = 1, 1 / 2, 3 / 8, 1 / 4


class QuotaKey(NamedTuple):
    owner: str
    server: str
    path: str

    @classmethod
    def of(cls, owner: str, endpoint: Endpoint) -> "QuotaKey":
        url = parse_url(endpoint.url)
        return cls(owner, f"{url.host}:{url.port}", url.path or "/")

    @property
    def scopes(self) -> list[tuple[str, ...]]:
        return [self[:length] for length in range(len(_FRACTIONS))]


class Quota:
    """A limited resource, shared so that no owner, server or path can take all of it."""

    def __init__(self, total: int) -> None:
        self._limits = [int(total * fraction) for fraction in _FRACTIONS]
        self.max_amount = self._limits[-1]  # a larger amount can never be acquired
        self._held: Counter[tuple[str, ...]] = Counter()
        self._lock = Lock()

    def acquire(self, key: QuotaKey, amount: int = 1) -> bool:
        with self._lock:
            limits = zip(key.scopes, self._limits, strict=True)
            if fits := all(self._held[scope] + amount <= limit for scope, limit in limits):
                self._held.update(dict.fromkeys(key.scopes, amount))
            return fits

    def release(self, key: QuotaKey, amount: int = 1) -> None:
        with self._lock:
            for scope in key.scopes:
                self._held[scope] -= amount
                if not self._held[scope]:
                    del self._held[scope]
