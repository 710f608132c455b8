"""A smooth map of all space onto a box, for strategies that know nothing of walls."""

import numpy as np

from pso.box import Box
from pso.types import Array

# The map bends within this share of the width on either side of a wall.
MARGIN = 0.05


def fold(points: Array, box: Box) -> Array:
    """The identity well inside the box, a parabola that touches each wall, and mirrors beyond.

    The parabola turns a slope that ends at a wall into a smooth minimum.
    """
    margin = MARGIN * box.width
    low, high, span = box.lower - margin, box.upper + margin, box.width + 2 * margin
    x = points
    if (beyond := (x < low) | (x > high)).any():
        x = np.where(beyond, high - np.abs((x - low) % (2 * span) - span), x)
    x = np.where(x < box.lower + margin, box.lower + _rise(x - low, box), x)
    x = np.where(x > box.upper - margin, box.upper - _rise(high - x, box), x)
    return x.clip(box.lower, box.upper)  # only mends rounding


def unfold(position: Array, box: Box) -> Array:
    """The nearest point that folds onto this one."""
    margin = MARGIN * box.width
    below, above = (position - box.lower) / margin, (box.upper - position) / margin
    x = np.where(below < 1, box.lower + margin * (2 * np.sqrt(below.clip(0)) - 1), position)
    return np.where(above < 1, box.upper - margin * (2 * np.sqrt(above.clip(0)) - 1), x)


def _rise(distance: Array, box: Box) -> Array:
    return distance * (distance / box.width) / (4 * MARGIN)
