"""Long polling: holds a request open while a job runs, for `?wait=` and for event streams."""

import socket
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from itertools import chain, takewhile
from math import inf
from threading import Semaphore
from time import monotonic

from flask import g, request

from service.schemas.queries import MAX_WAIT_SECONDS
from worker.jobs.model import Job
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS

MAX_WAITERS = 512  # per process
_POLL_SECONDS = 1.0


def note_arrival() -> None:
    g.arrived_at = monotonic()


class LongPoller:
    """Each waiting request occupies a thread, so it needs one of a limited number of slots."""

    def __init__(self, backend: Backend, is_closing: Callable[[], bool]) -> None:
        self._backend, self._is_closing = backend, is_closing
        self._slots = Semaphore(MAX_WAITERS)

    def acquire_slot(self) -> bool:
        return self._slots.acquire(blocking=False)

    def release_slot(self) -> None:
        self._slots.release()

    def wait(self, job: Job, seconds: float) -> Job | None:
        """Return the job once it has ended or the time is up, or None if it is deleted meanwhile.

        If no slot is free, the job is returned at once.
        """
        with self.polls(job, seconds) as polls:
            return deque(chain([job], polls), maxlen=1).pop()

    @contextmanager
    def polls(self, job: Job, seconds: float) -> Iterator[Iterator[Job | None]]:
        """Hold a slot, and `follow` the job for as long as the client stays connected.

        With no slot or no need to wait, there are no polls.
        """
        if job.ended or not seconds or not self.acquire_slot():
            yield iter(())
            return
        seconds = min(seconds, g.arrived_at + MAX_WAIT_SECONDS - monotonic())
        try:
            with closing(self.follow(job, seconds)) as polls:
                yield takewhile(lambda _: not _client_has_disconnected(), polls)
        finally:
            self.release_slot()

    def follow(self, job: Job, seconds: float = inf) -> Generator[Job | None]:
        """Yield the job now, then every second and on each event. Yield None if it is deleted."""
        deadline = monotonic() + seconds
        with self._backend.events.watch(job.id) as changed:
            while latest := self._reread(job):
                yield (job := latest)
                if job.ended or monotonic() >= deadline or self._is_closing():
                    return
                if changed.wait(min(deadline - monotonic(), _POLL_SECONDS)):
                    changed.clear()
        yield None

    def _reread(self, job: Job) -> Job | None:
        try:
            return self._backend.jobs.get(job.id)
        except STORE_ERRORS:
            return job  # even in an outage, a client must learn the id of its accepted job


def _client_has_disconnected() -> bool:
    """Return whether the current request's connection is closed, as far as gunicorn can tell."""
    if not (connection := request.environ.get("gunicorn.socket")):
        return False
    try:
        return not connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
