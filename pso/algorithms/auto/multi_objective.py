"""The stages of `auto` for several objectives: `hv_mopso`, and searches on a scalarization.

A swarm that has spread along a local front is slow to leave it, so a coordinate search comes first.
A swarm also misses a thin feasible region, such as that of an equality, which SQP follows.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pso.algorithms.base import MAX_BATCH_CELLS, Context, MemoryBound, Proposal, Strategy
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.local.noise import UNMEASURED_NOISE, Noise
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.mopso.base import MopsoState
from pso.algorithms.mopso.hypervolume import HV_MOPSO, HypervolumeMopso
from pso.algorithms.open_batch import OpenBatch
from pso.algorithms.sampling import exploring, mutated
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array

SWARM_SIZE = 20  # the default; the first batch also fixes the reference point, so ten is too few
SEARCH_FRACTION = 0.15  # the coordinate search's fraction of the budget
MIN_LINE_BUDGET, MAX_LINE_BUDGET = 20, 150  # the coordinate search's evaluations per variable
MIN_FEASIBLE = 0.1  # SQP follows a batch of the swarm in which a smaller share was feasible.
MAX_SQP_BATCHES, SQP_RUNS = 25, 3  # the length of one run of SQP, and the runs in a row
SQP_NORM, BEYOND = 4, 0.1  # SQP nears a point that lies this share of the front's range beyond it.


@restartable
@dataclass(frozen=True)
class Scalarization:
    """The sum of a power of each objective's distance from an origin, in its own unit."""

    origin: Array
    units: Array
    power: int

    def of(self, scores: Scores) -> Scores:
        units = np.where(self.units, self.units, np.inf)  # A constant objective adds nothing.
        with np.errstate(all="ignore"):
            distances = (scores.value / 2 - self.origin / 2) / units
            total = (distances * np.abs(distances) ** (self.power - 1)).sum(axis=1)
        return Scores.of(total, scores.violation, scores.constraints)

    def context(self, context: Context) -> Context:
        """Return the context of one objective, whose incumbent is the front's best point for it."""
        scores = self.of(context.incumbent_scores)
        empty = Incumbent(context.incumbent[:0], scores.take(slice(0)))
        best = empty.updated(context.incumbent, scores)
        return replace(context, objectives=1, incumbent=best.points, incumbent_scores=best.scores)


