"""Holding a request open on a job: until it ends for `?wait=`, and throughout for its events."""

from collections import deque
from collections.abc import Callable, Iterator
from math import inf
from threading import Semaphore
from time import monotonic

from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.record import Job

MAX_WAIT_SECONDS = 60
MAX_WAITERS = 512  # per process
_POLL_SECONDS = 1.0


class WaitingRoom:
    def __init__(self, backend: Backend, closing: Callable[[], bool]) -> None:
        self._backend, self._closing = backend, closing
        self._seats = Semaphore(MAX_WAITERS)

    def take_seat(self) -> bool:
        return self._seats.acquire(blocking=False)

    def leave_seat(self) -> None:
        self._seats.release()

    def wait(self, job: Job, seconds: float) -> Job | None:
        """The job once it has ended or the time is up, or at once if there is no seat.

        None if it is deleted meanwhile.
        """
        if job.ended or not seconds or not self.take_seat():
            return job
        try:
            return deque(self.follow(job, min(seconds, MAX_WAIT_SECONDS)), maxlen=1).pop()
        finally:
            self.leave_seat()

    def follow(self, job: Job, seconds: float = inf) -> Iterator[Job | None]:
        """The job as it is now, then every second, and as soon as it ends. None once it is gone."""
        deadline = monotonic() + seconds
        with self._backend.endings.watch(job.id) as news:
            while latest := self._reread(job):
                yield (job := latest)
                if job.ended or monotonic() >= deadline or self._closing():
                    return
                if news.wait(min(deadline - monotonic(), _POLL_SECONDS)):
                    news.clear()
        yield None

    def _reread(self, job: Job) -> Job | None:
        try:
            return self._backend.jobs.get(job.id)
        except STORE_ERRORS:
            return job  # the client must learn the id of a job that was accepted
