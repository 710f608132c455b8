"""A smooth map from unbounded space onto a box, for strategies that do not handle bounds."""

import numpy as np

from pso.problem.space import Box
from pso.types import Array

MARGIN = 0.05  # The map is quadratic within this fraction of the width on either side of a bound.


def fold(x: Array, box: Box) -> Array:
    """Map into the box: unchanged well inside, quadratic near a bound, and mirrored beyond it.

    The quadratic part turns an optimum on a bound into a smooth minimum. A periodic coordinate
    has no bounds, and stays as it is.
    """
    given, margin = x, MARGIN * box.width
    low, high, span = box.lower - margin, box.upper + margin, box.width + 2 * margin
    if (beyond := (x < low) | (x > high)).any():
        x = np.where(beyond, high - np.abs((x - low) % (2 * span) - span), x)
    x = np.where(x < box.lower + margin, box.lower + _parabola(x - low, box), x)
    x = np.where(x > box.upper - margin, box.upper - _parabola(high - x, box), x)
    x = x.clip(box.lower, box.upper)  # This only corrects rounding errors.
    return x if box.periodic is None else np.where(box.periodic, given, x)


def unfold(position: Array, box: Box) -> Array:
    """Invert `fold`: return the nearest point that it maps to `position`."""
    margin = MARGIN * box.width
    below, above = (position - box.lower) / margin, (box.upper - position) / margin
    x = np.where(below < 1, box.lower + margin * (2 * np.sqrt(below.clip(0)) - 1), position)
    x = np.where(above < 1, box.upper - margin * (2 * np.sqrt(above.clip(0)) - 1), x)
    return x if box.periodic is None else np.where(box.periodic, position, x)


def _parabola(distance: Array, box: Box) -> Array:
    return distance * (distance / box.width) / (4 * MARGIN)
