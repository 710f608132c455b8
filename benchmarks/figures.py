"""The figures that a benchmark of the service reports. The docs get them without their targets."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.timing import Comparison
from scripts.markdown import DOCS, rewrite, table

PAGE = DOCS / "explanation" / "benchmarks.md"


class Figure(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool = True


def at_most(what: str, found: Comparison, most: float, template: str) -> Figure:
    return Figure(what, _formatted(found, template), f"at most {most:g}×", found.ratio <= most)


def at_least(what: str, found: Comparison, least: float, template: str) -> Figure:
    return Figure(what, _formatted(found, template), f"at least {least:g}×", found.ratio >= least)


def within(what: str, amount: float, most: float, template: str) -> Figure:
    shown, limit = template.format(amount), template.format(most)
    return Figure(what, f"**{shown}**", f"at most {limit}", amount <= most)


def status_reads(busy: list[float], idle: list[float], most: float) -> Iterator[Figure]:
    """Compare the seconds that status reads take beside some work with those on an idle service."""
    (busy_ms, busy_tail), (idle_ms, idle_tail) = (
        1e3 * np.quantile(seconds, [0.5, 0.99]) for seconds in (busy, idle)
    )
    medians = Comparison.of([(busy_ms, idle_ms)])
    yield at_most("The median status read meanwhile, vs. idle", medians, most, "{:.1f} ms")
    yield Figure("… the 99th percentile", f"{busy_tail:.1f} ms vs. {idle_tail:.1f} ms")


def report(block: str, figures: Iterable[Figure]) -> int:
    """Print the figures as they come, and return the exit status: 1 if a target is missed."""
    rows, met = [], True
    for figure in figures:
        verdict = f" ({figure.target}: {'met' if figure.met else 'MISSED'})" * bool(figure.target)
        print(f"{figure.what}: {figure.measured}{verdict}", flush=True)
        rows.append([figure.what, figure.measured])
        met &= figure.met
    if "--write" in sys.argv:
        rewrite(PAGE, {block: table(["", "Measured"], rows)})
    return int(not met)


def _formatted(found: Comparison, template: str) -> str:
    first, second = template.format(found.first), template.format(found.second)
    return f"**{found.ratio:.2f}×**: {first} vs. {second}"
