"""A row of the table, and how two things are timed against each other on a shared machine."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, NamedTuple


class Figure(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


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


def at_most(what: str, found: Comparison, most: float, form: str) -> Figure:
    return Figure(what, _shown(found, form), f"at most {most:g}×", found.ratio <= most)


def at_least(what: str, found: Comparison, least: float, form: str) -> Figure:
    return Figure(what, _shown(found, form), f"at least {least:g}×", found.ratio >= least)


def _shown(found: Comparison, form: str) -> str:
    return f"**{found.ratio:.2f}×**: {form.format(found.first)} to {form.format(found.second)}"
