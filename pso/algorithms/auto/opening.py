"""`auto` opens with the Bayesian search where that pays, and later hands over to its other stages.

The search needs far fewer evaluations than they do, but milliseconds for each one.
"""

from dataclasses import dataclass
from typing import Any, Self

from pso.algorithms.auto.auto import Auto, AutoState
from pso.algorithms.auto.multi_objective import MultiObjectiveAuto
from pso.algorithms.base import Algorithm, Context, MemoryBound
from pso.algorithms.bayesian.gp import MAX_BATCH_SIZE, MAX_VARIABLES, Gp
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.bayesian.surrogate import MAX_OBJECTIVES
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Array

# A budget is small up to the larger of these: so many evaluations, or so many for each variable.
# At 100 for each variable, the other stages reach more of BBOB's targets without an opening.
SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE = 300, 25
OPENING_EVALUATIONS = 200
MIN_HANDOVER_BUDGET = 100  # with no more than this left, the opening goes on to the end


@stored("opening")
@dataclass
class Opening:
    current: Any  # the Bayesian search, and after the handover the main algorithm's state


@dataclass(frozen=True)
class WithOpening(Algorithm[Any]):
    """The state of a run that has no opening is simply that of the main algorithm."""

    main: Auto | MultiObjectiveAuto

    uses_blas = True

    @property
    def thinning(self) -> str:  # type: ignore[override]
        return self.main.thinning

    @property
    def gp(self) -> Gp:
        return Gp(self.main.swarm_size, self.main.min_batch)

    def sized(self, dimensions: int) -> Self:
        return type(self)(self.main.sized(dimensions))

    def grown(self, dimensions: int) -> Self:
        return type(self)(self.main.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        main = self.main.memory_bound(dimensions)
        if dimensions > MAX_VARIABLES:
            return main
        return MemoryBound(*map(max, main, self.gp.memory_bound(dimensions)))

    def start(self, context: Context) -> Any:
        if self.main.min_batch <= MAX_BATCH_SIZE and opening_pays(context):
            return Opening(self.gp.start(context))
        return self.main.start(context)

    def phase(self, state: Any) -> str:
        algorithm, current = self._running(state)
        return algorithm.phase(current)

    def ask(self, state: Any) -> Array:
        algorithm, current = self._running(state)
        return algorithm.ask(current)

    def relocate(self, state: Any, positions: Array) -> None:
        algorithm, current = self._running(state)
        algorithm.relocate(current, positions)

    def fits_model(self, state: Any) -> bool:
        algorithm, current = self._running(state)
        return algorithm.fits_model(current)

    def estimated_best(self, state: Any) -> Array | None:
        algorithm, current = self._running(state)
        return algorithm.estimated_best(current)

    def found_noise(self, state: Any) -> bool:
        algorithm, current = self._running(state)
        return algorithm.found_noise(current)

    def warm_start(self, state: Any, scores: Scores, context: Context) -> None:
        algorithm, current = self._running(state)
        algorithm.warm_start(current, scores, context)

    def add_evaluations(self, state: Any, x: Array, scores: Scores, context: Context) -> None:
        algorithm, current = self._running(state)
        algorithm.add_evaluations(current, x, scores, context)

    def tell(self, state: Any, scores: Scores, context: Context) -> None:
        algorithm, current = self._running(state)
        if algorithm is not self.main and handover_pays(context):
            state.current = self.main.start(context)
            if isinstance(state.current, AutoState):
                state.current.take_over(current)
        else:
            algorithm.tell(current, scores, context)

    def _running(self, state: Any) -> tuple[Algorithm[Any], Any]:
        current = state.current if isinstance(state, Opening) else state
        return self.gp if isinstance(current, BayesianSearch) else self.main, current


def opening_pays(context: Context) -> bool:
    structure, n = context.structure, context.box.dimensions
    if n > MAX_VARIABLES or context.objectives > MAX_OBJECTIVES:
        return False
    # The other stages place the choices of a variable along an axis, and know nothing of branches.
    is_structured = bool(structure.is_switch.any())
    return is_structured or context.left <= max(SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE * n)


def handover_pays(context: Context) -> bool:
    return context.spent >= OPENING_EVALUATIONS and context.left > MIN_HANDOVER_BUDGET
