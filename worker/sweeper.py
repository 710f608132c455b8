"""Wakes jobs that are overdue: after a back-off, a lost message or a dead worker."""

from time import monotonic

from worker.jobs.connection import STORE_ERRORS
from worker.jobs.leases import Leases
from worker.jobs.record import Enqueue

SWEEP_SECONDS = 0.25

# While the store was away no lease could be renewed. Holders get this long to catch up.
_GRACE_SECONDS = 1.5


class Sweeper:
    def __init__(self, leases: Leases, enqueue: Enqueue) -> None:
        self._leases, self._enqueue = leases, enqueue
        self._reclaim_from = monotonic() + _GRACE_SECONDS

    def sweep(self) -> None:
        try:
            wakeups = self._leases.sweep(reclaim=monotonic() >= self._reclaim_from)
        except STORE_ERRORS:
            self._reclaim_from = monotonic() + _GRACE_SECONDS
            raise
        for wakeup in wakeups:
            self._enqueue(wakeup)
