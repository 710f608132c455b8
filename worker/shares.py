"""Dividing what a worker has, so that no owner and no server of theirs can use it all up."""

from collections import Counter
from threading import Lock
from typing import NamedTuple

from pso.types import Document


class User(NamedTuple):
    owner: str
    url: str

    @classmethod
    def of(cls, owner: str, endpoint: Document) -> "User":
        return cls(owner, endpoint["url"].partition("?")[0])


class Shares:
    """Of the supply, one owner may hold half, and one of its URLs a quarter."""

    def __init__(self, supply: int) -> None:
        self._supply = supply
        self._held: Counter[tuple[str, ...]] = Counter()
        self._lock = Lock()

    def take(self, user: User, amount: int = 1) -> bool:
        """More than a whole share is granted too, while that share is untouched."""
        with self._lock:
            fits = all(
                not self._held[group] or self._held[group] + amount <= self._supply >> len(group)
                for group in _groups(user)
            )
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
    """Everyone, the owner, and the owner's URL."""
    return [(), user[:1], user]
