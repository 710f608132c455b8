"""Runs a queue of stages, one after another, as a single stream of batches."""

from dataclasses import dataclass, field
from math import inf
from typing import Self

import numpy as np

from pso.algorithms.auto import edge_search
from pso.algorithms.auto.budget import MAX_LINE_BUDGET
from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.auto.stages import MAX_FULL_COVARIANCE, STAGES
from pso.algorithms.base import MAX_BATCH_CELLS, Context, MemoryBound, Strategy
from pso.algorithms.bayesian import dataset
from pso.algorithms.cmaes.cmaes import default_popsize
from pso.algorithms.cmaes.quadratic_model import MAX_VARIABLES, term_count
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.region import ScaleSearch, focused
from pso.algorithms.sampling import Exploration, Sample, mutated
from pso.checkpoint import restartable
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array


@restartable
@dataclass
class Pipeline:
    """The running strategy, the stages that follow it, and the landscape that they share."""

    landscape: Landscape  # the stages' findings, which carry over from one stage queue to the next
    strategy: Strategy
    padding: Array  # extra positions that fill the strategy's batch up to `min_batch`
    stage_queue: list[str] = field(default_factory=list)
    stop_at: float = inf  # the evaluation count at which the running stage is cut short

    @classmethod
    def idle(cls, sample_size: int, min_batch: int, context: Context) -> Self:
        landscape = Landscape(sample_size, min_batch, _base(context, from_incumbent=False))
        return cls(landscape, Sample(context.incumbent[:0]), context.incumbent[:0])

    @property
    def ended(self) -> bool:
        return self.strategy.ended

    @property
    def is_starting(self) -> bool:
        """Whether the pipeline is still looking for a first point and a region to search in."""
        return isinstance(self.strategy, Exploration | ScaleSearch)

    def begin(self, stages: tuple[str, ...], context: Context, *, from_incumbent: bool) -> None:
        self.stage_queue = list(stages)
        self.landscape.base, self.landscape.refined = _base(context, from_incumbent), False
        self._advance(context)

    def ask(self) -> Array:
        x = self.strategy.x
        return np.concatenate([x, self.padding]) if len(self.padding) else x

    def tell(self, positions: Array, scores: Scores, context: Context) -> None:
        """Take the pending batch with its padding, as it was evaluated after any repair."""
        strategy, scores = self.strategy, self.landscape.without_penalties(scores)
        self.landscape.record_batch(context.box.wrapped(positions), scores)
        strategy.x = positions[: len(strategy.x)]
        strategy.tell(scores.take(slice(len(strategy.x))), focused(context, self.landscape.region))
        if strategy.ended or context.spent >= self.stop_at or not np.isfinite(strategy.x).all():
            self.landscape.record_outcome(strategy, context.structure)
            strategy.end()
        self._advance(context)

    def _advance(self, context: Context) -> None:
        """If the stage has ended, start the next one that applies. Then pad the pending batch."""
        landscape = self.landscape
        landscape.noisy |= context.structure.noisy
        while self.ended and self.stage_queue:
            landscape.update_region(context)
            if stage := STAGES[self.stage_queue.pop(0)](
                landscape, focused(context, landscape.region)
            ):
                self.strategy, self.stop_at = stage.strategy, context.spent + stage.allowance
        missing = landscape.min_batch - len(self.strategy.x)
        if self.ended or missing <= 0:
            self.padding = self.padding[:0]
        elif len(context.incumbent):
            self.padding = mutated(context.incumbent, missing, focused(context, landscape.region))
        else:
            self.padding = Sample.everywhere(missing, context).x


def pipeline_memory_bound(n: int, population: int) -> MemoryBound:
    """Bound the memory for `n` variables and a sample or generation of `population`."""
    population = max(population, 4 * default_popsize(n))
    # The largest batch is a population, a gradient, or the first grid of a coordinate search.
    points = max(population, min(max(n, MAX_LINE_BUDGET // 3), MAX_BATCH_CELLS // n))
    quasi_newton, trials = QuasiNewton.max_numbers(n, points)
    cmaes = 2 * min(n, MAX_FULL_COVARIANCE) ** 2 + 3 * population * n
    if n <= MAX_VARIABLES:
        cmaes += 2 * n * n + 2 * max(term_count(n), population) * (n + 1)
    kept = dataset.MAX_POINTS if n <= edge_search.MAX_VARIABLES else 0
    largest = max(quasi_newton, cmaes, 6 * MAX_LINE_BUDGET, (kept + n) * (n + 5))
    numbers = largest + (points + 24) * n
    return MemoryBound(points, numbers, per_output=max(3 * n + trials, kept))


def _base(context: Context, from_incumbent: bool) -> Incumbent:
    """Return the run's incumbent, or an empty one that any valid point replaces."""
    rows = slice(1 if from_incumbent else 0)
    return Incumbent(context.incumbent[rows], context.incumbent_scores.take(rows))
