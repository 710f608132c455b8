"""A swarm for several objectives whose front is thinned by hypervolume, and bred from.

The particles close in on the front. Mutants leave a variable's local minimum, crosses spread such
a find to the rest of the front, and differences between neighbours follow the front's own bends.
"""

from dataclasses import dataclass

import numpy as np

from pso.algorithm import Context
from pso.box import Box
from pso.evaluation import Scores
from pso.multi import worth
from pso.multi.swarm import FrontSwarm, Seekers
from pso.subsets import some
from pso.swarm.boundary import confine, reflect
from pso.swarm.particles import Particles
from pso.swarm.pulls import ONE_FACTOR
from pso.swarm.velocity import Inertia
from pso.types import Array, Indices, Mask, Random

FINEST_MUTATION = 0.03  # a standard deviation, in box widths; the coarsest is 1
NEIGHBOURS = 10


@dataclass(frozen=True)
class BreedingSwarm(FrontSwarm):
    thinning = "worth"

    def tell(self, state: Seekers, scores: Scores, context: Context) -> None:
        """Walls and steps send many points to where the front is already. Those are moved on."""
        super().tell(state, scores, context)
        x, box, rng = self.ask(state), context.box, context.rng
        stale = _repeats(context.shape.snapped(x), context.elite)
        moved = _mutants(x[stale], box, rng)
        confine(moved, np.zeros_like(moved), box, reflect, rng)
        x[stale] = moved
        self.relocate(state, x)

    def _leaders(self, front: Array, context: Context) -> Array:
        return front[_chosen(self.swarm_size, len(front), context)]

    def _copies(self, front: Array, swarm: Particles, context: Context) -> Array:
        box, rng = context.box, context.rng
        parents = _chosen(self.copies, len(front), context)
        mutated, crossed, shifted = np.split(parents, [self.copies // 2, 3 * self.copies // 4])
        # A front of a few points has too little variety of its own.
        is_small = len(context.elite) < NEIGHBOURS
        mates = np.concatenate([front, swarm.p]) if is_small else front
        if is_small:
            pairs = rng.integers(len(mates), size=(2, len(shifted)))
        else:
            pairs = _neighbours(shifted, context.elite_scores.value, rng)
        offspring = [
            _mutants(front[mutated], box, rng),
            _crosses(front[crossed], mates, rng),
            _shifted(front[shifted], mates[pairs[0]] - mates[pairs[1]], rng),
        ]
        return np.concatenate(offspring).clip(box.lower, box.upper)


def _chosen(count: int, among: int, context: Context) -> Indices:
    """Each is the worthier of two that are drawn."""
    first, second = context.rng.integers(among, size=(2, count))
    worths = worth.worths(context.elite_scores.value) if len(context.elite) else np.zeros(among)
    chosen: Indices = np.where(worths[first] >= worths[second], first, second)
    return chosen


def _repeats(x: Array, known: Array) -> Mask:
    rows = [row.tobytes() for row in np.concatenate([known, x])]
    firsts = dict(zip(rows[::-1], range(len(rows))[::-1], strict=True))
    return np.array([firsts[row] < i for i, row in enumerate(rows)])[len(known) :]


def _neighbours(rows: Indices, values: Array, rng: Random) -> Indices:
    """Two different points for each row, out of those nearest to it on the front."""
    places = worth.scaled(values)
    nearest = np.square(places[rows, np.newaxis] - places).sum(axis=2).argsort(kind="stable")
    return rng.permuted(nearest[:, :NEIGHBOURS], axis=1)[:, :2].T


def _mutants(x: Array, box: Box, rng: Random) -> Array:
    count, variable = len(x), rng.integers(box.dimensions, size=len(x))
    reach = box.width[variable] * FINEST_MUTATION ** rng.random(count)
    x[np.arange(count), variable] += reach * rng.standard_normal(count)
    return x


def _crosses(x: Array, mates: Array, rng: Random) -> Array:
    """Where that would only copy a parent, a point on the line through the two."""
    mate = mates[rng.integers(len(mates), size=len(x))]
    shares = rng.random((len(x), 1)) / 2
    child = np.where(some(rng.random(x.shape), shares), mate, x)
    is_copy = (child == x).all(axis=1) | (child == mate).all(axis=1)
    child[is_copy] = (x + (mate - x) * rng.uniform(-0.25, 0.75, (len(x), 1)))[is_copy]
    return child


def _shifted(x: Array, differences: Array, rng: Random) -> Array:
    """Half of them in every variable, the others in few."""
    shares = rng.choice([0.1, 1.0], (len(x), 1))
    return x + some(rng.random(x.shape), shares) * rng.uniform(0.3, 1, (len(x), 1)) * differences


BREEDING_SWARM = BreedingSwarm(
    Inertia(inertia=0.4, c1=1.5, c2=1.5, factors=ONE_FACTOR),
    swarm_size=10,
    copies=40,
    boundary="clamp",
)
