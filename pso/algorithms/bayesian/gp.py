"""The variant `gp`: the Bayesian search on its own, whatever the budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pso.algorithms.base import Algorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.bayesian import dataset
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.bayesian.surrogate import MAX_CONSTRAINTS, MAX_OBJECTIVES
from pso.algorithms.sampling import default_sample_size
from pso.problem.scores import Scores
from pso.schema.fields import PointCount

MAX_VARIABLES = 50
MAX_BATCH_SIZE = 32
MIN_VALUES = 4  # A parallel run samples until the first model can have this many values.


@dataclass(frozen=True)
class Gp(Algorithm[BayesianSearch]):
    """Runs a `BayesianSearch` as the only algorithm of a run, in batches or in parallel."""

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

    def start(self, context: Context) -> BayesianSearch:
        assert self.swarm_size, "set by `sized`"
        size = context.parallel + MIN_VALUES - 1 if context.parallel else self.min_batch
        return BayesianSearch.begin(max(self.swarm_size, size), self.swarm_size, context)

    def propose(
        self, state: BayesianSearch, pending: Sequence[Proposal], context: Context
    ) -> Proposal:
        return state.propose(self.min_batch, pending, context)

    def observe(
        self, state: BayesianSearch, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        state.observe(proposal, scores, context)

    def status(self, state: BayesianSearch) -> Status:
        return Status(
            fits_model=True, found_noise=state.found_noise, estimate_best=state.estimate_best
        )
