"""`?wait=`: holding a request until its job ends."""

from collections.abc import Callable
from threading import Semaphore
from time import monotonic

from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.record import Job

MAX_WAIT_SECONDS = 60
MAX_WAITERS = 512  # per process; any more are answered at once
_POLL_SECONDS = 1.0


class WaitingRoom:
    def __init__(self, backend: Backend, closing: Callable[[], bool]) -> None:
        self._backend, self._closing = backend, closing
        self._seats = Semaphore(MAX_WAITERS)

    def wait(self, job: Job, seconds: float) -> Job | None:
        """The job once it has ended or the time is up. None if it is deleted meanwhile."""
        if job.ended or not seconds or not self._seats.acquire(blocking=False):
            return job
        try:
            return self._watch(job, monotonic() + min(seconds, MAX_WAIT_SECONDS))
        finally:
            self._seats.release()

    def _watch(self, job: Job, deadline: float) -> Job | None:
        with self._backend.endings.watch(job.id) as news:
            while latest := self._reread(job):
                job = latest
                if job.ended or monotonic() >= deadline or self._closing():
                    return job
                if news.wait(min(deadline - monotonic(), _POLL_SECONDS)):
                    news.clear()
        return None

    def _reread(self, job: Job) -> Job | None:
        try:
            return self._backend.jobs.get(job.id)
        except STORE_ERRORS:
            return job  # the client must learn the id of a job that was accepted
