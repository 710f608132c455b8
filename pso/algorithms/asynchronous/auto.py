"""`auto` without a barrier. Its stages need whole batches, so they are served first.

The spare slots go to a second search, which shares the incumbent with them: CMA-ES for one
objective, and variations of the archive for a front.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pso.algorithms.asynchronous import lines
from pso.algorithms.asynchronous.base import (
    GIVEN,
    HISTORY,
    AsyncAlgorithm,
    OpenBatch,
    Proposal,
    is_incumbent,
)
from pso.algorithms.asynchronous.cmaes import AsyncCmaRun
from pso.algorithms.asynchronous.lines import ConcurrentLines
from pso.algorithms.auto import stages
from pso.algorithms.auto.auto import Auto, AutoState
from pso.algorithms.auto.facts import LandscapeFacts
from pso.algorithms.auto.multi_objective import MultiObjectiveAuto, MultiObjectiveAutoState
from pso.algorithms.base import Context, MemoryBound
from pso.algorithms.box_transform import fold
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.mopso.hypervolume import HV_MOPSO
from pso.algorithms.region import ScaleSearch, focused
from pso.algorithms.sampling import Sample, exploring
from pso.checkpoint import stored
from pso.problem.scores import Scores
from pso.types import Array

SAME_BASIN = 0.03  # in widths of the search region
SEPARABLE_SHARE = 0.8


@stored("async_auto")
@dataclass
class AsyncAutoState:
    main: AutoState
    batch: OpenBatch = field(default_factory=OpenBatch)
    lines: ConcurrentLines | None = None  # it stands in for the running coordinate search
    second: AsyncCmaRun | None = None
    main_spent: int = 0  # the evaluations of the stages, whose allowances count only their own
    spare_spent: int = 0
    guesses_out: int = 0  # the stages wait for these, since a guess sets their scale


@dataclass(frozen=True)
class AsyncAuto(AsyncAlgorithm[AsyncAutoState]):
    auto: Auto
    parallel: int

    uses_blas = True

    def grown(self, dimensions: int) -> "AsyncAuto":
        return replace(self, auto=self.auto.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = replace(self.auto, min_batch=self.parallel).memory_bound(dimensions)
        numbers = 3 * bound.numbers + lines.max_numbers(dimensions)
        return MemoryBound(bound.points, numbers, bound.per_output + bound.points)

    def found_noise(self, state: AsyncAutoState) -> bool:
        return self.auto.found_noise(state.main)

    def start(self, context: Context) -> AsyncAutoState:
        guesses_out = 0 if context.spent else len(context.structure.guesses)
        return AsyncAutoState(self.auto.start(context), guesses_out=guesses_out)

    def propose(self, state: AsyncAutoState, pending: list[Proposal], context: Context) -> Proposal:
        pipeline = state.main.pipeline
        pipeline.facts.slots = self.parallel  # a resume may change it
        local = focused(context, pipeline.facts.region)
        if proposal := _from_stages(state, local):
            return proposal
        knows_no_basin = pipeline.is_sampling or isinstance(pipeline.strategy, ScaleSearch)
        if knows_no_basin or not len(context.incumbent):
            return Proposal(exploring(1, context)[0], "sample", "sample")
        second = state.second
        if not second or second.run.ended or _is_redundant(second, pipeline.facts, local):
            run = stages.spare_cmaes(pipeline.facts, local, is_first=not second)
            second = state.second = AsyncCmaRun(run, second.number + 1 if second else 0)
        return second.propose(local)

    def observe(
        self, state: AsyncAutoState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        main, facts = state.main, state.main.pipeline.facts
        local = focused(context, facts.region)
        if proposal.source == "stage":
            state.main_spent += 1
            state.batch.add(proposal, scores)
        elif proposal.source == "line" and state.lines:
            state.main_spent += 1
            scores = facts.without_penalties(scores)
            facts.record_batch(proposal.position[np.newaxis], scores)
            state.lines.observe(proposal, scores, local)
        else:
            _observe_spare(state, proposal, facts.without_penalties(scores), local)
        if not state.guesses_out and (batch := state.batch.close(len(self.auto.ask(main)))):
            self.auto.relocate(main, batch[0])
            self.auto.tell(main, batch[1], _share_of(context, state))
            if self.parallel > 1:
                state.lines = _split_into_lines(state, context)


def _from_stages(state: AsyncAutoState, context: Context) -> Proposal | None:
    pipeline = state.main.pipeline
    if state.lines:
        if (proposal := state.lines.propose(context)) or not state.lines.ended:
            return proposal
        pipeline.strategy, state.lines = Sample(state.lines.combined), None
    # Under noise the stages would only run CMA-ES too, and one large run averages more away.
    if pipeline.facts.noisy and state.second and not state.batch.handed_out:
        return None
    return state.batch.propose(pipeline.ask(), pipeline.strategy.phase, "stage")


def _observe_spare(
    state: AsyncAutoState, proposal: Proposal, scores: Scores, context: Context
) -> None:
    if proposal.phase != HISTORY:
        state.spare_spent += 1
        state.guesses_out = max(state.guesses_out - (proposal.source == GIVEN), 0)
    if is_incumbent(scores, context):
        state.main.note_outside_incumbent(proposal.position, scores)
    if proposal.source == "cma_es" and state.second and not state.second.run.ended:
        state.second.observe(proposal, scores, context)
        state.main.scheduler.charge(1, "cmaes")


def _split_into_lines(state: AsyncAutoState, context: Context) -> ConcurrentLines | None:
    search, facts = state.main.pipeline.strategy, state.main.pipeline.facts
    is_small = context.box.dimensions <= lines.MAX_VARIABLES
    if not (isinstance(search, CoordinateSearch) and facts.separable and is_small):
        return None
    state.main.scheduler.charge(search.budget * len(search.variables))
    return ConcurrentLines.of(search)


def _is_redundant(second: AsyncCmaRun, facts: LandscapeFacts, context: Context) -> bool:
    """Whether CMA-ES is closing in on a minimum at which the stages have already converged."""
    if not (facts.smooth and facts.refined and is_incumbent(facts.base.scores, context)):
        return False
    run, box = second.run, context.box
    offsets = np.abs(fold(run.mean, box) - context.incumbent[0])
    distances = offsets + run.gaussian.deviations * box.width
    return bool((distances < SAME_BASIN * context.structure.region.width).all())


def _share_of(context: Context, state: AsyncAutoState) -> Context:
    """Show the stages only their own part of the budget, at the rate that they have had so far."""
    share = state.main_spent / (state.main_spent + state.spare_spent)
    if state.main.pipeline.facts.separable:  # its lines can fill every slot
        share = max(share, SEPARABLE_SHARE)
    return replace(context, spent=state.main_spent, left=round(share * context.left))


@stored("async_multi_objective_auto")
@dataclass
class AsyncFrontState:
    main: MultiObjectiveAutoState
    variations: Array  # those that have not been proposed yet
    batch: OpenBatch = field(default_factory=OpenBatch)


@dataclass(frozen=True)
class AsyncMultiObjectiveAuto(AsyncAlgorithm[AsyncFrontState]):
    auto: MultiObjectiveAuto

    thinning = MultiObjectiveAuto.thinning

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = self.auto.memory_bound(dimensions)
        numbers = bound.numbers + (bound.points + HV_MOPSO.copies) * dimensions
        return MemoryBound(bound.points, numbers, per_output=bound.points)

    def start(self, context: Context) -> AsyncFrontState:
        return AsyncFrontState(self.auto.start(context), context.incumbent[:0])

    def propose(
        self, state: AsyncFrontState, pending: list[Proposal], context: Context
    ) -> Proposal:
        main = state.main
        if row := state.batch.propose(self.auto.ask(main), self.auto.phase(main), "stage"):
            return row
        if main.ranges is None:  # the first sample is not back yet
            return Proposal(exploring(1, context)[0], "sample", "sample")
        if not len(state.variations):
            state.variations = context.rng.permutation(HV_MOPSO.variations(main.swarm, context))
        position, state.variations = state.variations[0], state.variations[1:]
        return Proposal(position.copy(), "swarm", "variation")

    def observe(
        self, state: AsyncFrontState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        if proposal.source != "stage":
            return  # the run's archive has it
        state.batch.add(proposal, scores)
        if batch := state.batch.close(len(self.auto.ask(state.main))):
            self.auto.relocate(state.main, batch[0])
            self.auto.tell(state.main, batch[1], context)
