"""Acquisition functions: the logarithm of what an evaluation is expected to gain.

Logarithms still rank the candidates where the expectation itself underflows (Ament et al., 2023).
"""

from dataclasses import dataclass
from math import inf, log, pi, sqrt
from typing import Self

import moocore
import numpy as np
import scipy

from pso.types import Array, Indices

Corner = tuple[int, ...]  # a row of `Boxes.edges` for each objective

_LOG_ROOT_TWO_PI = log(2 * pi) / 2


def log_expected_improvement(means: Array, deviations: Array, best: Array | float) -> Array:
    """Return log E[max(best − y, 0)] for a normally distributed y."""
    z = ((best - means) / deviations).clip(-1e150, 1e150)
    above, below = np.maximum(z, -1), np.minimum(z, -1)
    direct = np.log(above * scipy.special.ndtr(above) + np.exp(-(above**2) / 2 - _LOG_ROOT_TWO_PI))
    # In the tail the two terms cancel, so factor out the density. Far out, rounding would make
    # what remains zero, so its asymptotic form takes over.
    mills = sqrt(pi / 2) * scipy.special.erfcx(-below / sqrt(2))
    remainder = np.where(below > -1e4, 1 + below * mills, 1 / (3 + below**2))
    tail = np.log(remainder) - below**2 / 2 - _LOG_ROOT_TWO_PI
    result: Array = np.log(deviations) + np.where(z > -1, direct, tail)
    return result


def log_feasibility(means: Array, deviations: Array) -> Array:
    """Return log P(y ≤ 0) for a normally distributed y."""
    result: Array = scipy.special.log_ndtr(-means / deviations)
    return result


@dataclass(frozen=True)
class Boxes:
    """Disjoint boxes that cover what a front does not dominate, below the reference point.

    With one objective this is the single interval below the incumbent.
    """

    edges: Array  # a column per objective, with the front's values and then the reference's
    # Each box's corners, as rows of `edges`. A lower corner of −1 stands for −inf.
    lower: Indices
    upper: Indices

    @classmethod
    def of(cls, front: Array, reference: Array) -> Self:
        front = front[(front < reference).all(axis=1)]
        corners = np.array(_corners(front), np.intp)
        return cls(np.vstack([front, reference]), corners[:, 0], corners[:, 1])

    def log_expected_gain(self, means: Array, deviations: Array) -> Array:
        """Return the log expected hypervolume improvement of each row of predictions.

        The objectives are independent, so the expected volume that a point dominates in a box is a
        product of differences of expected improvements (Yang, Emmerich, Deutz and Bäck, 2019).
        """
        volumes = np.zeros((len(means), len(self.lower)))
        for j, edges in enumerate(self.edges.T):
            gains = log_expected_improvement(means[:, [j]], deviations[:, [j]], edges)
            gains = np.column_stack([gains, np.full(len(means), -inf)])
            high, low = gains[:, self.upper[:, j]], gains[:, self.lower[:, j]]
            volumes += high + np.log(np.maximum(-np.expm1(np.minimum(low - high, 0)), 1e-300))
        result: Array = scipy.special.logsumexp(volumes, axis=1)
        return result


def _corners(front: Array) -> list[tuple[Corner, Corner]]:
    """Return the lower and the upper corner of each box. A front of n points has at most 2n + 1.

    With three objectives, sweep along the third. A stripe of the first two is one box for as long
    as no further point changes it.
    """
    reference, objectives = len(front), front.shape[1]
    if objectives == 1:
        return [((-1,), (reference,))]
    if objectives == 2:
        return _stripes(front, np.arange(reference))
    order, boxes = front[:, 2].argsort(kind="stable"), []
    opened = dict.fromkeys(_stripes(front, order[:0]), -1)
    for count, row in enumerate([*order.tolist(), reference], 1):
        stripes = _stripes(front, order[:count]) if row < reference else []
        remaining = {stripe: opened.pop(stripe, row) for stripe in stripes}
        boxes += [((*low, start), (*high, row)) for (low, high), start in opened.items()]
        opened = remaining
    return boxes


def _stripes(front: Array, rows: Indices) -> list[tuple[Corner, Corner]]:
    """Cut what these rows do not dominate in the first two objectives into vertical stripes."""
    rows = rows[moocore.is_nondominated(front[rows, :2])] if len(rows) else rows
    steps, reference = rows[front[rows, 0].argsort()].tolist(), len(front)
    edges = zip([-1, *steps], [*steps, reference], [reference, *steps], strict=True)
    return [((left, -1), (right, top)) for left, right, top in edges]
