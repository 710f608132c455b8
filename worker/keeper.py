"""Keeps a worker's leases alive through slow steps, and hears when one is taken away."""

from collections.abc import Iterator
from contextlib import contextmanager

from worker.jobs.leases import Leases
from worker.jobs.record import Lease

# Well inside both the shortest lease and the two seconds that a cancel may take.
RENEW_SECONDS = 0.25


class Keeper:
    def __init__(self, leases: Leases) -> None:
        self._leases = leases
        self._held: set[Lease] = set()

    @contextmanager
    def keeping(self, lease: Lease) -> Iterator[None]:
        self._held.add(lease)
        try:
            yield
        finally:
            self._held.remove(lease)

    def renew(self) -> None:
        if held := list(self._held):
            self._leases.renew(held)
