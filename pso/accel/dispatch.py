"""Dispatch between the numpy reference implementations and the kernels of the `fast` extra."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])

_kernels: dict[str, Callable[..., Any]] | None = None  # It is None until `use` has been called.


def use(wanted: bool = True) -> bool:
    """Turn the kernels on, if they are installed, or off. Return whether they are now in use."""
    global _kernels
    _kernels = _installed() if wanted else {}
    return bool(_kernels)


def use_by_default() -> None:
    """Turn the kernels on, unless the caller has already chosen."""
    if _kernels is None:
        use()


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
