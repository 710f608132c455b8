"""`polish` without a barrier: the local search is served first, and the variant gets the rest."""

from dataclasses import dataclass, field, replace
from typing import Any

from pso.algorithms.asynchronous.base import AsyncAlgorithm, OpenBatch, Proposal, positions_of
from pso.algorithms.auto.pipeline import Pipeline, pipeline_memory_bound
from pso.algorithms.auto.polish import PolishState
from pso.algorithms.base import Context, MemoryBound
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Array


@stored("async_polish")
@dataclass
class AsyncPolishState(PolishState):
    batch: OpenBatch = field(default_factory=OpenBatch)


@dataclass(frozen=True)
class AsyncPolished(AsyncAlgorithm[AsyncPolishState]):
    inner: AsyncAlgorithm[Any]

    uses_blas = True

    def grown(self, dimensions: int) -> "AsyncPolished":
        return replace(self, inner=self.inner.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        inner, local = self.inner.memory_bound(dimensions), pipeline_memory_bound(dimensions, 0)
        numbers = inner.numbers + local.numbers + local.points * dimensions
        per_output = inner.per_output + local.per_output + local.points
        return MemoryBound(max(inner.points, local.points), numbers, per_output)

    def finishing(self, state: AsyncPolishState) -> bool:
        return not state.pipeline.ended

    def fits_model(self, state: AsyncPolishState) -> bool:
        return self.inner.fits_model(state.inner)

    def estimated_best(self, state: AsyncPolishState) -> Array | None:
        return self.inner.estimated_best(state.inner)

    def found_noise(self, state: AsyncPolishState) -> bool:
        return state.pipeline.facts.noisy or self.inner.found_noise(state.inner)

    def start(self, context: Context) -> AsyncPolishState:
        inner = self.inner.start(context)
        return AsyncPolishState(inner, Pipeline.idle(0, 1, context), Scores.unknown(1))

    def propose(
        self, state: AsyncPolishState, pending: list[Proposal], context: Context
    ) -> Proposal | None:
        row = state.batch.propose(state.pipeline.ask(), "polish", "polish")
        return row or self.inner.propose(state.inner, pending, context)

    def observe(
        self, state: AsyncPolishState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        if proposal.source != "polish":
            self.inner.observe(state.inner, proposal, scores, context)
            if not self.finishing(state):
                state.begin_if_due(positions_of([proposal], context), context)
            return
        state.batch.add(proposal, scores)
        if batch := state.batch.close(len(state.pipeline.ask())):
            state.pipeline.relocate(batch[0])
            state.pipeline.tell(batch[1], context)
            state.polished = context.incumbent_scores
