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

_LOG_ROOT_TWO_PI = log(2 * pi) / 2


def log_expected_improvement(means: Array, deviations: Array, best: Array | float) -> Array:
    """Return log E[max(best − y, 0)] for a normally distributed y."""
    z = ((best - means) / deviations).clip(-1e150, 1e150)
    above, below = np.maximum(z, -1), np.minimum(z, -1)
    direct = np.log(above * scipy.special.ndtr(above) + np.exp(-(above**2) / 2 - _LOG_ROOT_TWO_PI))
    # In the tail the two terms cancel, so factor out the density. The maximum is a lower bound on
    # what remains, and takes over where rounding has made that zero.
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

    levels: Array  # a column per objective, with the front's values and then the reference's
    # Each box's corners, as rows of `levels`. A lower corner of −1 stands for −inf.
    lower: Indices
    upper: Indices

    @classmethod
    def of(cls, front: Array, reference: Array) -> Self:
        front = front[(front < reference).all(axis=1)]
        corners = np.array(_slices(front, np.arange(len(front)), front.shape[1]), np.intp)
        return cls(np.vstack([front, reference]), corners[:, 0], corners[:, 1])

    def log_expected_gain(self, means: Array, deviations: Array) -> Array:
        """Return the log expected hypervolume improvement of each row of predictions.

        The objectives are independent, so the expected volume that a point dominates in a box is a
        product of differences of expected improvements (Yang, Emmerich, Deutz and Bäck, 2019).
        """
        volumes = np.zeros((len(means), len(self.lower)))
        for j, levels in enumerate(self.levels.T):
            gains = log_expected_improvement(means[:, [j]], deviations[:, [j]], levels)
            gains = np.column_stack([gains, np.full(len(means), -inf)])
            high, low = gains[:, self.upper[:, j]], gains[:, self.lower[:, j]]
            volumes += high + np.log(np.maximum(-np.expm1(np.minimum(low - high, 0)), 1e-300))
        result: Array = scipy.special.logsumexp(volumes, axis=1)
        return result


def _slices(front: Array, rows: Indices, objectives: int) -> list[tuple[list[int], list[int]]]:
    """Decompose along the last of the first `objectives`, considering only these rows."""
    reference, values = len(front), front[rows, :objectives]
    if objectives == 1:
        return [([-1], [rows[values.argmin()] if len(rows) else reference])]
    if len(rows):
        rows = rows[moocore.is_nondominated(values)]
    rows = rows[front[rows, objectives - 1].argsort(kind="stable")]
    return [
        ([*lower, low], [*upper, high])
        for count, (low, high) in enumerate(zip([-1, *rows], [*rows, reference], strict=True))
        for lower, upper in _slices(front, rows[:count], objectives - 1)
    ]
