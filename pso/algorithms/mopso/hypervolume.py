"""A multi-objective swarm that selects leaders, parents and survivors by hypervolume contribution.

The particles converge on the front, while three operators vary the archive. Mutation escapes a
local minimum in one variable, crossover spreads such a gain along the front, and differential
steps between neighbouring points follow the front's curvature.
"""

from dataclasses import dataclass

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.mopso.base import Mopso, MopsoState
from pso.algorithms.sampling import duplicates, random_subsets
from pso.algorithms.swarm.boundary import apply_boundary, reflect
from pso.algorithms.swarm.state import Particles
from pso.algorithms.swarm.velocity import SHARED_FACTOR, Inertia
from pso.pareto.thinning import hv_contributions, normalize
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.types import Array, Indices, Random

MIN_MUTATION_SIGMA = 0.03  # Each σ, in box widths, is drawn log-uniformly between this and 1.
NEIGHBOURS = 10


@dataclass(frozen=True)
class HypervolumeMopso(Mopso):
    """The variant `hv_mopso`, which mutates duplicates so that they waste no evaluations."""

    thinning = "hypervolume"

    def tell(self, state: MopsoState, scores: Scores, context: Context) -> None:
        super().tell(state, scores, context)
        self.replace_batch(state, _without_duplicates(self.ask(state), context))

    def variations(self, state: MopsoState, context: Context) -> Array:
        """Return further perturbed points of the archive, which must not be empty."""
        x = self._archive_variation(context.incumbent, state.swarm, context)
        return _without_duplicates(x, context)

    def _leaders(self, front: Array, context: Context) -> Array:
        return front[_tournament(self.swarm_size, len(front), context)]

    def _archive_variation(self, front: Array, swarm: Particles, context: Context) -> Array:
        box, rng = context.box, context.rng
        parents = _tournament(self.copies, len(front), context)
        mutated, crossed, shifted = np.split(parents, [self.copies // 2, 3 * self.copies // 4])
        if len(context.incumbent) < NEIGHBOURS:  # So small a front has too little diversity.
            mates = np.concatenate([front, swarm.p])
            pairs = rng.integers(len(mates), size=(2, len(shifted)))
        else:
            mates, pairs = front, _neighbour_pairs(shifted, context.incumbent_scores.value, rng)
        offspring = [
            _mutate(front[mutated], box, rng),
            _crossover(front[crossed], mates, rng),
            _differential_step(front[shifted], mates[pairs[0]] - mates[pairs[1]], rng),
        ]
        return box.clipped(np.concatenate(offspring))


_RULE = Inertia(inertia=0.4, c1=1.5, c2=1.5, factors=SHARED_FACTOR)
HV_MOPSO = HypervolumeMopso(_RULE, swarm_size=10, copies=40, boundary="clamp")


def _without_duplicates(x: Array, context: Context) -> Array:
    """Bounds and grids map many positions to the same point, so duplicates are mutated."""
    is_duplicate = duplicates(context.structure.snapped(x), context.incumbent)
    mutants = _mutate(x[is_duplicate], context.box, context.rng)
    apply_boundary(mutants, np.zeros_like(mutants), context.box, reflect, context.rng)
    x[is_duplicate] = mutants
    return x


def _tournament(count: int, front_size: int, context: Context) -> Indices:
    """Select `count` rows of the front by binary tournaments on hypervolume contribution."""
    first, second = context.rng.integers(front_size, size=(2, count))
    values = context.incumbent_scores.value
    contributions = hv_contributions(values) if len(context.incumbent) else np.zeros(front_size)
    winners: Indices = np.where(contributions[first] >= contributions[second], first, second)
    return winners


def _neighbour_pairs(rows: Indices, values: Array, rng: Random) -> Indices:
    """For each row, draw two different points from those nearest to it in objective space."""
    scaled = normalize(values)
    nearest = np.square(scaled[rows, np.newaxis] - scaled).sum(axis=2).argsort(kind="stable")
    return rng.permuted(nearest[:, :NEIGHBOURS], axis=1)[:, :2].T


def _mutate(x: Array, box: Box, rng: Random) -> Array:
    count, variable = len(x), rng.integers(box.dimensions, size=len(x))
    sigma = box.width[variable] * MIN_MUTATION_SIGMA ** rng.random(count)
    x[np.arange(count), variable] += sigma * rng.standard_normal(count)
    return x


def _crossover(x: Array, mates: Array, rng: Random) -> Array:
    """Use uniform crossover, or line recombination where that would only copy a parent."""
    mate = mates[rng.integers(len(mates), size=len(x))]
    fractions = rng.random((len(x), 1)) / 2
    child = np.where(random_subsets(rng.random(x.shape), fractions), mate, x)
    is_copy = (child == x).all(axis=1) | (child == mate).all(axis=1)
    child[is_copy] = (x + (mate - x) * rng.uniform(-0.25, 0.75, (len(x), 1)))[is_copy]
    return child


def _differential_step(x: Array, differences: Array, rng: Random) -> Array:
    """Add a scaled difference to each row, in all variables or, half of the time, in a few."""
    fractions = rng.choice([0.1, 1.0], (len(x), 1))
    changed = random_subsets(rng.random(x.shape), fractions)
    return x + changed * rng.uniform(0.3, 1, (len(x), 1)) * differences
