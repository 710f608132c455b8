"""The variant `gp`: the Bayesian search on its own, whatever the budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pso.algorithms.base import Algorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.bayesian.search import MAX_BATCH_SIZE, BayesianSearch
from pso.algorithms.sampling import default_sample_size
from pso.problem.scores import Scores
from pso.schema.fields import PointCount

MAX_OBJECTIVES = 8


@dataclass(frozen=True)
class Gp(Algorithm[BayesianSearch]):
    """Runs a `BayesianSearch` as the only algorithm of a run, in batches or in parallel."""

    swarm_size: Annotated[
        int | None, PointCount(2, about="The size of the initial sample. By default at most 10.")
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
        return BayesianSearch.memory_bound(dimensions, max(self.swarm_size or 0, self.min_batch))

    def start(self, context: Context) -> BayesianSearch:
        assert self.swarm_size, "set by `sized`"
        return BayesianSearch.begin(self.swarm_size, self.min_batch, context)

    def propose(
        self, state: BayesianSearch, pending: Sequence[Proposal], context: Context
    ) -> Proposal:
        return state.propose(self.min_batch, pending, context)

    def observe(
        self, state: BayesianSearch, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        state.observe(proposal, scores, context)

    def status(self, state: BayesianSearch) -> Status:
        return state.status
