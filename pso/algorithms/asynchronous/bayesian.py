"""The Bayesian search without a barrier. The Gaussian process believes its mean at pending points.

The trust-region method takes one step at a time, but does not wait long for a slow one.
"""

from dataclasses import dataclass, field

import numpy as np

from pso.algorithms.asynchronous.base import (
    GIVEN,
    HISTORY,
    AsyncAlgorithm,
    OpenBatch,
    Proposal,
    positions_of,
)
from pso.algorithms.base import Context, MemoryBound
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.gp import Gp
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.sampling import exploring
from pso.checkpoint import stored
from pso.problem import penalties
from pso.problem.scores import Scores
from pso.types import Array

MIN_VALUES = 4  # the first sample is so large that the models begin with this many
MAX_BELIEVED = 64  # the latest pending points that the Gaussian process allows for
MAX_STEP_AGE = 3  # after so many other values, a further local step may join the pending one


@stored("async_bayesian_search")
@dataclass
class AsyncBayesianSearch:
    search: BayesianSearch  # its batch holds the rest of the first sample
    scale_steps: OpenBatch = field(default_factory=OpenBatch)
    step_age: int | None = None  # the values that have arrived since the pending local step


@dataclass(frozen=True)
class AsyncGp(AsyncAlgorithm[AsyncBayesianSearch]):
    gp: Gp
    parallel: int

    uses_blas = True

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = self.gp.memory_bound(dimensions)
        return bound._replace(numbers=bound.numbers + (self.parallel + MIN_VALUES) * dimensions)

    def fits_model(self, state: AsyncBayesianSearch) -> bool:
        return True

    def estimated_best(self, state: AsyncBayesianSearch) -> Array | None:
        return state.search.estimated_best

    def found_noise(self, state: AsyncBayesianSearch) -> bool:
        return state.search.found_noise

    def start(self, context: Context) -> AsyncBayesianSearch:
        assert self.gp.swarm_size, "set by `sized`"
        size = max(self.gp.swarm_size, self.parallel + MIN_VALUES - 1)
        search = BayesianSearch.begin(size, 1, context)
        search.x = search.x[len(context.structure.guesses) :]
        return AsyncBayesianSearch(search)

    def propose(
        self, state: AsyncBayesianSearch, pending: list[Proposal], context: Context
    ) -> Proposal:
        search, context = state.search, state.search.focused(context)
        if len(search.x):
            position, search.x = search.x[0], search.x[1:]
            return Proposal(position.copy(), "sample", "sample")
        scale = search.scale_search
        if scale and (step := state.scale_steps.propose(scale.x, "probe", "scale_search")):
            return step
        data = search.data.without_penalties() if len(search.data) else None
        if data is None or search.is_on_plateau(data, context):
            return Proposal(exploring(1, context)[0], "sample", "sample")
        if (repeat := search.repeat(context)) is not None:
            return Proposal(repeat.copy(), "probe", "repeat")
        taken = positions_of(pending, context)
        with np.errstate(all="ignore"):
            if local := self._local_step(state, data, taken, context):
                return local
            position = next(search.global_steps(data, taken[-MAX_BELIEVED:], context))
        return Proposal(position, "gp", "gp")

    def observe(
        self, state: AsyncBayesianSearch, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        search, x = state.search, proposal.position[np.newaxis]
        if proposal.source == "repeat":
            search.notice_noise(x, scores, context)
        search.record(x, scores, context)
        if proposal.phase == HISTORY:
            search.x = search.x[1:]  # it stands for a point of the first sample
        if state.step_age is not None:
            state.step_age += 1
        with np.errstate(all="ignore"):
            if proposal.source == "local_step":
                self._end_local_step(state, proposal, scores, context)
            elif proposal.source == "scale_search":
                state.scale_steps.add(proposal, scores)
            self._update_region(state, proposal, context)

    def _local_step(
        self, state: AsyncBayesianSearch, data: Dataset, pending: Array, context: Context
    ) -> Proposal | None:
        refinement, scale = state.search.refinement, state.search.scale_search
        is_waiting = state.step_age is not None and state.step_age < MAX_STEP_AGE
        if not refinement or is_waiting or (scale and not scale.ended):
            return None
        if self.parallel > 2:  # the other slots give the Gaussian process its turns
            refinement.turns_owed = 0
        position = refinement.propose(data, context)
        if position is None or not refinement.is_apart(position, pending, context.structure):
            return None
        assert refinement.region
        state.step_age, note = 0, [refinement.searches, refinement.region.trial]
        return Proposal(position, "trust_region", "local_step", note)

    def _end_local_step(
        self, state: AsyncBayesianSearch, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        search, (number, trial), state.step_age = state.search, proposal.note, None
        refinement = search.refinement
        if refinement and refinement.region and number == refinement.searches:
            refinement.region.trial = trial
            scores = penalties.invalidated(scores, search.data.thresholds)
            refinement.update(proposal.position, scores, search.focused(context).structure)

    def _update_region(self, state: AsyncBayesianSearch, last: Proposal, context: Context) -> None:
        search, scale = state.search, state.search.scale_search
        if not scale:
            # A guess is judged against the first sample, or when it arrives after that.
            surplus = len(search.data) - (self.gp.swarm_size or 0)
            if surplus == 0 or (surplus > 0 and last.source == GIVEN):
                search.begin_scale_search(context)
        elif scale.ended:
            search.move_region(context)
        elif batch := state.scale_steps.close(len(scale.x)):
            search.tell_scale_search(batch[1], context)