@restartable
@dataclass
class FrontStages:
    """In a parallel run, the slots that the stages leave free go to variations of the archive."""

    swarm: MopsoState
    min_batch: int
    variations: Array  # variations of the archive that have not been proposed yet
    x: Array  # the pending batch
    ranges: Array | None = None  # half of each objective's range in the first valid points
    search: Strategy | None = None
    goal: Scalarization | None = None  # what `search` minimizes
    batches_left: float = 0  # the batches after which `search` is cut short
    sqp_runs: int = 0
    batch: OpenBatch = field(default_factory=OpenBatch)

    found_noise = False

    @staticmethod
    def memory_bound(dimensions: int, points: int, *, is_parallel: bool) -> MemoryBound:
        lines = min(max(dimensions, MAX_LINE_BUDGET), MAX_BATCH_CELLS // dimensions)
        points = max(points + HV_MOPSO.copies, lines)
        numbers, trials = QuasiNewton.max_numbers(dimensions, points)
        per_output = 3 * dimensions + trials + points
        return MemoryBound(points, numbers + 6 * points * dimensions, per_output)

    @classmethod
    def after(
        cls, search: BayesianSearch, sample_size: int, min_batch: int, context: Context
    ) -> Self:
        """The best points of the Bayesian search are the swarm's first batch."""
        size, empty = max(sample_size, min_batch), context.incumbent[:0]
        stages = cls(_swarm(size).start(context), min_batch, empty, empty)
        data = search.data.without_penalties()
        if data := data.take(data.eligible):
            rows = np.resize(ranking.order(data.scores), size)
            stages._tell_swarm(data.positions[rows], data.scores.take(rows), context)
        stages._prepare(context)
        return stages

    def propose(self, context: Context) -> Proposal:
        phase = self.search.phase if self.search else "swarm"
        if proposal := self.batch.propose(self.x, phase, "stage", context):
            return proposal
        if not len(context.incumbent):
            return Proposal(exploring(1, context), "sample", "sample")
        if not len(self.variations):
            self.variations = context.rng.permutation(HV_MOPSO.variations(self.swarm, context))
        positions, self.variations = np.split(self.variations, [1])
        return Proposal(positions.copy(), "swarm", "variation")

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        """The run's archive already holds any point that no stage has proposed."""
        batch = proposal.source == "stage" and self.batch.collect(proposal, scores, len(self.x))
        if not batch:
            return
        if (search := self.search) and self.goal:
            own = slice(len(search.x))
            search.x, self.batches_left = batch[0][own], self.batches_left - 1
            search.tell(self.goal.of(batch[1].take(own)), self.goal.context(context))
        else:
            self._tell_swarm(*batch, context)
        self._prepare(context)

    def _prepare(self, context: Context) -> None:
        if self.search and (self.search.ended or self.batches_left <= 0):
            self.search = None
            if self.sqp_runs % SQP_RUNS:
                self._begin_sqp(context)
        if not self.search or self.search.ended:
            self.search, self.x = None, HV_MOPSO.ask(self.swarm)
        else:
            missing = max(self.min_batch - len(self.search.x), 0)
            self.x = np.vstack([self.search.x, mutated(self.search.x, missing, context)])

    def _tell_swarm(self, positions: Array, scores: Scores, context: Context) -> None:
        swarm = _swarm(len(self.swarm.swarm.x))
        swarm.replace_batch(self.swarm, positions)
        swarm.tell(self.swarm, scores, context)
        if context.structure.noisy or not (len(context.incumbent) and scores.valid.any()):
            return
        is_first = self.ranges is None
        if self.ranges is None:
            self.ranges = np.ptp(scores.value[scores.valid] / 2, axis=0)
        has_equality = context.structure.outputs.has_equality
        is_thin = scores.constraints is not None and np.mean(scores.violation == 0) < MIN_FEASIBLE
        if is_first and not has_equality:
            self._begin_coordinate_search(self.ranges, context)
        elif has_equality or is_thin:
            self._begin_sqp(context)

    def _begin_coordinate_search(self, ranges: Array, context: Context) -> None:
        budget = min(int(SEARCH_FRACTION * context.left / context.box.dimensions), MAX_LINE_BUDGET)
        self.goal, self.batches_left = Scalarization(0 * ranges, ranges, 1), np.inf
        context = self.goal.context(context)
        # With large batches there are too few rounds per variable for the search to beat a swarm.
        if budget >= max(MIN_LINE_BUDGET, 4 * self.min_batch) and len(context.incumbent):
            start = Incumbent(context.incumbent, context.incumbent_scores)
            order = context.rng.permutation(context.structure.reals)
            self.search = CoordinateSearch.at(start, order, budget, self.min_batch, context)

    def _begin_sqp(self, context: Context) -> None:
        """Aim at each end of the front, and then in random directions from its ideal point."""
        assert self.ranges is not None
        structure, values = context.structure, context.incumbent_scores.value
        extents = np.maximum(np.ptp(values / 2, axis=0), BEYOND * self.ranges)
        origin = values.min(axis=0) - 2 * BEYOND * extents
        if self.sqp_runs < context.objectives:
            units = np.where(np.arange(context.objectives) == self.sqp_runs, 1, 1 / BEYOND**2)
            self.goal = Scalarization(origin, extents * units, 1)
        else:
            units = context.rng.dirichlet(np.ones(context.objectives)) + BEYOND
            self.goal = Scalarization(origin, extents * units, SQP_NORM)
        self.sqp_runs, self.batches_left = self.sqp_runs + 1, MAX_SQP_BATCHES
        context = self.goal.context(context)
        if len(context.incumbent) and QuasiNewton.suits(structure.reals, structure):
            start = Incumbent(context.incumbent, context.incumbent_scores)
            noise = Noise(np.zeros(1 + len(structure.outputs.max_margins)), UNMEASURED_NOISE)
            self.search = QuasiNewton.at(start, structure.reals, noise, self.min_batch, context)


def _swarm(size: int) -> HypervolumeMopso:
    return replace(HV_MOPSO, swarm_size=size)
