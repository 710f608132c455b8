"""Processes that draw plots and fit models for an API process.

That work holds the GIL for up to seconds, so on a thread it would delay every status read.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import LifoQueue
from threading import Thread
from traceback import format_exc
from typing import Any, Concatenate, ParamSpec, TypeVar

from worker.settings import Settings
from worker.store.backend import Backend

_NICENESS = 10
_PROCESSES = 2  # a page asks for five plots at once

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Helper:
    """Calls a function with a backend as its first argument. This class does so in the caller."""

    def __init__(self, settings: Settings, store_timeout: float) -> None:
        self._backend = Backend(settings, store_timeout)

    def call(
        self, function: Callable[Concatenate[Backend, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        return function(self._backend, *args, **kwargs)

    def prepare(self, load: Callable[[Backend], None]) -> None:
        """Call `load` in the background if the helper has yet to start, to save time later."""


class HelperPool(Helper):
    def __init__(self, settings: Settings, store_timeout: float) -> None:
        self._idle, self._is_prepared = LifoQueue[_Process](), False
        for _ in range(_PROCESSES):
            self._idle.put(_Process(settings, store_timeout))

    def call(
        self, function: Callable[Concatenate[Backend, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        process = self._idle.get()
        try:
            result, error = process.request((function, args, kwargs))
        finally:
            self._idle.put(process)
        if error:
            raise error
        return result  # type: ignore[no-any-return]

    def prepare(self, load: Callable[[Backend], None]) -> None:
        for _ in range(0 if self._is_prepared else _PROCESSES):
            Thread(target=self.call, args=[load], daemon=True).start()
        self._is_prepared = True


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
            context = multiprocessing.get_context(
                "spawn"
            )  # forking a process with threads is unsafe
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
    helper = Helper(settings, store_timeout)
    with suppress(EOFError, OSError):
        while True:
            function, args, kwargs = pipe.recv()
            try:
                pipe.send((helper.call(function, *args, **kwargs), None))
            except Exception as error:
                error.add_note(format_exc())  # a traceback does not survive the pipe
                pipe.send((None, error))
