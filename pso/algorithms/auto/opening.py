"""`auto` opens with the Bayesian search where that pays, and later hands over to its other stages.

The search needs far fewer evaluations than they do, but milliseconds for each one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pso.algorithms.auto.auto import AutoState
from pso.algorithms.base import HISTORY, Algorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.bayesian.gp import MAX_BATCH_SIZE, MAX_VARIABLES, Gp
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.bayesian.surrogate import MAX_OBJECTIVES
from pso.checkpoint import restartable
from pso.problem.scores import Scores
from pso.schema.parameters import configure

# A budget is small up to the larger of these: so many evaluations, or so many for each variable.
# At 100 for each variable, the other stages reach more of BBOB's targets without an opening.
SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE = 300, 25
OPENING_EVALUATIONS = 200
MIN_HANDOVER_BUDGET = 100  # With no more than this left, the opening goes on to the end.


@restartable
@dataclass
class Opening:
    """The state of `auto`, which has the state of whichever part is running."""

    current: Any  # the Bayesian search, and after the handover the main algorithm's state


@dataclass(frozen=True)
class WithOpening(Algorithm[Opening]):
    """Runs `gp` first where that pays. Points that are pending at the handover count as given."""

    gp: Gp
    main: Algorithm[Any]

    uses_blas = True

    @property
    def thinning(self) -> str:  # type: ignore[override]
        return self.main.thinning

    def sized(self, dimensions: int) -> Self:
        """The two have the same parameters, so `gp` takes the defaults of the main algorithm."""
        main = self.main.sized(dimensions)
        return type(self)(configure(self.gp, vars(main)), main)

    def grown(self, dimensions: int) -> Self:
        return replace(self, main=self.main.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        main = self.main.memory_bound(dimensions)
        if dimensions > MAX_VARIABLES:
            return main
        return MemoryBound(*map(max, main, self.gp.memory_bound(dimensions)))

    def start(self, context: Context) -> Opening:
        # A restart may come when the handover is already due.
        opens = opening_pays(context) and not handover_pays(context)
        first = self.gp if opens and self.gp.min_batch <= MAX_BATCH_SIZE else self.main
        return Opening(first.start(context))

    def propose(
        self, state: Opening, pending: Sequence[Proposal], context: Context
    ) -> Proposal | None:
        return self._running(state).propose(state.current, pending, context)

    def relocate(self, state: Opening, proposal: Proposal) -> None:
        self._running(state).relocate(state.current, proposal)

    def observe(self, state: Opening, proposal: Proposal, scores: Scores, context: Context) -> None:
        running, search = self._running(state), state.current
        if running is self.gp and proposal.phase != HISTORY and handover_pays(context):
            state.current = self.main.start(context)
            if isinstance(state.current, AutoState):
                state.current.take_over(search)
        else:
            running.observe(search, proposal, scores, context)

    def status(self, state: Opening) -> Status:
        return self._running(state).status(state.current)

    def _running(self, state: Opening) -> Algorithm[Any]:
        return self.gp if isinstance(state.current, BayesianSearch) else self.main


def opening_pays(context: Context) -> bool:
    """Whether the budget is small, or the problem has alternatives, and a model can serve it."""
    structure, n = context.structure, context.box.dimensions
    if n > MAX_VARIABLES or context.objectives > MAX_OBJECTIVES:
        return False
    # The other stages place the choices of a variable along an axis, and know nothing of branches.
    is_structured, budget = bool(structure.is_switch.any()), context.spent + context.left
    return is_structured or budget <= max(SMALL_BUDGET, SMALL_BUDGET_PER_VARIABLE * n)


def handover_pays(context: Context) -> bool:
    """Whether the opening is over, and enough of the budget is left for the other stages."""
    return context.spent >= OPENING_EVALUATIONS and context.left > MIN_HANDOVER_BUDGET
