"""Shares a scarce resource, such as the CPU, among owners by letting them take turns."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from threading import Event, Lock
from time import monotonic


class Turns:
    """A semaphore that gives the owners who are waiting equal time (start-time fair queuing).

    So a thread waits for about one turn of each other owner, however many threads those have, and
    an owner with short turns gets many of them for another's long one.
    """

    def __init__(self, slots: int = 1) -> None:
        self._free, self._lock = slots, Lock()
        self._waiting: dict[Hashable, deque[Event]] = {}
        self._used: defaultdict[Hashable, float] = defaultdict(float)  # seconds of turns
        self._level = 0.0  # what the owner who was last admitted had used

    @contextmanager
    def take(self, owner: Hashable) -> Iterator[None]:
        admitted = Event()
        with self._lock:
            self._waiting.setdefault(owner, deque()).append(admitted)
            self._admit_next()
        admitted.wait()
        began = monotonic()
        try:
            yield
        finally:
            with self._lock:
                self._used[owner] += monotonic() - began
                self._free += 1
                self._admit_next()

    def _admit_next(self) -> None:
        if not (self._free and self._waiting):
            return
        owner = min(self._waiting, key=self._used.__getitem__)
        # An owner who has been away cannot claim the time that the others used meanwhile.
        self._level = self._used[owner] = max(self._used[owner], self._level)
        self._free -= 1
        self._waiting[owner].popleft().set()
        if not self._waiting[owner]:
            del self._waiting[owner]
