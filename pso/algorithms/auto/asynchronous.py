"""`auto` without a barrier. Its stages need whole batches, so they are served first.

The free slots go to a second search, which shares the incumbent with them: CMA-ES for one
objective, and variations of the archive for a front.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pso.algorithms.auto import lines, stages
from pso.algorithms.auto.auto import Auto, AutoState
from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.auto.lines import ConcurrentLines
from pso.algorithms.auto.multi_objective import MultiObjectiveAuto, MultiObjectiveAutoState
from pso.algorithms.base import GIVEN, HISTORY, Algorithm, Context, MemoryBound, Proposal, Status
from pso.algorithms.box_transform import fold
from pso.algorithms.cmaes.asynchronous import AsyncCmaRun
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.mopso.hypervolume import HV_MOPSO
from pso.algorithms.open_batch import OpenBatch
from pso.algorithms.region import ScaleSearch, focused
from pso.algorithms.sampling import Sample, exploring
from pso.checkpoint import restartable
from pso.problem.scores import Scores
from pso.types import Array

SAME_BASIN = 0.03  # the distance that counts as one basin, in widths of the search region
SEPARABLE_SHARE = 0.8


@restartable
@dataclass
class AsyncAutoState(AutoState):
    """The state of `auto` in a parallel run: that of its stages, and the second search."""

    batch: OpenBatch = field(default_factory=OpenBatch)
    lines: ConcurrentLines | None = None  # the stand-in for the running coordinate search
    second: AsyncCmaRun | None = None
    main_spent: int = 0  # the evaluations of the stages, whose allowances count only their own
    other_spent: int = 0
    guesses_out: int = 0  # the pending guesses, which the stages await because they set the scale


@dataclass(frozen=True)
class AsyncAuto(Algorithm[AsyncAutoState]):
    """Runs the stages of `auto` in a parallel run, and CMA-ES in the slots that they leave free."""

    auto: Auto
    parallel: int

    uses_blas = True

    def grown(self, dimensions: int) -> "AsyncAuto":
        return replace(self, auto=self.auto.grown(dimensions))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = replace(self.auto, min_batch=self.parallel).memory_bound(dimensions)
        numbers = 3 * bound.numbers + lines.max_numbers(dimensions)
        return MemoryBound(bound.points, numbers, bound.per_output + bound.points)

    def status(self, state: AsyncAutoState) -> Status:
        return self.auto.status(state)

    def start(self, context: Context) -> AsyncAutoState:
        guesses_out = 0 if context.spent else len(context.structure.guesses)
        return AsyncAutoState(**vars(self.auto.start(context)), guesses_out=guesses_out)

    def propose(
        self, state: AsyncAutoState, pending: Sequence[Proposal], context: Context
    ) -> Proposal:
        pipeline = state.pipeline
        pipeline.landscape.slots = self.parallel  # a resume may change it
        local = focused(context, pipeline.landscape.region)
        if proposal := _from_stages(state, local):
            return proposal
        knows_no_basin = pipeline.is_sampling or isinstance(pipeline.strategy, ScaleSearch)
        if knows_no_basin or not len(context.incumbent):
            return Proposal(exploring(1, context), "sample", "sample")
        second = state.second
        if not second or second.run.ended or _is_redundant(second, pipeline.landscape, local):
            run = stages.second_cmaes(pipeline.landscape, local, is_first=not second)
            second = state.second = AsyncCmaRun(run, second.number + 1 if second else 0)
        return second.propose(local)

    def observe(
        self, state: AsyncAutoState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        landscape = state.pipeline.landscape
        local = focused(context, landscape.region)
        if proposal.source == "stage":
            state.main_spent += 1
            state.batch.add(proposal, scores)
        elif proposal.source == "line" and state.lines:
            state.main_spent += 1
            scores = landscape.without_penalties(scores)
            landscape.record_batch(proposal.positions, scores)
            state.lines.observe(proposal, scores, local)
        else:
            _observe_other(state, proposal, landscape.without_penalties(scores), local)
        if not state.guesses_out and (batch := state.batch.close(len(self.auto.ask(state)))):
            self.auto.replace_batch(state, batch[0])
            self.auto.tell(state, batch[1], _share_of(context, state))
            if self.parallel > 1:
                state.lines = _split_into_lines(state, context)


def _from_stages(state: AsyncAutoState, context: Context) -> Proposal | None:
    pipeline = state.pipeline
    if state.lines:
        if (proposal := state.lines.propose(context)) or not state.lines.ended:
            return proposal
        pipeline.strategy, state.lines = Sample(state.lines.combined), None
    # Under noise the stages would only run CMA-ES too, and one large run averages more away.
    if pipeline.landscape.noisy and state.second and not state.batch.handed_out:
        return None
    return state.batch.propose(pipeline.ask(), pipeline.strategy.phase, "stage", context)


def _observe_other(
    state: AsyncAutoState, proposal: Proposal, scores: Scores, context: Context
) -> None:
    if proposal.phase != HISTORY:
        state.other_spent += 1
        state.guesses_out = max(state.guesses_out - (proposal.source == GIVEN), 0)
    if context.is_incumbent(scores):
        state.note_outside_incumbent(proposal.positions[0], scores)
    if proposal.source == "cma_es" and state.second and not state.second.run.ended:
        state.second.observe(proposal, scores, context)
        state.scheduler.charge(1, "cmaes")


def _split_into_lines(state: AsyncAutoState, context: Context) -> ConcurrentLines | None:
    search, landscape = state.pipeline.strategy, state.pipeline.landscape
    is_small = context.box.dimensions <= lines.MAX_VARIABLES
    if not (isinstance(search, CoordinateSearch) and landscape.separable and is_small):
        return None
    state.scheduler.charge(search.budget * len(search.variables))
    return ConcurrentLines.of(search)


def _is_redundant(second: AsyncCmaRun, landscape: Landscape, context: Context) -> bool:
    """Whether CMA-ES is closing in on a minimum at which the stages have already converged."""
    if not (landscape.smooth and landscape.refined and context.is_incumbent(landscape.base.scores)):
        return False
    run, box = second.run, context.box
    offsets = np.abs(fold(run.mean, box) - context.incumbent[0])
    distances = offsets + run.gaussian.deviations * box.width
    return bool((distances < SAME_BASIN * context.structure.region.width).all())


def _share_of(context: Context, state: AsyncAutoState) -> Context:
    """Show the stages only their own part of the budget, at the rate that they have had so far."""
    share = state.main_spent / (state.main_spent + state.other_spent)
    if state.pipeline.landscape.separable:  # The lines of a coordinate search can fill every slot.
        share = max(share, SEPARABLE_SHARE)
    return replace(context, spent=state.main_spent, left=round(share * context.left))


@restartable
@dataclass(kw_only=True)
class AsyncFrontState(MultiObjectiveAutoState):
    """The state of multi-objective `auto` in a parallel run."""

    variations: Array  # variations of the archive that have not been proposed yet
    batch: OpenBatch = field(default_factory=OpenBatch)


@dataclass(frozen=True)
class AsyncMultiObjectiveAuto(Algorithm[AsyncFrontState]):
    """Runs multi-objective `auto` in a parallel run, and varies the archive in the free slots."""

    auto: MultiObjectiveAuto

    thinning = MultiObjectiveAuto.thinning

    def memory_bound(self, dimensions: int) -> MemoryBound:
        bound = self.auto.memory_bound(dimensions)
        numbers = bound.numbers + (bound.points + HV_MOPSO.copies) * dimensions
        return MemoryBound(bound.points, numbers, per_output=bound.points)

    def start(self, context: Context) -> AsyncFrontState:
        return AsyncFrontState(**vars(self.auto.start(context)), variations=context.incumbent[:0])

    def propose(
        self, state: AsyncFrontState, pending: Sequence[Proposal], context: Context
    ) -> Proposal:
        if row := state.batch.propose(
            self.auto.ask(state), self.auto.phase(state), "stage", context
        ):
            return row
        if state.ranges is None:  # The first sample is not back yet.
            return Proposal(exploring(1, context), "sample", "sample")
        if not len(state.variations):
            state.variations = context.rng.permutation(HV_MOPSO.variations(state.swarm, context))
        positions, state.variations = np.split(state.variations, [1])
        return Proposal(positions.copy(), "swarm", "variation")

    def observe(
        self, state: AsyncFrontState, proposal: Proposal, scores: Scores, context: Context
    ) -> None:
        if proposal.source != "stage":
            return  # The run's archive already holds the point.
        state.batch.add(proposal, scores)
        if batch := state.batch.close(len(self.auto.ask(state))):
            self.auto.replace_batch(state, batch[0])
            self.auto.tell(state, batch[1], context)
