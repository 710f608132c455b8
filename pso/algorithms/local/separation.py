"""Separates invalid points from valid ones by planes, as a hard-margin linear classifier does."""

import numpy as np

from pso.algorithms.local.qp import nearest
from pso.types import Array

MAX_SPLITS = 2  # the most times that the points are halved, so at most four planes are fitted
# A plane lies this far towards the valid points, in margins, so that most steps to it are valid.
PLANE_SHIFT = 0.5


def separating_planes(
    valid: Array, invalid: Array, splits: int = MAX_SPLITS
) -> tuple[Array, Array]:
    """Return planes rows @ z ≤ slack that exclude the invalid points, but not the origin."""
    if len(invalid) > 1:
        if plane := _widest_margin(valid, invalid):
            return plane
        if splits:
            # The edge is curved or has a corner, so each half of the points gets its own plane.
            parts = [separating_planes(valid, half, splits - 1) for half in _halves(invalid)]
            return np.vstack([rows for rows, _ in parts]), np.hstack([slack for _, slack in parts])
    # An invalid point may fail by chance, so it excludes only what is nearer to it than the origin.
    return invalid, (invalid**2).sum(axis=1) / 2


def _widest_margin(valid: Array, invalid: Array) -> tuple[Array, Array] | None:
    signs = np.repeat([1, -1], [len(valid), len(invalid)])[:, np.newaxis]
    rows = signs * np.pad(np.vstack([valid, invalid]), [(0, 0), (0, 1)], constant_values=-1)
    found = nearest(np.zeros(rows.shape[1]), rows, np.ones(len(rows)), elastic=False)
    return found and (found.step[np.newaxis, :-1], found.step[-1:] - PLANE_SHIFT)


def _halves(points: Array) -> tuple[Array, Array]:
    """Split the points across the axis along which their directions from the origin vary most."""
    directions = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
    directions -= directions.mean(axis=0)
    is_first = directions @ np.linalg.eigh(directions.T @ directions)[1][:, -1] > 0
    return points[is_first], points[~is_first]
