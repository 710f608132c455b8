"""`polish` spends the end of another algorithm's budget on a local search from the incumbent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pso.algorithms.auto.pipeline import Pipeline, pipeline_memory_bound
from pso.algorithms.base import Algorithm, Context, MemoryBound
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

POLISH_STAGES = "noise_test", "quasi_newton", "local_cmaes", "quasi_newton"
# Polishing reserves the cost of this many quasi-Newton steps, within these fractions of the budget.
STEPS, MIN_FRACTION, MAX_FRACTION = 100, 0.1, 0.3


@stored("polish")
@dataclass
class PolishState:
    inner: Any  # the wrapped algorithm's state, which is paused while the pipeline runs
    pipeline: Pipeline
    polished: Scores  # the incumbent's scores after the last local search

    def begin_if_due(self, batch: Array, context: Context) -> None:
        """`batch` holds the latest positions of the wrapped algorithm."""
        budget = context.spent + context.left
        wanted = STEPS * (context.box.dimensions + 2)
        reserve = min(max(wanted, MIN_FRACTION * budget), MAX_FRACTION * budget)
        is_due = context.ending or context.left - len(batch) < reserve
        if is_due and ranking.better(context.incumbent_scores, self.polished).any():
            # The spread of the wrapped algorithm's batch shows how far it has converged.
            spread = (np.abs(batch - context.incumbent) / context.box.width).mean(axis=1)
            self.pipeline.facts.basin_radius = float(np.quantile(spread, 0.25).clip(1e-6, 0.02))
            self.pipeline.begin(POLISH_STAGES, context, from_incumbent=True)


@dataclass(frozen=True)
class Polished(Algorithm[PolishState]):
    """Wraps another algorithm, which gets back any budget that the local search does not use."""

    inner: Algorithm[Any]

    uses_blas = True

    def grown(self, dimensions: int) -> "Polished":
        return Polished(self.inner.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        inner, local = self.inner.memory_bound(dimensions), pipeline_memory_bound(dimensions, 0)
        points = max(inner.points, local.points)
        return local._replace(points=points, numbers=inner.numbers + local.numbers)

    def phase(self, state: PolishState) -> str:
        return "polish" if self.finishing(state) else self.inner.phase(state.inner)

    def finishing(self, state: PolishState) -> bool:
        return not state.pipeline.ended

    def fits_model(self, state: PolishState) -> bool:
        return not self.finishing(state) and self.inner.fits_model(state.inner)

    def estimated_best(self, state: PolishState) -> Array | None:
        return self.inner.estimated_best(state.inner)

    def found_noise(self, state: PolishState) -> bool:
        return state.pipeline.facts.noisy or self.inner.found_noise(state.inner)

    def start(self, context: Context) -> PolishState:
        inner = self.inner.start(context)
        return PolishState(inner, Pipeline.idle(0, 1, context), Scores.unknown(1))

    def ask(self, state: PolishState) -> Array:
        return state.pipeline.ask() if self.finishing(state) else self.inner.ask(state.inner)

    def relocate(self, state: PolishState, positions: Array) -> None:
        if self.finishing(state):
            state.pipeline.relocate(positions)
        else:
            self.inner.relocate(state.inner, positions)

    def warm_start(self, state: PolishState, scores: Scores, context: Context) -> None:
        self.inner.warm_start(state.inner, scores, context)
        state.begin_if_due(self.inner.ask(state.inner), context)

    def add_evaluations(
        self, state: PolishState, x: Array, scores: Scores, context: Context
    ) -> None:
        self.inner.add_evaluations(state.inner, x, scores, context)

    def tell(self, state: PolishState, scores: Scores, context: Context) -> None:
        if self.finishing(state):
            state.pipeline.tell(scores, context)
            state.polished = context.incumbent_scores
        else:
            self.inner.tell(state.inner, scores, context)
            state.begin_if_due(self.inner.ask(state.inner), context)
