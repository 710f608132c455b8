"""The variant `gp`: the Bayesian search on its own, whatever the budget."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from pso.algorithms.base import Algorithm, Context, MemoryBound
from pso.algorithms.bayesian import dataset
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.bayesian.surrogate import MAX_CONSTRAINTS, MAX_OBJECTIVES
from pso.algorithms.sampling import default_sample_size
from pso.problem.scores import Scores
from pso.schema.fields import PointCount
from pso.types import Array

MAX_VARIABLES = 50
MAX_BATCH_SIZE = 32


@dataclass(frozen=True)
class Gp(Algorithm[BayesianSearch]):
    swarm_size: Annotated[
        int | None, PointCount(2, about="The size of the initial sample. By default at most 20.")
    ] = None
    min_batch: Annotated[
        int,
        PointCount(
            1, MAX_BATCH_SIZE, about="The points in a batch: as many as can be evaluated at once."
        ),
    ] = 1

    uses_blas = True

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or default_sample_size(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        points, models = max(self.swarm_size or 0, self.min_batch), MAX_OBJECTIVES + MAX_CONSTRAINTS
        rows = points + dataset.MAX_POINTS + dimensions + 2 * models + 100
        return MemoryBound(points, rows * (dimensions + 4), per_output=dataset.MAX_POINTS + 1)

    def phase(self, state: BayesianSearch) -> str:
        return state.phase

    def start(self, context: Context) -> BayesianSearch:
        assert self.swarm_size, "set by `sized`"
        return BayesianSearch.begin(self.swarm_size, self.min_batch, context)

    def ask(self, state: BayesianSearch) -> Array:
        return state.x

    def relocate(self, state: BayesianSearch, positions: Array) -> None:
        state.x = positions

    def tell(self, state: BayesianSearch, scores: Scores, context: Context) -> None:
        state.tell(scores, context)

    def add_evaluations(
        self, state: BayesianSearch, x: Array, scores: Scores, context: Context
    ) -> None:
        state.record(x, scores, context)

    def fits_model(self, state: BayesianSearch) -> bool:
        return True

    def found_noise(self, state: BayesianSearch) -> bool:
        return state.found_noise

    def estimated_best(self, state: BayesianSearch) -> Array | None:
        return state.estimated_best
