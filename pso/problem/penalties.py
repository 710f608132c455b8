"""Recognizes penalties: huge values that an evaluator returns in place of a failure.

Penalties would swamp any model or finite difference, so `auto` treats them as invalid points.
"""

from dataclasses import replace
from math import inf

import numpy as np

from pso.problem.scores import Scores
from pso.types import Array

MAX_PENALTIES = 3  # An evaluator may have this many different penalties.
# A penalty exceeds the other values by this many times their range, and their magnitude.
MIN_RATIO = 300.0
SAME_BITS = 9  # Values that agree in this many bits count as one, such as 1e10 + violation.


def summary(values: Array) -> Array:
    """Reduce values to those that `threshold` needs: the lowest, and the highest distinct ones."""
    values = np.sort(values[values < inf])
    mantissas, exponents = np.frexp(values)
    is_new = np.diff(np.round(mantissas * 2**SAME_BITS), prepend=inf) != 0
    is_new[1:] |= np.diff(exponents) != 0
    lowest, others = np.split(values[is_new], [1])
    return np.append(lowest, others[-MAX_PENALTIES - 1 :])


def threshold(summary: Array) -> float:
    """Return the lowest value that is a penalty, or inf if there is none."""
    values = summary.tolist()
    for i in range(max(len(values) - MAX_PENALTIES, 1), len(values)):
        below = values[i - 1]
        if 0 < MIN_RATIO * max(below - values[0], abs(below)) < values[i] - below:
            return float(values[i])
    return inf


def invalidated(scores: Scores, thresholds: list[float]) -> Scores:
    """Make the penalized points invalid, given the threshold of each objective."""
    if min(thresholds) == inf:
        return scores
    values = np.where(scores.value < thresholds, scores.value, inf)
    invalid = Scores.of(values, scores.violation, scores.constraints)
    return replace(invalid, simulated=scores.simulated)
