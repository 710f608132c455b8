"""Bayesian optimization, in turns with a trust-region method that finishes what it finds.

The Gaussian process is good at finding a basin, and slow to converge in it. The trust-region method
is the opposite. Both are fitted to the same evaluations, whichever of them proposed a point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian import candidates
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.refinement import Refinement
from pso.algorithms.bayesian.surrogate import Fits, Surrogate
from pso.algorithms.sampling import latin_hypercube
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

# In many variables, nearly all of a box is far from its middle, and points there predict little
# about each other. So the first sample spans only √(SPREAD / variables) of each range.
SPREAD = 1.5
MIN_SAMPLED_STEPS = 4  # but it spans so many values of a discrete variable
FIRST_SPREAD = 0.1  # the exact middle is often a singular point, or a test function's optimum
PARENTS, PARENT_SPACING = 5, 0.1  # candidates lie near so many good points, so far apart
MAX_ESTIMATES = 32  # the most points that a noisy run is advised to repeat


@stored("bayesian_search")
@dataclass
class BayesianSearch:
    x: Array  # the pending batch
    phase: str  # sample, gp, or trust_region if the batch begins with a local step
    batch_size: int
    data: Dataset
    refinement: Refinement | None  # None for a front, and for a noisy objective
    fits: Fits = field(default_factory=Fits)
    estimated_best: Array | None = None  # for a noisy objective: positions, best first

    @classmethod
    def begin(cls, sample_size: int, batch_size: int, context: Context) -> Self:
        x = _first_sample(max(sample_size, batch_size), context)
        refines = context.objectives == 1 and not context.structure.noisy
        return cls(
            x, "sample", batch_size, Dataset.empty(context), Refinement() if refines else None
        )

    def tell(self, scores: Scores, context: Context) -> None:
        structure = context.structure
        # A noisy run cuts its last batch short, and scores the points that it left out as invalid.
        is_cut = structure.noisy and not context.left and len(context.incumbent)
        rows = scores.valid if is_cut else slice(None)
        self.data = self.data.extended(self.x[rows], scores.take(rows), structure)
        with np.errstate(all="ignore"):
            if self.refinement and self.phase == "trust_region":
                self.refinement.update(self.x[0], scores.take(slice(1)), structure)
            self.x = self.propose(self.batch_size, self.x[:0], context)

    def propose(self, count: int, pending: Array, context: Context) -> Array:
        """Choose further positions, given those whose values are still to come."""
        local = self.refinement.propose(self.data, context) if self.refinement else None
        chosen, self.phase = ([], "gp") if local is None else ([local], "trust_region")
        steps = self._global_steps(np.vstack([pending, *chosen]), context)
        return np.array(chosen + [next(steps) for _ in range(count - len(chosen))])

    def _global_steps(self, pending: Array, context: Context) -> Iterator[Array]:
        """Yield the positions of the highest expected gain, each given those before it."""
        structure, data, surrogate = context.structure, self.data, None
        while True:
            pending = structure.snapped(pending)
            taken = pending if structure.noisy else np.vstack([data.positions, pending])
            first = candidates.first_round(self._parents(context), context)
            if not (new := first[candidates.are_new(first, taken)]).size:
                position = context.box.sample(1, context.rng)[0]
            elif not data.scores.valid.any():
                position = new[0]
            else:
                surrogate = surrogate or self._fit(context)
                position = candidates.maximize(
                    surrogate.believing(pending).log_gain, new, taken, context
                )
            yield position
            pending = np.vstack([pending, position])

    def _fit(self, context: Context) -> Surrogate:
        structure, data = context.structure, self.data
        # The steps of a local search lie too close together to say anything about the whole box.
        is_clustered = bool(self.refinement and len(structure.reals))
        surrogate = Surrogate.fit(data.subset(structure, spaced=is_clustered), self.fits, structure)
        if structure.noisy:
            valid = data.positions[data.scores.valid]
            valid = valid[candidates.are_new(valid, valid[:0])]
            self.estimated_best = valid[surrogate.best_rows(valid, MAX_ESTIMATES)]
        return surrogate

    def _parents(self, context: Context) -> Array:
        """Return the positions near which better ones are most likely."""
        if context.objectives > 1 and len(context.incumbent):
            return context.incumbent
        if self.estimated_best is not None:
            return self.estimated_best[:PARENTS]
        order = ranking.order(self.data.scores)
        order = order[self.data.isolation(context.structure)[order] > PARENT_SPACING]
        return self.data.positions[np.append(order[0], order[:PARENTS])]


def _first_sample(size: int, context: Context) -> Array:
    """Return a Latin hypercube around the middle of the box, which its first point is near."""
    box, is_switch = context.box, context.structure.is_switch
    middle = box.at(np.full(box.dimensions, 0.5))
    x = latin_hypercube(size, 0, box, context.rng)[0]
    if context.objectives > 1:  # a front reaches far, and this sample sets its reference point
        return x
    steps = MIN_SAMPLED_STEPS * context.structure.space.grid_spacing(middle) / box.width
    spread = np.where(is_switch, 1, steps.clip(sqrt(SPREAD / box.dimensions)).clip(max=1))
    spreads = np.vstack([np.where(is_switch, 1, FIRST_SPREAD), *[spread] * (size - 1)])
    positions: Array = middle + spreads * (x - middle)
    return positions.clip(box.lower, box.upper)
