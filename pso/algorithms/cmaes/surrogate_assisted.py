"""`auto`'s CMA-ES uses a surrogate, stops early, and handles discrete variables and noise."""

from dataclasses import dataclass, field
from math import inf, sqrt
from statistics import NormalDist

import numpy as np

from pso.accel.reductions import mean
from pso.algorithms.base import MAX_BATCH_CELLS, Context, cannot_beat_incumbent
from pso.algorithms.box_transform import fold
from pso.algorithms.cmaes.cmaes import CmaRun
from pso.algorithms.cmaes.quadratic_model import Surrogate
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.types import Array

WINDOW = 10  # the number of generations over which progress is judged


def max_popsize(dimensions: int) -> int:
    """A larger population seldom helps, and every job would have to reserve memory for it."""
    return min(1000, MAX_BATCH_CELLS // dimensions)


@restartable
@dataclass
class SurrogateCmaRun(CmaRun):
    """A run of CMA-ES that ranks some generations by a surrogate, and injects its minimizer."""

    noisy: bool = False
    surrogate: Surrogate | None = None
    injected: bool = False  # whether the first sample is the surrogate's minimizer
    misses: int = 0  # how many injected samples in a row ranked in the worse half
    # These are the minimum and the median of the feasible values in each recent generation.
    minima: list[float] = field(default_factory=list)
    medians: list[float] = field(default_factory=list)

    def tell(self, scores: Scores, context: Context) -> None:
        if len(values := np.sort(scores.value[scores.violation == 0])):
            self.minima = [*self.minima, float(values[0])][-WINDOW:]
            self.medians = [*self.medians, float(values[len(values) // 2])][-2 * WINDOW :]
        if self.injected:
            # Misses make injection rarer, since they would shrink C along that direction.
            is_poor = ranking.ranks(ranking.fitness(scores))[0] > len(self.y) / 2
            self.misses = min(self.misses + 1, 6) if is_poor else 0
        # Overflow is harmless here: a model or a minimizer that is not finite is discarded.
        with np.errstate(all="ignore"):
            if self.surrogate:
                self.surrogate.add(self.unfolded(self.y, context.box), scores.value, context.box)
            super().tell(scores, context)

    def replace_batch(self, unfolded: Array, positions: Array, box: Box) -> None:
        """Judge the surrogate's minimizer only if it is the first of the new samples."""
        self.injected &= np.array_equal(unfolded[0], self.unfolded(self.y[0], box))
        super().replace_batch(unfolded, positions, box)

    def _samples(self, context: Context) -> Array:
        box, model = context.box, self.surrogate
        is_new = model and model.refit(self.mean, self.gaussian, box)
        for _ in range(model.model_generations if model else 0):
            assert model
            y = super()._samples(context)
            self._adapt(y[model.predict(self.unfolded(y, box), box).argsort(kind="stable")], box)
        if context.structure.discrete:
            self._widen_for_grid(context)
        y = self.gaussian.sample(self._next_popsize(context), context.rng)
        self.injected = bool(is_new) and context.rng.random() < 0.5**self.misses
        if model and self.injected:
            step = (model.minimizer(box) - self.mean) / box.width / self.gaussian.steps(np.ones(1))
            # The injected step is clipped to the length that a random sample could have.
            if 1e-12 < (length := np.linalg.norm(self.gaussian.whiten(step))) < inf:
                y[0] = step * min(1, 1.5 * sqrt(box.dimensions) / length)
        return y

    def _widen_for_grid(self, context: Context) -> None:
        """Keep σ so large that about half the samples move some variable to another grid value."""
        box = context.box
        fraction = 0.5 / NormalDist().inv_cdf(1 - 1 / (4 * box.dimensions + 4))
        gaps = context.structure.space.grid_spacing(fold(self.mean, box))
        self.gaussian.widen_to(fraction * gaps / box.width)

    def _next_popsize(self, context: Context) -> int:
        """Double σ and the population once noise hides progress, to average more noise away."""
        size, (earlier, later) = len(self.y), np.split(np.array(self.medians), [WINDOW])
        if not (self.noisy and len(later) == WINDOW and mean(later) >= mean(earlier)):
            return size
        self.medians, self.improved_at = [], self.gaussian.generation
        self.gaussian.sigma *= 2
        return max(size, min(2 * size, max_popsize(context.box.dimensions), context.left // WINDOW))

    def _should_stop(self, context: Context) -> bool:
        if super()._should_stop(context):
            return True
        if self.noisy or len(self.minima) < WINDOW:
            return False
        return cannot_beat_incumbent(min(self.minima), max(*self.minima, self.medians[-1]), context)
