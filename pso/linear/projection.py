"""The shortest move into a polytope, by Newton's method on the dual problem.

The dual has one unknown per constraint and meets the bounds by clipping, so a sum over ten
thousand variables costs no more than a few passes over them.
"""

from math import inf
from time import monotonic

import numpy as np

from pso.box import Box
from pso.types import Array, Mask

_MAX_STEPS = 50  # and one more per row, since a chain of rows comes into play link by link
_NEGLIGIBLE = 1e-20  # a gain, as a share of the dual's value
_RIDGE = 1e-13  # lets rows be parallel, or have every variable at a bound
_STEP_LENGTHS = 0.25 ** np.arange(32)


def shortest_move(g: Array, h: Array, box: Box, tolerance: Array, deadline: float = inf) -> Array:
    """The least z in the box with g z ≤ h; where there is none, some z in the box.

    The rows of g have length 1, the box holds 0, and the largest excess at 0 is about 1.
    Raises TimeoutError past the deadline.
    """
    y, pull = np.zeros(len(h)), np.zeros(box.dimensions)  # the multipliers, and −gᵀy
    z, level = pull, 0.0
    # No distance in the box is greater, so a dual value past this proves that there is no such z.
    limit = np.square(np.minimum(box.width, 1e100)).sum()
    for steps in range(_MAX_STEPS + len(h)):
        if monotonic() > deadline:
            raise TimeoutError
        excess = g @ z - h
        active = (y > 0) | (excess > (tolerance if steps else 0))
        if level > limit or (steps and (np.abs(excess) <= tolerance)[active].all()):
            break
        step = _newton_step(g[:, pull == z], excess, y, active)
        for length in _STEP_LENGTHS:
            trial = y + length * step
            pull = -(trial @ g)
            moved = pull.clip(box.lower, box.upper)
            # The dual's gain, in a form that stays accurate when it is tiny.
            gain = (trial - y) @ excess + (moved - z) @ ((moved + z) / 2 - pull)
            if gain > 0:
                break
        else:
            break
        y, z, level = trial, moved, level + gain
        if gain < _NEGLIGIBLE * level:
            break
    return z


def _newton_step(g: Array, excess: Array, y: Array, active: Mask) -> Array:
    """Towards the top of the dual's quadratic model. A multiplier that reaches 0 stays there."""
    rows = np.flatnonzero(active)
    curvature = g[rows] @ g[rows].T + _RIDGE * np.eye(len(rows))
    slope, step = excess[rows], np.zeros(len(y))
    while len(rows):
        ahead, left = np.linalg.solve(curvature, slope), y[rows] + step[rows]
        crossing = left + ahead < 0
        reach = np.divide(left, -ahead, out=np.ones(len(rows)), where=crossing)
        share = reach.min()
        step[rows] += share * ahead
        if not crossing.any():
            break
        going = (reach > share) | ~crossing
        step[rows[~going]] = -y[rows[~going]]
        rows, slope, curvature = rows[going], (1 - share) * slope[going], curvature[going][:, going]
    return np.maximum(step, -y)
