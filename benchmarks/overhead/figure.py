"""The rows of the overhead table, each of which has a measurement and its target."""

from typing import NamedTuple

from benchmarks.timing import Comparison


class Figure(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def at_most(what: str, found: Comparison, most: float, template: str) -> Figure:
    return Figure(what, _formatted(found, template), f"at most {most:g}×", found.ratio <= most)


def at_least(what: str, found: Comparison, least: float, template: str) -> Figure:
    return Figure(what, _formatted(found, template), f"at least {least:g}×", found.ratio >= least)


def _formatted(found: Comparison, template: str) -> str:
    first, second = template.format(found.first), template.format(found.second)
    return f"**{found.ratio:.2f}×**: {first} vs. {second}"
