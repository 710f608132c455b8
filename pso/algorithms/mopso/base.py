"""The base of the multi-objective swarms, which draw their leaders from the Pareto archive."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithms.base import BatchAlgorithm, Context, MemoryBound
from pso.algorithms.swarm.state import Particles
from pso.algorithms.swarm.swarm import SwarmBase
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.schema.fields import PointCount
from pso.types import Array


@stored("mopso")
@dataclass
class MopsoState:
    """The particles, and the perturbed archive points that are evaluated with them."""

    swarm: Particles
    copies: Array  # variations of archive points, which are evaluated only to improve the archive


@dataclass(frozen=True)
class Mopso(SwarmBase, BatchAlgorithm[MopsoState]):
    """A swarm for several objectives. A subclass chooses the leaders and varies the archive."""

    archive_size: Annotated[
        int, PointCount(2, 1000, about="The capacity of the Pareto archive.")
    ] = BatchAlgorithm.archive_size
    copies: Annotated[
        int, PointCount(0, 1000, about="The number of perturbed archive points in each batch.")
    ] = 10

    def memory_bound(self, dimensions: int) -> MemoryBound:
        points = self.swarm_size + self.copies
        return MemoryBound(points, 3 * points * dimensions)

    def start(self, context: Context) -> MopsoState:
        return MopsoState(self._new_particles(context), np.empty((0, context.box.dimensions)))

    def ask(self, state: MopsoState) -> Array:
        return np.concatenate([state.swarm.x, state.copies])

    def replace_batch(self, state: MopsoState, positions: Array) -> None:
        state.swarm.x, state.copies = np.split(positions, [self.swarm_size])

    def tell(self, state: MopsoState, scores: Scores, context: Context) -> None:
        swarm, x_scores = state.swarm, scores.take(slice(self.swarm_size))
        swarm.replace_bests(x_scores, replaced=~ranking.better(swarm.p_scores, x_scores))
        front = context.incumbent
        if not len(front):  # No point has been valid yet, so random positions serve as leaders.
            front = context.box.sample(self.swarm_size, context.rng)
        self.advance(self._step(swarm, self._leaders(front, context), context))
        state.copies = self._archive_variation(front, swarm, context)

    @abstractmethod
    def _leaders(self, front: Array, context: Context) -> Array:
        """Choose a leader from the front for each particle."""

    @abstractmethod
    def _archive_variation(self, front: Array, swarm: Particles, context: Context) -> Array:
        """Return `copies` new positions, made by perturbing points of the front."""
