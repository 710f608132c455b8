"""Bayesian optimization, in turns with a trust-region method that finishes what it finds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian import candidates
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.kernel import Features
from pso.algorithms.bayesian.refinement import Refinement
from pso.algorithms.bayesian.surrogate import Fits, Surrogate
from pso.algorithms.sampling import latin_hypercube
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

MAX_FITTED = 160  # the most points that a Gaussian process is fitted to
MIN_SPACING = 0.01  # it leaves out a point that is closer than this to a better one, in box widths
PARENTS = 5
SPREAD = 2.0
OPENING, NEED, SHARE, OTHER, LATE = 0.3, 8, 0.8, 0.6, 5


@stored("bayesian_search")
@dataclass
class BayesianSearch:
    x: Array  # the pending batch
    phase: str
    batch_size: int
    data: Dataset
    fits: Fits = field(default_factory=lambda: Fits({}, {}))
    refinement: Refinement = field(default_factory=Refinement)
    credit: float = 0.0  # the local steps that are due; each turn adds their share
    estimated_best: Array | None = None  # for a noisy objective

    @classmethod
    def begin(cls, sample_size: int, batch_size: int, context: Context) -> Self:
        x = _design(max(sample_size, batch_size), context)
        return cls(x, "sample", batch_size, Dataset.empty(context))

    def tell(self, scores: Scores, context: Context) -> None:
        structure = context.structure
        if self.phase == "trust_region":
            outputs = structure.objective_and_constraints(scores)[0]
            self.refinement.update(structure.snapped(self.x[:1])[0], outputs)
        self.data = self.data.extended(self.x, scores, structure)
        with np.errstate(all="ignore"):
            self.x = self.propose(self.batch_size, self.x[:0], context)

    def propose(self, count: int, pending: Array, context: Context) -> Array:
        """Choose further positions, given those whose values are still to come."""
        chosen = []
        self.phase = "gp"
        if (step := self._local_step(context)) is not None:
            self.phase = "trust_region"
            chosen.append(step)
        steps = self._global_steps(np.vstack([pending, *chosen]), context)
        return np.array(chosen + [next(steps) for _ in range(count - len(chosen))])

    def _local_step(self, context: Context) -> Array | None:
        structure, n = context.structure, context.box.dimensions
        if not _refines(context) or not len(context.incumbent):
            return None
        n = int(structure.active(context.incumbent)[0][~structure.unordered].sum())
        if context.progress < OPENING and context.left > NEED * (n + 1) and context.spent < LATE * (n + 4):
            return None
        if self.credit < 0:
            self.credit += 1
            return None
        step = self.refinement.propose(self.data, structure, elsewhere=context.left > 3 * n + 3)
        if step is not None:
            is_best = np.allclose(self.refinement.centre, structure.snapped(context.incumbent)[0])
            self.credit -= 1 / (SHARE if is_best else OTHER) - 1
        return step

    def _global_steps(self, pending: Array, context: Context) -> Iterator[Array]:
        """Yield the positions of the highest expected gain, each given those before it."""
        structure, data, surrogate = context.structure, self.data, None
        while True:
            taken = pending if structure.noisy else np.vstack([data.positions, pending])
            first = candidates.first_round(self._parents(context), context)
            if not data.scores.valid.any() or not candidates.are_new(first, taken).any():
                position = context.box.sample(1, context.rng)[0]
            else:
                surrogate = surrogate or self._fit(context)
                believer = surrogate.believing(Features.of(pending, structure))
                position = candidates.maximize(
                    lambda x: believer.log_gain(Features.of(x, structure)), first, taken, context
                )
            yield position
            pending = np.vstack([pending, structure.snapped(position[np.newaxis])])

    def _fit(self, context: Context) -> Surrogate:
        structure, data = context.structure, self.data
        isolation = data.isolation(structure)
        rows = (-isolation).argsort(kind="stable")[:MAX_FITTED]
        if _refines(context) and len(structure.reals):
            rows = rows[isolation[rows] > MIN_SPACING]
        surrogate = Surrogate.fit(data.take(rows), self.fits, structure)
        if structure.noisy:
            valid = data.positions[data.scores.valid]
            self.estimated_best = valid[surrogate.ranked(Features.of(valid, structure))[:8]]
        return surrogate

    def _parents(self, context: Context) -> Array:
        """Return the positions near which better ones are most likely."""
        if context.objectives > 1 and len(context.incumbent):
            return context.incumbent
        if self.estimated_best is not None:
            return self.estimated_best
        order = ranking.order(self.data.scores)
        order = order[self.data.isolation(context.structure)[order] > 0.1]
        return self.data.positions[np.append(order[:1], order[:PARENTS])]


def _refines(context: Context) -> bool:
    return context.objectives == 1 and not context.structure.noisy


def _design(size: int, context: Context) -> Array:
    """Return the middle of the box, and a Latin hypercube around it."""
    box, structure = context.box, context.structure
    middle = box.at(np.full(box.dimensions, 0.5))
    x = latin_hypercube(size, 0, box, context.rng)[0]
    is_switch = structure.unordered | structure.space.parents[structure.space.free]
    spread = np.where(is_switch, 1, min(sqrt(SPREAD / box.dimensions), 1))
    x = middle + spread * (x - middle)
    x[0, ~is_switch] = middle[~is_switch]
    return x.clip(box.lower, box.upper)
