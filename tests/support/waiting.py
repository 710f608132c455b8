import time
from contextlib import suppress


class Clock:
    """A stand-in for `time.monotonic` that moves only when a test sets `now`."""

    now = 0.0

    def __call__(self):
        return self.now


def eventually(condition, seconds=30, ignoring=()):
    """Poll `condition` until it returns a true value, and return that value."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(*ignoring):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"The condition was still false after {seconds} s.")
