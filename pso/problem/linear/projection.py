"""Projects onto a polytope, by Newton's method on the dual problem.

The dual has one unknown per constraint and handles the bounds by clipping, so a sum over ten
thousand variables costs only a few passes over them.
"""

from math import inf
from time import monotonic

import numpy as np

from pso.problem.interruption import check_in
from pso.problem.space import Box
from pso.types import Array, Mask

_MAX_STEPS = 50  # Each row adds one to this limit, as chained rows become active one at a time.
_MIN_GAIN = 1e-20  # the gain below which the iteration ends, as a fraction of the dual's value
# This keeps the Hessian invertible if rows are parallel or all variables are clipped.
_RIDGE = 1e-13
_STEP_LENGTHS = 0.25 ** np.arange(32)


def shortest_move(g: Array, h: Array, box: Box, tolerance: Array, deadline: float = inf) -> Array:
    """Return the shortest z in the box with g z ≤ h, or some z in the box if none satisfies that.

    The rows of g must have length 1, the box must contain 0, and the largest excess at 0 should be
    about 1. Raises TimeoutError after the deadline.
    """
    y, unclipped = np.zeros(len(h)), np.zeros(box.dimensions)  # These are the multipliers and −gᵀy.
    z, dual = unclipped, 0.0
    # No distance in the box is greater, so a dual value above this proves infeasibility.
    limit = np.square(np.minimum(box.width, 1e100)).sum()
    for steps in range(_MAX_STEPS + len(h)):
        check_in()
        if monotonic() > deadline:
            raise TimeoutError
        excess = g @ z - h
        active = (y > 0) | (excess > (tolerance if steps else 0))
        if dual > limit or (steps and (np.abs(excess) <= tolerance)[active].all()):
            break
        step = _newton_step(g[:, unclipped == z], excess, y, active)
        for length in _STEP_LENGTHS:
            trial = y + length * step
            unclipped = -(trial @ g)
            moved = unclipped.clip(box.lower, box.upper)
            # The dual's gain, in a form that stays accurate when it is tiny.
            gain = (trial - y) @ excess + (moved - z) @ ((moved + z) / 2 - unclipped)
            if gain > 0:
                break
        else:
            break
        y, z, dual = trial, moved, dual + gain
        if gain < _MIN_GAIN * dual:
            break
    return z


def _newton_step(g: Array, excess: Array, y: Array, active: Mask) -> Array:
    """Step towards the maximum of the dual's quadratic model, keeping each multiplier ≥ 0."""
    rows = np.flatnonzero(active)
    hessian = g[rows] @ g[rows].T + _RIDGE * np.eye(len(rows))
    gradient, step = excess[rows], np.zeros(len(y))
    while len(rows):
        direction, current = np.linalg.solve(hessian, gradient), y[rows] + step[rows]
        crossing = current + direction < 0
        max_fractions = np.divide(current, -direction, out=np.ones(len(rows)), where=crossing)
        fraction = max_fractions.min()
        step[rows] += fraction * direction
        if not crossing.any():
            break
        free = (max_fractions > fraction) | ~crossing
        step[rows[~free]] = -y[rows[~free]]
        rows, hessian = rows[free], hessian[free][:, free]
        gradient = (1 - fraction) * gradient[free]
    return np.maximum(step, -y)
