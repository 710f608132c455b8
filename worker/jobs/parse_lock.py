"""Bounds the memory that parsing takes, whether of a request's body or of an evaluator's reply."""

from collections.abc import Callable
from contextlib import nullcontext
from threading import Lock
from typing import TypeVar

LARGE_BYTES = 65_536
_parse_lock = Lock()

_T = TypeVar("_T")


def parse_under_lock(size: int, parse: Callable[[], _T], *errors: type[Exception]) -> _T:
    """Call `parse` for a body of `size` bytes. Large bodies go one at a time, to bound memory."""
    with _parse_lock if size > LARGE_BYTES else nullcontext():
        return without_traceback(parse, *errors)


def without_traceback(parse: Callable[[], _T], *errors: type[Exception]) -> _T:
    """Raise any of `errors` again without its traceback, which would keep the parsed data alive."""
    try:
        return parse()
    except errors as error:
        bare_error = error.with_traceback(None)
        bare_error.__context__ = None
    raise bare_error
