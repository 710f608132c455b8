"""The convergence curve that a study keeps of each run, and the quartiles of many curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pso import trace
from pso.study.summary import quartiles
from pso.types import Array

ROWS = 64
# `value` is the best value so far, or the hypervolume of a front.
LAYOUT = np.dtype([("evaluations", "<f8"), ("value", "<f8"), ("diversity", "<f8")])
BYTES = ROWS * LAYOUT.itemsize


class Band(NamedTuple):
    """The quartiles of several curves. A quartile is NaN where too few runs have a value yet."""

    evaluations: Array
    q1: Array
    median: Array
    q3: Array


def thinned(table: trace.Table) -> trace.Table:
    """Thin a table evenly in evaluations, because batch sizes may differ a thousandfold."""
    if len(table) <= ROWS:
        return table
    spent = table["evaluations"]
    rows = np.searchsorted(spent, np.linspace(spent[0], spent[-1], ROWS), side="right") - 1
    return table[np.unique(rows)]


def of(table: trace.Table, objectives: int) -> trace.Table:
    """Convert a trace to a curve. The value is NaN while the best point is infeasible."""
    curve = np.empty(len(table), LAYOUT)
    values = table["best_value" if objectives == 1 else "hypervolume"]
    curve["value"] = np.where(table["violation"] == 0, values, np.nan)
    curve["evaluations"], curve["diversity"] = table["evaluations"], table["diversity"]
    return curve


def unpack(data: bytes) -> trace.Table:
    """Read a curve from its stored bytes."""
    return np.frombuffer(data, LAYOUT)


def band(curves: Sequence[trace.Table], column: str, worst: float = np.inf) -> Band:
    """Return the quartiles. A run is `worst` until it has a value, and keeps its last one."""
    first = min(curve["evaluations"][0] for curve in curves)
    grid = np.linspace(first, max(curve["evaluations"][-1] for curve in curves), ROWS)
    values = np.array([_sample_at(curve, column, grid) for curve in curves])
    values[np.isnan(values)] = worst
    return Band(grid, *quartiles(values))


def _sample_at(curve: trace.Table, column: str, grid: Array) -> Array:
    rows = np.searchsorted(curve["evaluations"], grid, side="right") - 1
    return np.where(rows >= 0, curve[column][rows], np.nan)
