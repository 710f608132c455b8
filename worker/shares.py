"""Dividing what a worker has, so that no owner and no server of theirs can use it all up."""

from collections import Counter
from threading import Lock
from typing import NamedTuple

from urllib3.util import parse_url

from pso.types import Document

# Of the supply, for everyone, an owner, one server of that owner's, and one path on that server.
_SHARES = 1, 1 / 2, 3 / 8, 1 / 4


class User(NamedTuple):
    owner: str
    server: str
    path: str

    @classmethod
    def of(cls, owner: str, endpoint: Document) -> "User":
        url = parse_url(endpoint["url"])
        return cls(owner, f"{url.host}:{url.port}", url.path or "/")


class Shares:
    def __init__(self, supply: int) -> None:
        self._limits = [int(supply * share) for share in _SHARES]
        self.largest = self._limits[-1]  # that can ever be granted
        self._held: Counter[tuple[str, ...]] = Counter()
        self._lock = Lock()

    def take(self, user: User, amount: int = 1) -> bool:
        with self._lock:
            limits = zip(_groups(user), self._limits, strict=True)
            fits = all(self._held[group] + amount <= limit for group, limit in limits)
            if fits:
                self._held.update(dict.fromkeys(_groups(user), amount))
            return fits

    def give_back(self, user: User, amount: int = 1) -> None:
        with self._lock:
            for group in _groups(user):
                self._held[group] -= amount
                if not self._held[group]:
                    del self._held[group]


def _groups(user: User) -> list[tuple[str, ...]]:
    return [user[:length] for length in range(len(_SHARES))]
