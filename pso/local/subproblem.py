"""The quadratic program behind a constrained step, in units in which its curvature is 1."""

from typing import NamedTuple

import numpy as np

from pso.box import Box
from pso.types import Array

# How much dearer it is to leave a constraint unmet than to move, once not all can be met.
_RELUCTANCE = 1e3


class Limits(NamedTuple):
    """rows @ step + excess ≤ 0, with the step in `room`."""

    rows: Array
    excess: Array
    room: Box


class Solution(NamedTuple):
    step: Array
    multipliers: Array  # one per row


def nearest(goal: Array, rows: Array, excess: Array, *, elastic: bool) -> Solution | None:
    """The z nearest to `goal` with rows @ z + excess ≤ 0, if there is one.

    With `elastic`, every positive excess need only shrink by one share, as large as it can be.
    """
    if not (rows @ goal + excess > 0).any():
        return Solution(goal, np.zeros(len(rows)))
    lengths = np.linalg.norm(rows, axis=1)
    if elastic:
        unmet = np.maximum(excess, 0)
        reach = np.divide(unmet, lengths, out=np.zeros(len(rows)), where=lengths > 0).max()
        rows = np.column_stack([rows, -unmet / (_RELUCTANCE * (reach or 1))])
        found = nearest(np.append(goal, 0), rows, excess, elastic=False)
        return found and Solution(found.step[:-1], found.multipliers)
    lengths[lengths == 0] = 1
    rows, excess = rows / lengths[:, np.newaxis], excess / lengths
    if not (found := _least_distance(rows, rows @ goal + excess)):
        return None
    # The sum cancels when the goal is far away, so the rows that bind are met once more.
    z, binding = goal + found.step, found.multipliers > 0
    z -= np.linalg.lstsq(rows[binding], (rows @ z + excess)[binding], 1e-10)[0]
    return Solution(z, found.multipliers / lengths)


def _least_distance(rows: Array, excess: Array) -> Solution | None:
    """Lawson and Hanson's reduction to non-negative least squares."""
    from scipy.optimize import nnls  # slow to load, and not needed far from all limits

    unit = excess.max()
    system = np.vstack([-rows.T, np.maximum(excess / unit, -1e8)])
    if not (unit > 0 and np.isfinite(system).all()):
        return None
    target = np.append(np.zeros(rows.shape[1]), 1)
    try:
        weights, distance = nnls(system, target, maxiter=10 * len(rows))
    except RuntimeError:
        return None
    if distance < 1e-7:
        return None
    multipliers = unit * weights / distance**2
    return Solution(-multipliers @ rows, multipliers)
