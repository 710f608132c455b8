"""Dispatch between the numpy reference implementations and the kernels of the `fast` extra."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from pso.accel.recipe import Loop

_F = TypeVar("_F", bound=Callable[..., Any])

_kernels: dict[str, Callable[..., Any]] | None = None  # the kernels, or None before `use`
_loop: Loop | None = None
_has_tried_cache = False


def use(wanted: bool = True) -> bool:
    """Turn the kernels on, if they are installed, or off. Return whether they are now in use."""
    global _kernels
    _kernels = _installed() if wanted else {}
    return bool(_kernels)


def use_by_default() -> None:
    """Turn the kernels on, unless the caller has already chosen."""
    if _kernels is None:
        use()


def has_kernels() -> bool:
    """Return whether the kernels are in use."""
    return bool(_kernels)


def load_loop(*, may_compile: bool) -> bool:
    """Take the loop from numba's cache, or else compile it. Return whether it is in use."""
    global _loop, _has_tried_cache
    if _kernels and not _loop and (may_compile or not _has_tried_cache):
        from pso.accel.loop import compiled

        _loop, _has_tried_cache = compiled(only_from_cache=not may_compile), True
    return bool(loop())


def use_with_loop() -> bool:
    """Turn on the kernels and the loop, compiling them if need be. Return whether they are on."""
    return use() and load_loop(may_compile=True)


def loop() -> Loop | None:
    """Return the compiled loop, or None if it is not loaded or the kernels are off."""
    return _loop if _kernels else None


def accelerated(reference: _F) -> _F:
    """Make a function call the kernel of the same name whenever the kernels are in use."""
    name = reference.__name__

    @wraps(reference)
    def dispatch(*arguments: Any) -> Any:
        if _kernels:
            try:
                return _kernels[name](*arguments)
            except TypeError:  # Kernels are compiled only for arrays in C order.
                pass
        return reference(*arguments)

    return cast(_F, dispatch)


def _installed() -> dict[str, Callable[..., Any]]:
    try:
        from pso.accel.kernels import KERNELS
    except ImportError:
        return {}
    return KERNELS
