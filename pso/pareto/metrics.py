"""Quality indicators of a Pareto front. They assume that every objective is minimized."""

from typing import NamedTuple

import moocore
import numpy as np

from pso.types import Array, Indices

# The exact hypervolume takes time exponential in the objectives, so beyond this it is estimated.
MAX_EXACT_OBJECTIVES = 5
_DIRECTIONS = 10_000
_LARGEST = float(np.finfo(float).max)


class TrueFront(NamedTuple):
    """Evenly spaced points of a benchmark's Pareto front."""

    values: Array
    piece: Indices  # the connected piece of the front that each point lies on


def reference_beyond(values: Array) -> Array:
    """Return a point a tenth of the range beyond the worst values, so that all have some volume."""
    worst = values.max(axis=0)
    margin = worst / 10 - values.min(axis=0) / 10
    margin = np.where(margin > 0, margin, np.where(worst != 0, np.abs(worst) / 10, 1))
    with np.errstate(over="ignore"):
        beyond: Array = np.minimum(worst + margin, _LARGEST)
    return beyond


def hypervolume(values: Array, reference: Array) -> float:
    """Return the volume between a front and the reference point, or inf if that overflows."""
    inside = values[(values < reference).all(axis=1)]
    if not len(inside):
        return 0.0
    if len(reference) <= MAX_EXACT_OBJECTIVES:
        volume = float(moocore.hypervolume(inside, ref=reference))
    else:
        volume = _estimate_hypervolume(inside, reference)
    return volume if volume < np.inf else np.inf


def gamma(values: Array, truth: TrueFront) -> float:
    """Return the convergence γ: the mean distance to the nearest point of the true front."""
    return float(_distances(values, truth.values).min(axis=1).mean())


def delta(values: Array, truth: TrueFront) -> float:
    """Return Deb's spread δ: 0 for even gaps that reach the front's ends, about 1 for a cluster."""
    ends = truth.values[truth.values.argmax(axis=0)]
    shortfall = _distances(ends, values).min(axis=1).sum()
    gaps = _gaps_along(values, truth) if values.shape[1] == 2 else _gaps_to_nearest(values)
    if not len(gaps):
        return 1.0
    return float((shortfall + np.abs(gaps - gaps.mean()).sum()) / (shortfall + gaps.sum()))


def _estimate_hypervolume(values: Array, reference: Array) -> float:
    """Estimate along fixed directions, which is most accurate with the objectives scaled alike."""
    depths = reference / 2 - values / 2  # Halving keeps differences from overflowing.
    scale = np.maximum(depths.max(axis=0), np.finfo(float).tiny)
    volume = moocore.hv_approx(-depths / scale, ref=0, nsamples=_DIRECTIONS, method="Rphi-FWE+")
    with np.errstate(over="ignore", invalid="ignore"):
        return float(volume * np.prod(2 * scale))


def _gaps_along(values: Array, truth: TrueFront) -> Array:
    """Return the distances between neighbours on a curve, except from one piece to the next."""
    values = values[values[:, 0].argsort()]
    piece = truth.piece[_distances(values, truth.values).argmin(axis=1)]
    gaps: Array = np.linalg.norm(np.diff(values, axis=0), axis=1)[np.diff(piece) == 0]
    return gaps


def _gaps_to_nearest(values: Array) -> Array:
    """Return each point's distance to its nearest neighbour, since a surface has no order."""
    gaps: Array = np.sort(_distances(values, values), axis=1)[:, 1:2].ravel()
    return gaps


def _distances(rows: Array, columns: Array) -> Array:
    distances: Array = np.hypot.reduce(rows[:, np.newaxis] - columns, axis=2)
    return distances
