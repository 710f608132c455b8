"""`auto` for one objective: a scheduler picks restart policies, and a pipeline runs them."""

from dataclasses import dataclass, replace
from typing import Annotated, Self, TypeAlias

import numpy as np

from pso.algorithms.auto.pipeline import Pipeline, pipeline_memory_bound
from pso.algorithms.auto.scheduler import POLICY_STAGES, BudgetScheduler
from pso.algorithms.base import BatchAlgorithm, Context, MemoryBound, Status
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.cmaes.surrogate_assisted import max_popsize
from pso.algorithms.sampling import default_sample_size
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.schema.fields import PointCount
from pso.types import Array

SampleSize: TypeAlias = Annotated[
    int | None,
    PointCount(
        2, about="The size of the initial sample, and of the smallest swarm. By default at most 20."
    ),
]
MinBatch: TypeAlias = Annotated[
    int, PointCount(1, about="The fewest points in a batch: as many as can be evaluated at once.")
]


@restartable
@dataclass
class AutoState:
    """The stages that are running, and each restart policy's use of the budget."""

    pipeline: Pipeline
    scheduler: BudgetScheduler

    def take_over(self, opening: BayesianSearch) -> None:
        """Adopt the search region and the noise that the opening has found."""
        landscape = self.pipeline.landscape
        landscape.region, landscape.noisy = opening.region, landscape.noisy or opening.found_noise

    def note_outside_incumbent(self, position: Array, scores: Scores) -> None:
        """Take a new best point that no stage has proposed."""
        if self.pipeline.is_sampling or self.pipeline.strategy.phase == "probe":
            self.pipeline.landscape.record_batch(position[np.newaxis], scores)
        else:
            self.scheduler.outside_value = scores.value.item()


@dataclass(frozen=True)
class Auto(BatchAlgorithm[AutoState]):
    """Runs the initial stages, and then one restart policy after another."""

    swarm_size: SampleSize = None
    min_batch: MinBatch = 1

    uses_blas = True

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or default_sample_size(dimensions))

    def grown(self, dimensions: int) -> Self:
        return replace(self, swarm_size=max(self.swarm_size or 0, max_popsize(dimensions)))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        return pipeline_memory_bound(dimensions, max(self.swarm_size or 0, self.min_batch))

    def phase(self, state: AutoState) -> str:
        return state.pipeline.strategy.phase

    def start(self, context: Context) -> AutoState:
        assert self.swarm_size, "set by `sized`"
        pipeline = Pipeline.idle(self.swarm_size, self.min_batch, context)
        pipeline.begin(POLICY_STAGES["initial"], context, from_incumbent=True)
        return AutoState(pipeline, BudgetScheduler())

    def ask(self, state: AutoState) -> Array:
        return state.pipeline.ask()

    def replace_batch(self, state: AutoState, positions: Array) -> None:
        state.pipeline.relocate(positions)

    def status(self, state: AutoState) -> Status:
        return Status(found_noise=state.pipeline.landscape.noisy)

    def add_evaluations(self, state: AutoState, x: Array, scores: Scores, context: Context) -> None:
        if not ranking.better(context.incumbent_scores, best := scores.take(slice(1))).any():
            state.note_outside_incumbent(x[0], best)

    def tell(self, state: AutoState, scores: Scores, context: Context) -> None:
        state.pipeline.tell(scores, context)
        state.scheduler.charge(len(scores.value))
        while state.pipeline.ended:
            policy = state.scheduler.next_policy(state.pipeline.landscape, context)
            from_incumbent = policy in ("coordinate_search", "incumbent")
            state.pipeline.begin(POLICY_STAGES[policy], context, from_incumbent=from_incumbent)
