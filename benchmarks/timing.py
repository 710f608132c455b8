"""Helpers for comparing two timings on a machine whose speed varies."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, NamedTuple


class Comparison(NamedTuple):
    """The median of each side over the rounds, and the median of their ratio."""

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


def alternate(rounds: int, first: Callable[[], float], second: Callable[[], float]) -> Comparison:
    """Measure the two sides in alternation, so that load on the machine slows both."""
    return Comparison.of([(first(), second()) for _ in range(rounds)])
