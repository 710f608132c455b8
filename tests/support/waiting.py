import time
from contextlib import suppress


class Clock:
    """A stand-in for `time.monotonic` that moves only when a test sets `now`."""

    now = 0.0

    def __call__(self):
        return self.now


def eventually(condition, seconds=30, ignoring=()):
    """Poll `condition` until it returns a true value, and return that value."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while time.monotonic() < deadline:
        with suppress(*ignoring):
            if value := condition():
                return value
        time.sleep(pause)
        pause = min(1.1 * pause, 0.1)  # many conditions cost a request or a process
    raise AssertionError(f"The condition was still false after {seconds} s.")
