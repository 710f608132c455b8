"""Shares a scarce resource, such as the CPU, among owners by letting them take turns."""

from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import count
from threading import Event, Lock


class Turns:
    """A semaphore that admits next the waiting owner who was served longest ago.

    So a thread waits for one turn of each other owner, however many threads those owners have.
    """

    def __init__(self, slots: int = 1) -> None:
        self._free, self._lock = slots, Lock()
        self._waiting: dict[Hashable, deque[Event]] = {}
        self._last_turn: dict[Hashable, int] = {}
        self._turn_numbers = count()

    @contextmanager
    def take(self, owner: Hashable) -> Iterator[None]:
        admitted = Event()
        with self._lock:
            self._waiting.setdefault(owner, deque()).append(admitted)
            self._admit_next()
        admitted.wait()
        try:
            yield
        finally:
            with self._lock:
                self._free += 1
                self._admit_next()

    def _admit_next(self) -> None:
        if not (self._free and self._waiting):
            return
        owner = min(self._waiting, key=lambda each: self._last_turn.get(each, -1))
        self._last_turn[owner] = next(self._turn_numbers)
        self._free -= 1
        self._waiting[owner].popleft().set()
        if not self._waiting[owner]:
            del self._waiting[owner]
