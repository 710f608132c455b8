"""Evaluations as the charts draw them: a scale for each variable, and a style for each kind."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pso.analysis.listing import Listing
from pso.benchmarks.catalogue import BENCHMARKS
from pso.problem.spec import ProblemSpec
from pso.types import Array, Indices, Mask
from service.plots.scale import Categories, Linear, Logarithmic, Scale, WithGap, scale_for
from service.titles import output_names


class Axis(NamedTuple):
    name: str
    scale: Scale
    values: Array  # of each row

    @property
    def positions(self) -> Array:
        return self.scale.transform(self.values)


class Series(NamedTuple):
    name: str
    rows: Mask
    colour: int  # an index into the theme's colours
    marker: str
    is_hollow: bool = False
    is_best: bool = False


_BLUE, _ORANGE, _GREEN, _RED, _PURPLE, _GREY = 0, 1, 2, 3, 4, 7


def series_of(listing: Listing, rows: Indices, best: Indices, *, is_noisy: bool) -> list[Series]:
    """Divide these rows by kind, in the order in which they are drawn."""
    violations, allowed = listing.scores.violation[rows], listing.allowed[rows]
    given = listing.ids[rows] < 0
    invalid, feasible = violations == np.inf, violations == 0
    infeasible = ~invalid & ~feasible
    is_best, is_single = np.isin(rows, best), listing.scores.value.ndim == 1
    best_name = ("best draw" if is_noisy else "best") if is_single else "on the front"
    kinds = (
        Series("history", given & allowed & feasible, _PURPLE, "D"),
        Series("history, infeasible", given & allowed & infeasible, _PURPLE, "D", is_hollow=True),
        Series("not allowed", ~allowed & ~invalid, _GREY, "s", is_hollow=True),
        Series("history, invalid", given & invalid, _PURPLE, "x"),
        Series("infeasible", ~given & allowed & infeasible, _ORANGE, "o", is_hollow=True),
        Series("invalid", ~given & invalid, _RED, "x"),
        Series(
            "feasible" if infeasible.any() else "evaluated", ~given & allowed & feasible, _BLUE, "o"
        ),
        Series(best_name, is_best, _GREEN, "o", is_single, True),
    )
    return [each for each in kinds if each.rows.any()]


def true_front(problem: ProblemSpec) -> Array | None:
    known = BENCHMARKS[problem.benchmark].true_front if problem.benchmark else None
    return known().values if known else None


def objective_name(problem: ProblemSpec, index: int) -> str:
    return f"{output_names(problem.outputs)[index]} ({problem.outputs.goals[index].goal})"


def objective_axis(problem: ProblemSpec, listing: Listing, rows: Indices, index: int) -> Axis:
    """Invalid rows have a place of their own, at the worse end."""
    sign = problem.outputs.sign.flat[index]
    values = listing.scores.value.reshape(len(listing), -1)[rows, index]
    values = np.where(np.isfinite(values), sign * values, np.nan)
    scale = scale_for([values])
    if np.isnan(values).any():
        scale = WithGap(scale, "invalid", at_end=bool(sign > 0))
    return Axis(objective_name(problem, index), scale, values)


def variable_axes(problem: ProblemSpec, points: Array, columns: list[int]) -> Iterator[Axis]:
    """Rows in which a variable is inactive have a place of their own."""
    active = problem.space.active(points)
    for column in columns:
        values = np.where(active[:, column], points[:, column], np.nan)
        scale = _variable_scale(problem, column, values[active[:, column]])
        if isinstance(scale, Categories):  # so that the rows of a choice do not hide each other
            values += np.random.default_rng(column).uniform(-0.15, 0.15, len(values))
        if problem.space.conditional[column]:
            scale = WithGap(scale, "inactive", at_end=False)
        yield Axis(problem.codec.labels[column], scale, values)


def _variable_scale(problem: ProblemSpec, column: int, values: Array) -> Scale:
    """Cover the bounds, and any history beyond them."""
    variable = problem.codec.variables[column] if problem.codec.variables else None
    if variable and (choices := [False, True] if variable.type == "boolean" else variable.choices):
        return Categories([x if isinstance(x, str) else json.dumps(x) for x in choices])
    bounds = problem.space.bounds
    values = np.append(values, [bounds.lower[column], bounds.upper[column]])
    if variable and variable.scale == "log" and values.min() > 0 and np.ptp(np.log10(values)):
        return Logarithmic(values.min(), values.max())
    return Linear(values.min(), values.max(), whole=bool(problem.space.integral[column]))
