"""Boundary handling: the rules that bring a coordinate back after it has crossed a bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pso.problem.space import Box
from pso.types import Array, Indices, Mask, Random


class OutOfBounds(NamedTuple):
    """Each array has one entry for each coordinate that is outside its bounds."""

    particle: Indices
    above: Mask  # whether the coordinate crossed the upper bound, and not the lower one
    overshoot: Array  # the distance past the crossed bound
    width: Array
    v: Array


# A rule returns how far inside the crossed bound each coordinate is put, and its new velocity.
Boundary = Callable[[OutOfBounds, Random], tuple[Array, Array]]


def apply_boundary(x: Array, v: Array, box: Box, boundary: Boundary, rng: Random) -> None:
    """Bring every coordinate of `x` back into the box. Both `x` and `v` change in place."""
    (cells,) = ((x < box.lower) | (x > box.upper)).ravel().nonzero()
    if not len(cells):
        return
    particle, coordinate = np.divmod(cells, box.dimensions)
    lower, upper, outside = box.lower[coordinate], box.upper[coordinate], x.take(cells)
    above = outside > upper
    overshoot = np.maximum(outside - upper, lower - outside)
    out = OutOfBounds(particle, above, overshoot, upper - lower, v.take(cells))
    depth, new_v = boundary(out, rng)
    new_x = np.where(above, upper - depth, lower + depth)
    x.put(cells, np.minimum(np.maximum(new_x, lower), upper))  # Rounding can leave it outside.
    v.put(cells, new_v)


def reflect(out: OutOfBounds, rng: Random) -> tuple[Array, Array]:
    """Mirror at the crossed bound, and at the opposite one too if the step is that long."""
    crossings, rest = np.divmod(out.overshoot, out.width)
    returning = crossings % 2 == 0
    return np.where(returning, rest, out.width - rest), np.where(returning, -out.v, out.v)


def clamp(out: OutOfBounds, rng: Random) -> tuple[Array, Array]:
    """Put the coordinate on the bound that it crossed, and set its velocity to zero."""
    return np.zeros(len(out.v)), np.zeros(len(out.v))


def redraw(out: OutOfBounds, rng: Random) -> tuple[Array, Array]:
    """Draw the coordinate uniformly between its bounds, and keep its velocity."""
    return out.width * rng.random(len(out.v)), out.v


def redraw_shared(out: OutOfBounds, rng: Random) -> tuple[Array, Array]:
    """Redraw, with one random number for all of a particle's coordinates that left by one side."""
    draws = rng.random((out.particle[-1] + 1, 2))
    return out.width * draws[out.particle, out.above.astype(int)], out.v


def wrap(out: OutOfBounds, rng: Random) -> tuple[Array, Array]:
    """Re-enter from the opposite bound, as in a periodic box, and keep the velocity."""
    return out.width - out.overshoot % out.width, out.v


BOUNDARIES = {rule.__name__: rule for rule in (reflect, clamp, redraw, redraw_shared, wrap)}
