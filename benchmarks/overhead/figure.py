"""A row of the table: a measurement beside its target."""

from typing import NamedTuple

from benchmarks.timing import Comparison


class Figure(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def at_most(what: str, found: Comparison, most: float, form: str) -> Figure:
    return Figure(what, _shown(found, form), f"at most {most:g}×", found.ratio <= most)


def at_least(what: str, found: Comparison, least: float, form: str) -> Figure:
    return Figure(what, _shown(found, form), f"at least {least:g}×", found.ratio >= least)


def _shown(found: Comparison, form: str) -> str:
    return f"**{found.ratio:.2f}×**: {form.format(found.first)} to {form.format(found.second)}"
