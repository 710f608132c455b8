"""`auto` for several objectives: one coordinate search on their sum, and then `hv_mopso`.

A swarm that has spread along a local front is slow to leave it. The search gets past most of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pso.algorithms.auto.auto import MinBatch, SampleSize
from pso.algorithms.base import MAX_BATCH_CELLS, BatchAlgorithm, Context, MemoryBound
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.mopso.base import MopsoState
from pso.algorithms.mopso.hypervolume import HV_MOPSO, HypervolumeMopso
from pso.checkpoint import restartable
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array

SWARM_SIZE = 20  # the default; the first batch also fixes the reference point, so ten is too few
SEARCH_FRACTION = 0.15  # the coordinate search's fraction of the budget
MIN_LINE_BUDGET, MAX_LINE_BUDGET = 20, 150  # the coordinate search's evaluations per variable


@restartable
@dataclass
class MultiObjectiveAutoState:
    """The swarm, and the coordinate search while that is running."""

    swarm: MopsoState
    search: CoordinateSearch | None = None
    ranges: Array | None = (
        None  # half of each objective's range in the first batch, to normalize the sum
    )


@dataclass(frozen=True)
class MultiObjectiveAuto(BatchAlgorithm[MultiObjectiveAutoState]):
    """Runs `hv_mopso`, with a coordinate search after the first batch that has a valid point."""

    swarm_size: SampleSize = None
    min_batch: MinBatch = 1

    thinning = HV_MOPSO.thinning

    @cached_property
    def _swarm(self) -> HypervolumeMopso:
        assert self.swarm_size, "set by `sized`"
        return replace(HV_MOPSO, swarm_size=max(self.swarm_size, self.min_batch))

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or SWARM_SIZE)

    def memory_bound(self, dimensions: int) -> MemoryBound:
        swarm = self._swarm.memory_bound(dimensions)
        line = max(min(MAX_LINE_BUDGET, MAX_BATCH_CELLS // dimensions), self.min_batch)
        return MemoryBound(max(swarm.points, line), swarm.numbers + (line + 1) * dimensions)

    def phase(self, state: MultiObjectiveAutoState) -> str:
        return state.search.phase if state.search else self._swarm.phase(state.swarm)

    def start(self, context: Context) -> MultiObjectiveAutoState:
        return MultiObjectiveAutoState(self._swarm.start(context))

    def ask(self, state: MultiObjectiveAutoState) -> Array:
        return state.search.x if state.search else self._swarm.ask(state.swarm)

    def replace_batch(self, state: MultiObjectiveAutoState, positions: Array) -> None:
        if state.search:
            state.search.x = positions
        else:
            self._swarm.replace_batch(state.swarm, positions)

    def tell(self, state: MultiObjectiveAutoState, scores: Scores, context: Context) -> None:
        if state.search:
            state.search.tell(_normalized_sum(scores, state), context)
        else:
            self._swarm.tell(state.swarm, scores, context)
            if state.ranges is None and len(context.incumbent) and scores.valid.any():
                state.ranges = np.ptp(scores.value[scores.valid] / 2, axis=0)
                state.search = self._search(state, context)
        if state.search and len(state.search.x) < self.min_batch:
            state.search = None

    def _search(self, state: MultiObjectiveAutoState, context: Context) -> CoordinateSearch | None:
        budget = min(int(SEARCH_FRACTION * context.left / context.box.dimensions), MAX_LINE_BUDGET)
        # With large batches there are too few rounds per variable for the search to beat a swarm.
        if budget < max(MIN_LINE_BUDGET, 4 * self.min_batch) or context.structure.noisy:
            return None
        scores = _normalized_sum(context.incumbent_scores, state)
        empty = Incumbent(context.incumbent[:0], scores.take(slice(0)))
        start = empty.updated(context.incumbent, scores)
        order = context.rng.permutation(context.structure.reals)
        if not len(start.points):
            return None
        return CoordinateSearch.at(start, order, budget, self.min_batch, context)


def _normalized_sum(scores: Scores, state: MultiObjectiveAutoState) -> Scores:
    assert state.ranges is not None
    with np.errstate(all="ignore"):
        total = (scores.value / np.where(state.ranges > 0, state.ranges, np.inf)).sum(axis=1)
    return Scores.of(total, scores.violation)
