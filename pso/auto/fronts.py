"""The default algorithm for several objectives: one scan towards the front, then `hv_mopso`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pso.algorithm import Algorithm, Context, Footprint
from pso.auto.parameters import MinBatch, SampleSize
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.local.scan import Scan
from pso.multi.breeding import BREEDING_SWARM, BreedingSwarm
from pso.multi.swarm import Seekers
from pso.strategies.strategy import BATCH_CELLS
from pso.tally import Best
from pso.types import Array

# The first batch also fixes the reference point, for which ten points are too few.
SWARM_SIZE = 20
# The scan's share of the budget, and the fewest and the most points on one of its lines.
SCAN_SHARE, LEAST_EFFORT, MOST_EFFORT = 0.15, 20, 150


@stored("front_auto")
@dataclass
class Approach:
    seekers: Seekers
    scan: Scan | None = None
    ranges: Array | None = None  # of the objectives in the first batch; the scan adds them up


@dataclass(frozen=True)
class FrontAuto(Algorithm[Approach]):
    """A swarm that is spread along a false front leaves it slowly. A scan gets past most."""

    swarm_size: SampleSize = None
    min_batch: MinBatch = 1

    thinning = BREEDING_SWARM.thinning

    @cached_property
    def _swarm(self) -> BreedingSwarm:
        assert self.swarm_size, "set by `sized`"
        size = max(self.swarm_size, self.min_batch)
        return replace(BREEDING_SWARM, swarm_size=size)

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or SWARM_SIZE)

    def footprint(self, dimensions: int) -> Footprint:
        swarm = self._swarm.footprint(dimensions)
        line = max(min(MOST_EFFORT, BATCH_CELLS // dimensions), self.min_batch)
        return Footprint(max(swarm.points, line), swarm.numbers + (line + 1) * dimensions)

    def phase(self, state: Approach) -> str:
        return state.scan.phase if state.scan else self._swarm.phase(state.seekers)

    def start(self, context: Context) -> Approach:
        return Approach(self._swarm.start(context))

    def ask(self, state: Approach) -> Array:
        return state.scan.x if state.scan else self._swarm.ask(state.seekers)

    def relocate(self, state: Approach, positions: Array) -> None:
        if state.scan:
            state.scan.x = positions
        else:
            self._swarm.relocate(state.seekers, positions)

    def tell(self, state: Approach, scores: Scores, context: Context) -> None:
        if state.scan:
            state.scan.tell(_summed(scores, state), context)
        else:
            self._swarm.tell(state.seekers, scores, context)
            if state.ranges is None and len(context.elite):
                state.ranges = np.ptp(scores.value[scores.valid] / 2, axis=0)
                state.scan = self._scan(state, context)
        if state.scan and len(state.scan.x) < self.min_batch:
            state.scan = None

    def _scan(self, state: Approach, context: Context) -> Scan | None:
        count = context.box.dimensions
        effort = min(int(SCAN_SHARE * context.left / count), MOST_EFFORT)
        # With few rounds on a line, as large batches mean, it finds no more than the swarm.
        if effort < max(LEAST_EFFORT, 4 * self.min_batch) or context.shape.noisy:
            return None
        scores = _summed(context.elite_scores, state)
        start = Best(context.elite[:0], scores.take(slice(0))).including(context.elite, scores)
        order = context.rng.permutation(context.shape.reals)
        return Scan.at(start, order, effort, self.min_batch, context) if len(start.points) else None


def _summed(scores: Scores, state: Approach) -> Scores:
    assert state.ranges is not None
    with np.errstate(all="ignore"):
        total = (scores.value / np.where(state.ranges > 0, state.ranges, np.inf)).sum(axis=1)
    return Scores.of(total, scores.violation)
