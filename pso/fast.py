"""The switch between numpy, which defines every rule, and the `fast` extra's kernels."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])

_kernels: dict[str, Callable[..., Any]] | None = None  # by name, once there has been a choice


def use(wanted: bool = True) -> bool:
    """Load the kernels if they are installed, or do without them. Returns whether they serve."""
    global _kernels
    _kernels = _installed() if wanted else {}
    return bool(_kernels)


def use_by_default() -> None:
    if _kernels is None:
        use()


def accelerated(definition: _F) -> _F:
    """Let the kernel of the same name stand in for a function."""
    name = definition.__name__

    @wraps(definition)
    def either(*arguments: Any) -> Any:
        if _kernels:
            try:
                return _kernels[name](*arguments)
            except TypeError:  # an array is not in C order, and no kernel is compiled for that
                pass
        return definition(*arguments)

    return cast(_F, either)


def _installed() -> dict[str, Callable[..., Any]]:
    try:
        from pso.kernels import KERNELS
    except ImportError:
        return {}
    return KERNELS
