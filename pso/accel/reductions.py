"""The mean and the diversity of a batch, summed in the kernels' order so that both round alike."""

from math import nan

import numpy as np

from pso.accel.dispatch import accelerated
from pso.types import Array


@accelerated
def mean(values: Array) -> float:
    """Return the mean of finite values, without overflowing however large they are."""
    if not len(values):
        return nan
    half = _total(values / (2 * len(values)))
    return min(max(2 * half, values.item(values.argmin())), values.item(values.argmax()))


@accelerated
def diversity(positions: Array) -> float:
    """Return the mean squared distance of a coordinate from the batch's mean (Shen 2010, Eq. 4)."""
    if not positions.size:
        return 0.0
    offsets = positions - _column_totals(positions) / len(positions)
    offsets *= offsets
    return _total(_column_totals(offsets)) / offsets.size


def _total(numbers: Array) -> float:
    """Sum from left to right, as the kernels do. numpy's `sum` would use pairwise summation."""
    return float(np.add.accumulate(numbers)[-1])


def _column_totals(table: Array) -> Array:
    totals: Array = np.add.reduce(table) if table.shape[1] > 1 else np.add.accumulate(table)[-1]
    return totals
