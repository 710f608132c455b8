"""Measures of a front. Every objective is minimized here."""

from typing import NamedTuple

import moocore
import numpy as np

from pso.types import Array, Indices

# The exact hypervolume's cost grows exponentially with the objectives; past this it is estimated.
MAX_EXACT_OBJECTIVES = 5
_DIRECTIONS = 10_000
_LARGEST = float(np.finfo(float).max)


class TrueFront(NamedTuple):
    """Evenly spaced points of a benchmark's Pareto front."""

    values: Array
    piece: Indices  # which of the front's separate pieces each is on


def reference_beyond(values: Array) -> Array:
    """A point worse than all of these by a tenth of their range, so that each has some volume."""
    worst = values.max(axis=0)
    margin = worst / 10 - values.min(axis=0) / 10
    margin = np.where(margin > 0, margin, np.where(worst != 0, np.abs(worst) / 10, 1))
    with np.errstate(over="ignore"):
        beyond: Array = np.minimum(worst + margin, _LARGEST)
    return beyond


def hypervolume(values: Array, reference: Array) -> float:
    """The volume between a front and the reference point; inf if it is too large for a float."""
    inside = values[(values < reference).all(axis=1)]
    if not len(inside):
        return 0.0
    if len(reference) <= MAX_EXACT_OBJECTIVES:
        volume = float(moocore.hypervolume(inside, ref=reference))
    else:
        volume = _estimate(inside, reference)
    return volume if volume < np.inf else np.inf


def _estimate(values: Array, reference: Array) -> float:
    """By a fixed set of directions, which serve best when every objective has the same scale."""
    depths = reference / 2 - values / 2  # halved, so that no difference overflows
    scale = np.maximum(depths.max(axis=0), np.finfo(float).tiny)
    share = moocore.hv_approx(-depths / scale, ref=0, nsamples=_DIRECTIONS, method="Rphi-FWE+")
    with np.errstate(over="ignore", invalid="ignore"):
        return float(share * np.prod(2 * scale))


def gamma(values: Array, truth: TrueFront) -> float:
    """Convergence: the mean distance to the nearest point of the true front."""
    return float(_distances(values, truth.values).min(axis=1).mean())


def delta(values: Array, truth: TrueFront) -> float:
    """Deb's spread: 0 for even gaps that reach the true front's ends, about 1 for a huddle."""
    ends = truth.values[truth.values.argmax(axis=0)]
    shortfall = _distances(ends, values).min(axis=1).sum()
    gaps = _gaps_along(values, truth) if values.shape[1] == 2 else _gaps_to_nearest(values)
    if not len(gaps):
        return 1.0
    return float((shortfall + np.abs(gaps - gaps.mean()).sum()) / (shortfall + gaps.sum()))


def _gaps_along(values: Array, truth: TrueFront) -> Array:
    """Between neighbours on a curve, leaving out the jumps from one piece to the next."""
    values = values[values[:, 0].argsort()]
    piece = truth.piece[_distances(values, truth.values).argmin(axis=1)]
    gaps: Array = np.linalg.norm(np.diff(values, axis=0), axis=1)[np.diff(piece) == 0]
    return gaps


def _gaps_to_nearest(values: Array) -> Array:
    """A surface has no order to follow, so each point is measured to the one nearest it."""
    gaps: Array = np.sort(_distances(values, values), axis=1)[:, 1:2].ravel()
    return gaps


def _distances(rows: Array, columns: Array) -> Array:
    distances: Array = np.hypot.reduce(rows[:, np.newaxis] - columns, axis=2)
    return distances
