import time
from contextlib import suppress


def eventually(condition, seconds=30, ignoring=()):
    """Poll `condition` until it returns a true value, and return that value."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(*ignoring):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"The condition was still false after {seconds} s.")
