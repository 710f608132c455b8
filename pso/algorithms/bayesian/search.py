"""Bayesian optimization, in turns with a trust-region method that finishes what it finds.

The Gaussian process is good at finding a basin, and slow to converge in it. The trust-region method
is the opposite. Both are fitted to the same evaluations, whichever of them proposed a point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian import candidates
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.refinement import Refinement
from pso.algorithms.bayesian.surrogate import Fits, Surrogate
from pso.algorithms.local.noise import shows_noise
from pso.algorithms.region import Region, ScaleSearch, focused
from pso.algorithms.sampling import exploring, is_level, latin_hypercube
from pso.checkpoint import stored
from pso.problem import penalties, ranking
from pso.problem.interruption import check_in
from pso.problem.scores import Scores
from pso.types import Array

# In many variables, nearly all of a box is far from its middle, and points there predict little
# about each other. So the first sample spans only √(SPREAD / variables) of each range.
SPREAD = 1.5
MIN_SAMPLED_STEPS = 4  # but it spans so many values of a discrete variable
FIRST_SPREAD = 0.1  # the exact middle is often a singular point, or a test function's optimum
PARENTS, PARENT_SPACING = 5, 0.1  # candidates lie near so many good points, so far apart
REGION_PATIENCE = 3  # the batches after which a region widens, once its best basin is done
MAX_ESTIMATES = 32  # the most points that a noisy run is advised to repeat


@stored("bayesian_search")
@dataclass
class BayesianSearch:
    x: Array  # the pending batch
    phase: str  # what proposed the batch's first point: sample, probe, trust_region or gp
    batch_size: int
    data: Dataset
    refinement: Refinement | None  # None for a front, and for a noisy objective
    fits: Fits = field(default_factory=Fits)
    estimated_best: Array | None = None  # for a noisy objective: positions, best first
    scale_search: ScaleSearch | None = None
    region: Region | None = None  # None unless the box is far too wide for the user's guess
    idle_batches: int = 0  # since the region's best basin was done
    has_repeated: bool = False  # whether the incumbent was evaluated again, to test for noise
    found_noise: bool = False

    @classmethod
    def begin(cls, sample_size: int, batch_size: int, context: Context) -> Self:
        x = _first_sample(max(sample_size, batch_size), context)
        x = context.structure.inside(x, context.rng)
        refines = context.objectives == 1 and not context.structure.noisy
        return cls(
            x, "sample", batch_size, Dataset.empty(context), Refinement() if refines else None
        )

    def tell(self, scores: Scores, context: Context) -> None:
        # A noisy run cuts its last batch short, and scores the points that it left out as invalid.
        is_cut = context.structure.noisy and not context.left and len(context.incumbent)
        rows = scores.valid if is_cut else slice(None)
        if self.phase == "probe" and self.has_repeated:
            self.notice_noise(self.x[:1], scores, context)
        self.record(self.x[rows], scores.take(rows), context)
        with np.errstate(all="ignore"):
            if self.refinement and self.phase == "trust_region":
                first = penalties.invalidated(scores.take(slice(1)), self.data.thresholds)
                self.refinement.update(self.x[0], first, self.focused(context).structure)
            self._update_region(scores, context)
            self.x = self._next_batch(self.focused(context))

    def record(self, positions: Array, scores: Scores, context: Context) -> None:
        self.data = self.data.extended(positions, scores, self.focused(context).structure)

    def focused(self, context: Context) -> Context:
        if self.found_noise:
            context = replace(context, structure=replace(context.structure, noisy=True))
        return focused(context, self.region)

    def is_on_plateau(self, data: Dataset, context: Context) -> bool:
        structure = context.structure
        return bool(is_level(data.scores) and not structure.noisy and len(structure.reals))

    def repeat(self, context: Context) -> Array | None:
        """Return the incumbent once, if local steps fail so often that noise may be the cause."""
        if self.has_repeated or not (self.refinement and self.refinement.is_stalled):
            return None
        self.has_repeated = True
        position: Array = context.incumbent[0]
        return position

    def notice_noise(self, repeat: Array, scores: Scores, context: Context) -> None:
        """From a repeat that gave other outputs on, search as if noise had been declared."""
        structure, data = context.structure, self.data
        rows = np.flatnonzero((data.positions == structure.snapped(repeat)).all(axis=1))
        outputs = structure.objective_and_constraints(scores)[0]
        if any(shows_noise(first, outputs) for first in data.outputs(structure)[rows]):
            self.found_noise, self.refinement = True, None

    def begin_scale_search(self, context: Context) -> None:
        if self.refinement and not is_level(self.data.scores):
            self.scale_search = ScaleSearch.at_guess(context)

    def tell_scale_search(self, scores: Scores, context: Context) -> None:
        assert self.scale_search
        self.scale_search.tell(scores.take(slice(len(self.scale_search.x))), context)
        self.region = self.scale_search.region

    def move_region(self, context: Context) -> None:
        if not (self.refinement and self.region):
            return
        if self.data.retired[ranking.best(self.data.scores)]:
            # The incumbent's basin is done, so other ones are sought further and further away.
            self.idle_batches += 1
            if self.idle_batches > REGION_PATIENCE:
                self.idle_batches, self.region = 0, self.region.widened(context)
        elif not self.region.holds(context.incumbent[0]):
            self.region = self.region.following(context)

    def _update_region(self, scores: Scores, context: Context) -> None:
        if not self.scale_search:
            if self.phase == "sample":
                self.begin_scale_search(context)
        elif self.scale_search.ended:
            self.move_region(context)
        else:
            self.tell_scale_search(scores, context)

    def _next_batch(self, context: Context) -> Array:
        data, chosen = self.data.without_penalties(), []
        if self.scale_search and not self.scale_search.ended:
            chosen, self.phase = list(self.scale_search.x), "probe"
        elif self.is_on_plateau(data, context):
            self.phase = "sample"
            return exploring(self.batch_size, context)
        elif (repeat := self.repeat(context)) is not None:
            chosen, self.phase = [repeat], "probe"
        elif self.refinement and (local := self.refinement.propose(data, context)) is not None:
            chosen, self.phase = [local], "trust_region"
        else:
            self.phase = "gp"
        steps = self.global_steps(data, np.vstack([self.x[:0], *chosen]), context)
        return np.array(chosen + [next(steps) for _ in range(self.batch_size - len(chosen))])

    def global_steps(self, data: Dataset, pending: Array, context: Context) -> Iterator[Array]:
        """Yield the positions of the highest expected gain, each given those before it."""
        structure, surrogate = context.structure, None
        while True:
            check_in()
            pending = structure.snapped(pending)
            taken = pending if structure.noisy else np.vstack([data.positions, pending])
            first = candidates.first_round(self._parents(data, context), context)
            if not (new := first[candidates.are_new(first, taken)]).size:
                position = context.box.sample(1, context.rng)[0]
            elif not data.scores.valid.any():
                position = new[0]
            else:
                surrogate = surrogate or self._fit(data, context)
                position = candidates.maximize(
                    surrogate.believing(pending).log_gain, new, taken, context
                )
            yield position
            pending = np.vstack([pending, position])

    def _fit(self, data: Dataset, context: Context) -> Surrogate:
        structure = context.structure
        # The steps of a local search lie too close together to say anything about the whole box.
        is_clustered = bool(self.refinement and len(structure.reals))
        surrogate = Surrogate.fit(data.subset(structure, spaced=is_clustered), self.fits, structure)
        if structure.noisy:
            valid = data.positions[data.scores.valid]
            valid = valid[candidates.are_new(valid, valid[:0])]
            self.estimated_best = valid[surrogate.best_rows(valid, MAX_ESTIMATES)]
        return surrogate

    def _parents(self, data: Dataset, context: Context) -> Array:
        """Return the positions near which better ones are most likely."""
        if context.objectives > 1 and len(context.incumbent):
            return context.incumbent
        if self.estimated_best is not None:
            return self.estimated_best[:PARENTS]
        order = ranking.order(data.scores)
        if len(context.incumbent):
            is_apart = data.isolation(context.structure) > PARENT_SPACING
            order = order[(is_apart & data.near_region(context.structure))[order]]
        return data.positions[np.append(order[0], order[:PARENTS])]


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
