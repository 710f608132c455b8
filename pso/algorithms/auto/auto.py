"""The variant `auto`: a Bayesian search, followed by stages that cost far less for each point.

The model needs far fewer evaluations than the stages do, but milliseconds for each one. So it has
the whole of a small budget, and ever less of a larger one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Annotated, ClassVar, Self

from pso.algorithms.auto import budget
from pso.algorithms.auto.multi_objective import SWARM_SIZE, FrontStages
from pso.algorithms.auto.single_objective import Stages
from pso.algorithms.base import Algorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.bayesian.search import MAX_BATCH_SIZE, BayesianSearch
from pso.algorithms.cmaes.surrogate_assisted import max_popsize
from pso.algorithms.mopso.hypervolume import HV_MOPSO
from pso.algorithms.sampling import default_sample_size
from pso.checkpoint import restartable
from pso.problem.scores import Scores
from pso.schema.fields import PointCount

_MIN_BATCH = "The fewest points in a batch: as many as can be evaluated at once."


@restartable
@dataclass
class AutoState:
    """Once the stages run, only a noisy run keeps its model, which chooses the final answer."""

    search: BayesianSearch | None
    stages: Stages | FrontStages | None = None


@dataclass(frozen=True)
class Auto(Algorithm[AutoState]):
    """`auto` for one objective, in batches or in parallel."""

    swarm_size: Annotated[
        int | None, PointCount(2, about="The size of the first sample. By default 5 to 10.")
    ] = None
    min_batch: Annotated[int, PointCount(1, about=_MIN_BATCH)] = 1
    parallel: int = 0

    uses_blas = True
    stages: ClassVar[type[Stages | FrontStages]] = Stages

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or default_sample_size(dimensions))

    def grown(self, dimensions: int) -> Self:
        return replace(self, swarm_size=max(self.swarm_size or 0, max_popsize(dimensions)))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        points = max(self.swarm_size or 0, self.min_batch, self.parallel)
        search = BayesianSearch.memory_bound(dimensions, points)
        stages = self.stages.memory_bound(dimensions, points, is_parallel=bool(self.parallel))
        numbers = search.numbers + stages.numbers + stages.points * dimensions
        return MemoryBound(stages.points, numbers, search.per_output + stages.per_output)

    def start(self, context: Context) -> AutoState:
        assert self.swarm_size, "set by `sized`"
        return AutoState(BayesianSearch.begin(self.swarm_size, self.min_batch, context))

    def propose(self, state: AutoState, pending: Sequence[Proposal], context: Context) -> Proposal:
        if (search := state.search) and not state.stages:
            has_turn = context.spent < self._for_model(search, context)
            if has_turn or search.is_starting:
                return search.propose(self.min_batch, pending, context, uses_models=has_turn)
            state.stages = self.stages.after(search, self.swarm_size or 0, self.min_batch, context)
            state.search = search if context.structure.noisy and search.fits.thetas else None
        assert state.stages
        return state.stages.propose(context)

    def observe(
        self, state: AutoState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        if state.stages:
            state.stages.observe(proposal, scores, context)
            if state.search:
                state.search.record(proposal, scores, context)
        elif state.search:
            state.search.observe(proposal, scores, context)

    def status(self, state: AutoState) -> Status:
        status = state.search.status if state.search else Status()
        if not state.stages:
            return status
        return status._replace(
            fits_model=False, is_settled=None, found_noise=state.stages.found_noise
        )

    def _for_model(self, search: BayesianSearch, context: Context) -> float:
        return budget.for_model(search, self.min_batch, context)


@dataclass(frozen=True)
class Gp(Auto):
    """The variant `gp`, in which the Bayesian search has the whole budget."""

    min_batch: Annotated[int, PointCount(1, MAX_BATCH_SIZE, about=_MIN_BATCH)] = 1

    def _for_model(self, search: BayesianSearch, context: Context) -> float:
        return inf


@dataclass(frozen=True)
class MultiObjectiveAuto(Auto):
    """`auto` for several objectives."""

    thinning = HV_MOPSO.thinning
    stages = FrontStages

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or SWARM_SIZE)

    def grown(self, dimensions: int) -> Self:
        return self
