"""The quadratic program of an SQP step, in coordinates in which the Hessian is the identity."""

from typing import NamedTuple

import numpy as np

from pso.problem.space import Box
from pso.types import Array

# This is the cost of violating a constraint relative to that of moving, if not all can be met.
_ELASTIC_PENALTY = 1e3


class QpConstraints(NamedTuple):
    """Requires that rows @ step + excess ≤ 0, and that the step lies in `room`."""

    rows: Array
    excess: Array
    room: Box


class Solution(NamedTuple):
    """The step that solves a quadratic program, with its multipliers."""

    step: Array
    multipliers: Array  # one Lagrange multiplier per row


def nearest(goal: Array, rows: Array, excess: Array, *, elastic: bool) -> Solution | None:
    """Return the z nearest to `goal` with rows @ z + excess ≤ 0, or None if there is none.

    With `elastic`, the violations need only shrink by a common fraction, as large as possible.
    """
    if not (rows @ goal + excess > 0).any():
        return Solution(goal, np.zeros(len(rows)))
    norms = np.linalg.norm(rows, axis=1)
    if elastic:
        violation = np.maximum(excess, 0)
        distance = np.divide(violation, norms, out=np.zeros(len(rows)), where=norms > 0).max()
        rows = np.column_stack([rows, -violation / (_ELASTIC_PENALTY * (distance or 1))])
        found = nearest(np.append(goal, 0), rows, excess, elastic=False)
        return found and Solution(found.step[:-1], found.multipliers)
    norms[norms == 0] = 1
    rows, excess = rows / norms[:, np.newaxis], excess / norms
    if not (found := _least_distance(rows, rows @ goal + excess)):
        return None
    # A distant goal causes cancellation in this sum, so project onto the active rows again.
    z, active = goal + found.step, found.multipliers > 0
    z -= np.linalg.lstsq(rows[active], (rows @ z + excess)[active], 1e-10)[0]
    return Solution(z, found.multipliers / norms)


def _least_distance(rows: Array, excess: Array) -> Solution | None:
    """Find the shortest feasible step by non-negative least squares (Lawson and Hanson)."""
    from scipy.optimize import nnls  # Only active constraints need this slow import.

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
