"""How two things are timed against each other on a shared machine."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, NamedTuple


class Comparison(NamedTuple):
    """Medians, of each side and of the rounds' ratios."""

    first: float
    second: float
    ratio: float

    @classmethod
    def of(cls, pairs: Sequence[tuple[float, float]]) -> "Comparison":
        return cls(*map(median, zip(*((a, b, a / b) for a, b in pairs), strict=True)))


def seconds(action: Callable[..., object], *arguments: Any) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def in_turns(rounds: int, first: Callable[[], float], second: Callable[[], float]) -> Comparison:
    """They alternate, so that a busy moment slows both."""
    return Comparison.of([(first(), second()) for _ in range(rounds)])
