"""Maximizes an acquisition function by rounds of random candidates around the best ones so far.

Unlike a gradient method, this treats every type of variable and the linear constraints alike.
"""

from collections.abc import Callable

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.sampling import duplicates, random_subsets
from pso.types import Array, Mask

FIRST_ROUND = 150  # the number of candidates that lie anywhere, and of those near the parents
LATER_ROUND, SURVIVORS = 60, 6
SCALES = 0.3, 0.15, 0.06, 0.02  # the longest steps of each later round, in box widths
FINE_SCALES = 0.01, 0.004  # further rounds for a front, which no local search refines


def first_round(parents: Array, context: Context) -> Array:
    """Return candidates on the grid that satisfy the linear constraints. There may be none."""
    structure = context.structure
    # The parents may lie on the constraints, where most directions are blocked, unlike their mean.
    origins = np.tile(parents.mean(axis=0), (FIRST_ROUND, 1))
    anywhere = structure.towards(origins, structure.region.sample(FIRST_ROUND, context.rng))
    x = np.vstack([structure.snapped(anywhere), _mutated(parents, FIRST_ROUND, 0.5, context)])
    return x[structure.allows(x)]


def maximize(gain: Callable[[Array], Array], first: Array, taken: Array, context: Context) -> Array:
    """Return the best position that is not among those `taken`. `first` holds only new ones."""
    best, gains = _survivors(first, gain(first))
    for scale in SCALES + FINE_SCALES if context.objectives > 1 else SCALES:
        fresh = _mutated(best, LATER_ROUND, scale, context)
        fresh = fresh[are_new(fresh, np.vstack([taken, best]))]
        if len(fresh):
            best, gains = _survivors(np.vstack([best, fresh]), np.append(gains, gain(fresh)))
    position: Array = best[0]
    return position


def are_new(positions: Array, taken: Array) -> Mask:
    """Mark the first occurrence of each position that is not among those `taken`."""
    return ~duplicates(positions + 0.0, taken + 0.0)  # Adding 0 turns −0 into 0.


def _survivors(positions: Array, gains: Array) -> tuple[Array, Array]:
    rows = (-gains).argsort(kind="stable")[:SURVIVORS]  # NaN sorts last.
    return positions[rows], gains[rows]


def _mutated(parents: Array, count: int, scale: float, context: Context) -> Array:
    """Move some variables of random parents, by steps of up to about `scale`."""
    box, rng, structure = context.structure.region, context.rng, context.structure
    origins = parents[rng.integers(len(parents), size=count)]
    size = origins.shape
    lengths = scale * box.width * 10 ** rng.uniform(-1.5, 0, (count, 1))
    steps = lengths * rng.standard_normal(size)
    steps *= random_subsets(rng.random(size), rng.uniform(0, 1.5, (count, 1)))
    # A short step would never change a discrete variable, so about one of them jumps.
    jumps = rng.random(size) < 1 / (structure.discrete + 1)
    steps += jumps * rng.choice([-1, 1], size) * structure.space.grid_spacing(origins[0])
    choices = np.where(jumps, box.sample(count, rng), origins)
    targets = np.where(structure.unordered, choices, (origins + steps).clip(box.lower, box.upper))
    return structure.towards(origins, targets)
