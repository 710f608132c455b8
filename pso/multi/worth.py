"""What each point adds to a front, and thinning a front by that."""

import moocore
import numpy as np

from pso.multi import crowding
from pso.types import Array, Indices

# With more objectives, exact contributions cost a hundred times as much.
MAX_EXACT_OBJECTIVES = 3
REFERENCE = 1.1  # with each objective scaled to the front's range
# Points are dropped one at a time, so a larger excess is first thinned by crowding.
MAX_EXCESS = 200


def worths(values: Array) -> Array:
    """Of points of which none beats another. The best in each objective is worth the most."""
    places = scaled(values)
    return _worths(places, _gaps(places))


def thin(values: Array, size: int) -> Indices:
    """The rows that are left when the least worth is dropped, one at a time, down to `size`."""
    rows = crowding.thin(values, size + MAX_EXCESS)
    if len(rows) <= size:
        return rows
    places, kept = scaled(values[rows]), np.arange(len(rows))
    gaps = _gaps(places)
    while len(kept) > size:
        among = None if gaps is None else gaps[kept][:, kept]
        kept = np.delete(kept, _worths(places[kept], among).argmin())
    return rows[kept]


def _worths(places: Array, gaps: Array | None) -> Array:
    found: Array = moocore.hv_contributions(places, REFERENCE) if gaps is None else gaps.min(axis=1)
    found[places.argmin(axis=0)] = np.inf
    return found


def _gaps(places: Array) -> Array | None:
    """For many objectives: by how much each point is better than each other (Li's shift)."""
    if places.shape[1] <= MAX_EXACT_OBJECTIVES:
        return None
    squares = sum(np.square(np.maximum(c - c[:, np.newaxis], 0)) for c in places.T)
    return np.asarray(squares + np.diag(np.full(len(places), np.inf)))


def scaled(values: Array) -> Array:
    heights: Array = values / 2 - values.min(axis=0) / 2  # halved, so that no difference overflows
    heights /= np.where(heights.any(axis=0), heights.max(axis=0), 1)
    return heights
