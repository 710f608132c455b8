"""The opening of `auto` without a barrier. Points that are out at the handover count as given."""

from dataclasses import dataclass, replace
from typing import Any

from pso.algorithms.asynchronous.auto import AsyncAuto, AsyncAutoState, AsyncMultiObjectiveAuto
from pso.algorithms.asynchronous.base import AsyncAlgorithm, Proposal
from pso.algorithms.asynchronous.bayesian import AsyncBayesianSearch, AsyncGp
from pso.algorithms.auto.opening import Opening, handover_pays, opening_pays
from pso.algorithms.base import Context, MemoryBound
from pso.algorithms.bayesian.gp import MAX_VARIABLES
from pso.problem.scores import Scores
from pso.types import Array


@dataclass(frozen=True)
class AsyncWithOpening(AsyncAlgorithm[Opening]):
    gp: AsyncGp
    main: AsyncAuto | AsyncMultiObjectiveAuto

    uses_blas = True

    @property
    def thinning(self) -> str:  # type: ignore[override]
        return self.main.thinning

    def grown(self, dimensions: int) -> "AsyncWithOpening":
        return replace(self, main=self.main.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        main = self.main.memory_bound(dimensions)
        if dimensions > MAX_VARIABLES:
            return main
        return MemoryBound(*map(max, main, self.gp.memory_bound(dimensions)))

    def fits_model(self, state: Opening) -> bool:
        return self._running(state).fits_model(state.current)

    def estimated_best(self, state: Opening) -> Array | None:
        return self._running(state).estimated_best(state.current)

    def found_noise(self, state: Opening) -> bool:
        return self._running(state).found_noise(state.current)

    def start(self, context: Context) -> Opening:
        return Opening((self.gp if opening_pays(context) else self.main).start(context))

    def propose(self, state: Opening, pending: list[Proposal], context: Context) -> Proposal | None:
        return self._running(state).propose(state.current, pending, context)

    def observe(self, state: Opening, proposal: Proposal, scores: Scores, context: Context) -> None:
        opening = state.current
        if isinstance(opening, AsyncBayesianSearch) and handover_pays(context):
            state.current = self.main.start(context)
            if isinstance(state.current, AsyncAutoState):
                state.current.main.take_over(opening.search)
        else:
            self._running(state).observe(state.current, proposal, scores, context)

    def _running(self, state: Opening) -> AsyncAlgorithm[Any]:
        return self.gp if isinstance(state.current, AsyncBayesianSearch) else self.main
