"""Shortens the start and the exit of a process."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Import libraries without garbage collection, which would take a quarter of the time.

    What they create lives as long as the process, so later collections skip it, also at exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
