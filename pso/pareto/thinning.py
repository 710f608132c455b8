"""Thinning a Pareto front to a given size, by crowding distance or by hypervolume contribution."""

import moocore
import numpy as np

from pso.types import Array, Indices

# With more objectives than this, exact contributions cost a hundred times as much.
MAX_EXACT_OBJECTIVES = 3
REFERENCE = 1.1  # the reference point, with each objective scaled to the front's range
# Contributions are recomputed after each removal, so a larger excess is first thinned by crowding.
MAX_EXCESS = 200
# These are the gaps of an objective's extreme points; all other gaps are at most 1. If not all
# extremes fit, the best point in an objective is kept in preference to the worst.
_BEST_END, _WORST_END = 1e12, 1e9


def thin_by_crowding(values: Array, size: int) -> Indices:
    """Drop the row of least crowding distance (Deb) until `size` remain, and return those."""
    count = len(values)
    if count <= size:
        return np.arange(count)
    orders = [_ObjectiveOrder(column) for column in values.T if column.min() < column.max()]
    gaps = [[order.gap(row) for order in orders] for row in range(count)]
    distance = np.array([sum(row) for row in gaps], dtype=float)
    for _ in range(count - size):
        dropped = int(distance.argmin())
        distance[dropped] = np.inf
        for objective, order in enumerate(orders):
            for row in order.remove(dropped):
                gaps[row][objective] = order.gap(row)
                distance[row] = sum(gaps[row])
    return np.flatnonzero(distance < np.inf)


def thin_by_hypervolume(values: Array, size: int) -> Indices:
    """Drop the row of least hypervolume contribution until `size` remain, and return those."""
    rows = thin_by_crowding(values, size + MAX_EXCESS)
    if len(rows) <= size:
        return rows
    scaled, kept = normalize(values[rows]), np.arange(len(rows))
    distances = _shifted_distances(scaled)
    while len(kept) > size:
        among_kept = None if distances is None else distances[kept][:, kept]
        kept = np.delete(kept, _contributions(scaled[kept], among_kept).argmin())
    return rows[kept]


def hv_contributions(values: Array) -> Array:
    """Return the contribution of each non-dominated point. The best in an objective gets inf."""
    scaled = normalize(values)
    return _contributions(scaled, _shifted_distances(scaled))


def normalize(values: Array) -> Array:
    """Scale each objective to the range from 0 to 1. A constant objective becomes 0."""
    scaled: Array = values / 2 - values.min(axis=0) / 2  # Halving prevents overflow.
    scaled /= np.where(scaled.any(axis=0), scaled.max(axis=0), 1)
    return scaled


def _contributions(scaled: Array, distances: Array | None) -> Array:
    contributions: Array = (
        moocore.hv_contributions(scaled, REFERENCE) if distances is None else distances.min(axis=1)
    )
    contributions[scaled.argmin(axis=0)] = np.inf
    return contributions


def _shifted_distances(scaled: Array) -> Array | None:
    """Return Li's shifted distances, squared, or None if exact contributions are affordable.

    The distance from one point to another counts only the objectives in which the first is better.
    """
    if scaled.shape[1] <= MAX_EXACT_OBJECTIVES:
        return None
    squares = sum(np.square(np.maximum(c - c[:, np.newaxis], 0)) for c in scaled.T)
    return np.asarray(squares + np.diag(np.full(len(scaled), np.inf)))


class _ObjectiveOrder:
    """The rows sorted by one objective, as a doubly linked list in which −1 marks the ends."""

    def __init__(self, values: Array) -> None:
        scaled = values / np.abs(values).max()  # This keeps differences from overflowing.
        self._value: list[float] = (scaled / (np.ptp(scaled) or 1)).tolist()
        order: list[int] = values.argsort(kind="stable").tolist()
        self._before = dict(zip(order, [-1, *order], strict=False))
        self._after = dict(zip(order, [*order[1:], -1], strict=True))

    def gap(self, row: int) -> float:
        before, after = self._before[row], self._after[row]
        if before == -1:
            return _BEST_END
        return _WORST_END if after == -1 else self._value[after] - self._value[before]

    def remove(self, row: int) -> list[int]:
        """Unlink a row, and return its neighbours, whose gaps have grown."""
        before, after = self._before[row], self._after[row]
        self._after[before], self._before[after] = after, before
        return [neighbour for neighbour in (before, after) if neighbour != -1]
