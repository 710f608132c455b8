"""What the swarms for several objectives share: the front leads them, and is itself varied."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso import ranking
from pso.algorithm import Algorithm, Context, Footprint
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.request.fields import PointCount
from pso.swarm.flight import Flight
from pso.swarm.particles import Particles
from pso.types import Array


@stored("front_swarm")
@dataclass
class Seekers:
    swarm: Particles
    copies: Array  # evaluated with the swarm, for the front's sake alone


@dataclass(frozen=True)
class FrontSwarm(Flight, Algorithm[Seekers]):
    archive_size: Annotated[
        int, PointCount(2, 1000, about="The most points that are kept of the front.")
    ] = Algorithm.archive_size
    copies: Annotated[
        int, PointCount(0, 1000, about="Disturbed copies of front points that join each batch.")
    ] = 10

    def footprint(self, dimensions: int) -> Footprint:
        points = self.swarm_size + self.copies
        return Footprint(points, 3 * points * dimensions)

    def phase(self, state: Seekers) -> str:
        return "swarm"

    def start(self, context: Context) -> Seekers:
        return Seekers(self._launch(context), np.empty((0, context.box.dimensions)))

    def ask(self, state: Seekers) -> Array:
        return np.concatenate([state.swarm.x, state.copies])

    def relocate(self, state: Seekers, positions: Array) -> None:
        state.swarm.x, state.copies = np.split(positions, [self.swarm_size])

    def tell(self, state: Seekers, scores: Scores, context: Context) -> None:
        swarm, own = state.swarm, scores.take(slice(self.swarm_size))
        swarm.remember(own, replaced=~ranking.better(swarm.p_scores, own))
        # Until a point is valid there is no front, and anywhere is as good a lead.
        front = context.elite
        if not len(front):
            front = context.box.sample(self.swarm_size, context.rng)
        self._move(self._step(swarm, self._leaders(front, context), context))
        state.copies = self._copies(front, swarm, context)

    @abstractmethod
    def _leaders(self, front: Array, context: Context) -> Array:
        """One for each particle."""

    @abstractmethod
    def _copies(self, front: Array, swarm: Particles, context: Context) -> Array: ...
