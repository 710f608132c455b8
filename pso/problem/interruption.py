"""Lets a run's driver abandon a step that outlasts the run, such as a large batch's repair."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import monotonic

GRACE_SECONDS = 1.0  # An ordinary step ends well within this time, and so is never abandoned.

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


class StepAbandonedError(Exception):
    """The run is left in the middle of a step. It can be halted, but not saved or advanced."""


@contextmanager
def abandoning_steps(when: Callable[[], bool]) -> Iterator[None]:
    """Make `check_in` raise StepAbandonedError once `when` has been true for a grace period."""
    deadline = inf

    def check() -> None:
        nonlocal deadline
        deadline = min(deadline, monotonic() + GRACE_SECONDS) if when() else inf
        if monotonic() > deadline:
            raise StepAbandonedError

    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def check_in() -> None:
    """A computation that may take seconds calls this every few milliseconds."""
    _check.get()()
