import time
from contextlib import suppress


def eventually(condition, seconds=30, ignoring=()):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(*ignoring):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"Still not so after {seconds} s.")
