"""What becomes of a coordinate that leaves the box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pso.box import Box
from pso.types import Array, Indices, Mask, Random


class Escapes(NamedTuple):
    """The coordinates that are outside the box, one entry each."""

    particle: Indices
    above: Mask  # or else below
    overshoot: Array  # the distance past the wall
    width: Array
    v: Array


# A boundary says how far inside the crossed wall each coordinate lands, and at what velocity.
Landing = tuple[Array, Array]
Boundary = Callable[[Escapes, Random], Landing]


def reflect(out: Escapes, rng: Random) -> Landing:
    """Bounce off the wall, and off the opposite one too if the step is that long."""
    crossings, rest = np.divmod(out.overshoot, out.width)
    returning = crossings % 2 == 0
    return np.where(returning, rest, out.width - rest), np.where(returning, -out.v, out.v)


def clamp(out: Escapes, rng: Random) -> Landing:
    return np.zeros(len(out.v)), np.zeros(len(out.v))


def redraw(out: Escapes, rng: Random) -> Landing:
    return out.width * rng.random(len(out.v)), out.v


def redraw_shared(out: Escapes, rng: Random) -> Landing:
    """As `redraw`, with one draw for all of a particle's coordinates that left by one side."""
    draws = rng.random((out.particle[-1] + 1, 2))
    return out.width * draws[out.particle, out.above.astype(int)], out.v


def wrap(out: Escapes, rng: Random) -> Landing:
    return out.width - out.overshoot % out.width, out.v


BOUNDARIES: dict[str, Boundary] = {
    rule.__name__: rule for rule in (reflect, clamp, redraw, redraw_shared, wrap)
}


def confine(x: Array, v: Array, box: Box, boundary: Boundary, rng: Random) -> None:
    """Bring every coordinate of `x` back into the box, in place."""
    (cells,) = ((x < box.lower) | (x > box.upper)).ravel().nonzero()
    if not len(cells):
        return
    particle, coordinate = np.divmod(cells, box.dimensions)
    lower, upper, outside = box.lower[coordinate], box.upper[coordinate], x.take(cells)
    above = outside > upper
    overshoot = np.maximum(outside - upper, lower - outside)
    depth, speed = boundary(Escapes(particle, above, overshoot, upper - lower, v.take(cells)), rng)
    landing = np.where(above, upper - depth, lower + depth)
    x.put(cells, np.minimum(np.maximum(landing, lower), upper))  # which only mends rounding
    v.put(cells, speed)
