"""Holding a request open on a job: until it ends for `?wait=`, and throughout for its events."""

import socket
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from math import inf
from threading import Semaphore
from time import monotonic

from flask import request

from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.record import Job

MAX_WAIT_SECONDS = 60
MAX_WAITERS = 512  # per process
_POLL_SECONDS = 1.0


class WaitingRoom:
    def __init__(self, backend: Backend, is_closing: Callable[[], bool]) -> None:
        self._backend, self._closing = backend, is_closing
        self._seats = Semaphore(MAX_WAITERS)

    def take_seat(self) -> bool:
        return self._seats.acquire(blocking=False)

    def leave_seat(self) -> None:
        self._seats.release()

    def wait(self, job: Job, seconds: float) -> Job | None:
        """The job once it has ended or the time is up, or at once if there is no seat.

        None if it is deleted meanwhile.
        """
        with self.looks(job, seconds) as looks:
            return deque(chain([job], looks), maxlen=1).pop()

    @contextmanager
    def looks(self, job: Job, seconds: float) -> Iterator[Iterator[Job | None]]:
        """As `follow`, from a seat. There are none if there is no seat, or nothing to wait for."""
        if job.ended or not seconds or not self.take_seat():
            yield iter(())
            return
        try:
            with closing(self.follow(job, min(seconds, MAX_WAIT_SECONDS))) as looks:
                yield looks
        finally:
            self.leave_seat()

    def follow(self, job: Job, seconds: float = inf) -> Generator[Job | None]:
        """The job as it is now, then every second and on any news. None once it is gone."""
        deadline = monotonic() + seconds
        with self._backend.news.watch(job.id) as news:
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


def client_has_left() -> bool:
    """Whether the connection of the request in hand is closed, as far as the server can tell."""
    if not (connection := request.environ.get("gunicorn.socket")):
        return False
    try:
        return not connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
