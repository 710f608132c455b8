"""How `up` tells that a worker is frozen. By a pipe, since the store may be down or full."""

import os
import time
from contextlib import suppress
from threading import Thread

_BEAT_SECONDS = 0.5
_START_SECONDS = 30.0  # the extra patience for a process that has yet to beat


def keep_beating(pipe: int) -> None:
    def beat() -> None:
        with suppress(OSError):  # `up` is gone
            while os.write(pipe, b"."):
                time.sleep(_BEAT_SECONDS)

    Thread(target=beat, name="pulse", daemon=True).start()


class Pulse:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._ear, self.pipe = os.pipe()
        os.set_blocking(self._ear, False)
        self.expect_start()

    def expect_start(self) -> None:
        self._silence, self._listened_at = -_START_SECONDS, time.monotonic()

    def has_stopped(self) -> bool:
        before, self._listened_at = self._listened_at, time.monotonic()
        try:
            os.read(self._ear, 4096)
            self._silence = 0
        except BlockingIOError:
            # A long gap means that this process was frozen too, as on a machine that sleeps.
            self._silence += min(self._listened_at - before, _BEAT_SECONDS)
        return self._silence > self._patience
