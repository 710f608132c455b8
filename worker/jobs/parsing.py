"""Parsed, JSON may take thirty times its size, so a process parses one large text at a time."""

from collections.abc import Callable
from contextlib import nullcontext
from threading import Lock
from typing import TypeVar

_LARGE_BYTES = 65_536
_turn = Lock()

_T = TypeVar("_T")


def in_turn(size: int, parse: Callable[[], _T], *refusals: type[Exception]) -> _T:
    """What `parse` makes of so many bytes. Its `refusals` keep nothing of what it had parsed."""
    with _turn if size > _LARGE_BYTES else nullcontext():
        try:
            return parse()
        except refusals as error:
            refusal = error.with_traceback(None)
            refusal.__context__ = None
    raise refusal
