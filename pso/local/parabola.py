"""The lowest point of a parabola through what is known of a line."""

from math import inf
from typing import NamedTuple

from pso.types import Array


class Vertex(NamedTuple):
    at: float
    value: float


# Of a curve that does not bend upwards, that has an invalid point, or whose points coincide.
NONE = Vertex(inf, -inf)


def through(t: Array, values: Array) -> Vertex:
    """Three points, in order."""
    (a, b, c), (fa, fb, fc) = t.tolist(), values.tolist()
    if not a < b < c:
        return NONE
    left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
    bend = (right - left) / (c - a)
    return _vertex(b, fb, left + bend * (b - a), bend)


def from_slope(slope: float, t: float, value: float) -> Vertex:
    """One that leaves the origin at this slope, and passes through one more point."""
    return _vertex(0, 0, slope, (value / t - slope) / t)


def _vertex(t: float, value: float, slope: float, bend: float) -> Vertex:
    if not 0 < bend < inf:
        return NONE
    shift = -slope / (2 * bend)
    return Vertex(t + shift, value + slope * shift / 2)
