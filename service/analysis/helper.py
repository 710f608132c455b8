"""Processes that draw plots and fit models for an API process.

That work holds the GIL for up to seconds, so on a thread it would delay every status read.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Thread
from traceback import format_exc
from typing import Any, TypeVar, TypeVarTuple

from worker.jobs.model import Job
from worker.settings import Settings
from worker.store.backend import Backend
from worker.turns import Turns

_NICENESS = 10
_PROCESSES = 2  # a page asks for five plots at once

_Ts = TypeVarTuple("_Ts")
_T = TypeVar("_T")


class Helper:
    """Calls a function with a backend and a job. This class does so in the caller's own thread."""

    def __init__(self, settings: Settings, store_timeout: float) -> None:
        self._backend = Backend(settings, store_timeout)

    def call(self, function: Callable[[Backend, Job, *_Ts], _T], job: Job, *args: *_Ts) -> _T:
        return function(self._backend, job, *args)

    def prepare(self, load: Callable[[Backend], None]) -> None:
        """Call `load` in the background if the helper has yet to start, to save time later."""


class HelperPool(Helper):
    """The owners of the jobs take turns at its processes."""

    def __init__(self, settings: Settings, store_timeout: float) -> None:
        self._idle = [_Process(settings, store_timeout) for _ in range(_PROCESSES)]
        self._turns, self._is_prepared = Turns(_PROCESSES), False

    def call(self, function: Callable[[Backend, Job, *_Ts], _T], job: Job, *args: *_Ts) -> _T:
        return self._request(job.owner, function, job, *args)  # type: ignore[no-any-return]

    def prepare(self, load: Callable[[Backend], None]) -> None:
        for _ in range(0 if self._is_prepared else _PROCESSES):
            Thread(target=self._request, args=["", load], daemon=True).start()
        self._is_prepared = True

    def _request(self, owner: str, *call: object) -> Any:
        with self._turns.take(owner):
            process = self._idle.pop()
            try:
                result, error = process.request(call)
            finally:
                self._idle.append(process)
        if error:
            raise error
        return result


class _Process:
    """It starts on first use, and ends when its pipe closes, even if the API process is killed."""

    def __init__(self, settings: Settings, store_timeout: float) -> None:
        self._options = settings, store_timeout
        self._pipe: Connection | None = None

    def request(self, message: object) -> Any:
        try:
            return self._exchange(message)
        except (EOFError, OSError):  # it was killed, and reading is safe to repeat
            self._pipe = None
            return self._exchange(message)

    def _exchange(self, message: object) -> Any:
        pipe = self._start()
        pipe.send(message)
        return pipe.recv()

    def _start(self) -> Connection:
        if not self._pipe:
            # Forking a process with threads is unsafe.
            context = multiprocessing.get_context("spawn")
            pipe, other_end = context.Pipe()
            with other_end:
                context.Process(
                    target=_serve, args=(other_end, *self._options), daemon=True
                ).start()
            self._pipe = pipe
        return self._pipe


def _serve(pipe: Connection, settings: Settings, store_timeout: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(_NICENESS)
    backend = Backend(settings, store_timeout)
    with suppress(EOFError, OSError):
        while True:
            function, *args = pipe.recv()
            try:
                pipe.send((function(backend, *args), None))
            except Exception as error:
                error.add_note(format_exc())  # a traceback does not survive the pipe
                pipe.send((None, error))
