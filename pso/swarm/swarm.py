"""The step that all swarms share."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.evaluation import Scores
from pso.request.fields import Name, Real, Whole
from pso.swarm.boundary import BOUNDARIES, confine
from pso.swarm.mutation import Mutation
from pso.swarm.particles import Particles
from pso.swarm.topology import TOPOLOGIES
from pso.swarm.velocity import Rule
from pso.types import Array

# The speed, in box widths, that stands for "no limit": it keeps a diverging swarm finite.
RUNAWAY_SPEED = 1e9


@dataclass(frozen=True)
class Swarm:
    """Moves all particles at once, and has them evaluated as one batch."""

    rule: Rule
    mutation: Mutation | None = None
    swarm_size: Annotated[int, Whole(2, about="The number of particles.")] = 40
    velocity_limit: Annotated[
        float, Real(0, 10, about="The top speed, as a share of the box's width; 0 for none.")
    ] = 0.5
    topology: Annotated[
        str, Name(TOPOLOGIES, about="Which particles share their bests with each other.")
    ] = "global"
    boundary: Annotated[
        str, Name(BOUNDARIES, about="What becomes of a coordinate that leaves the box.")
    ] = "reflect"

    @property
    def batch_size(self) -> int:
        return self.swarm_size

    @property
    def _top_speed(self) -> float:
        return self.velocity_limit or RUNAWAY_SPEED

    def phase(self, state: Particles) -> str:
        return "swarm"

    def start(self, context: Context) -> Particles:
        x = context.box.sample(self.swarm_size, context.rng)
        v = min(self._top_speed, 0.5) * context.box.width * context.rng.uniform(-1, 1, x.shape)
        unknown = np.full(self.swarm_size, np.nan)
        return Particles(x, v, x.copy(), Scores.of(unknown), Scores.of(unknown))

    def ask(self, state: Particles) -> Array:
        return state.x

    def tell(self, state: Particles, scores: Scores, context: Context) -> None:
        self._remember(state, scores)
        if self.mutation:
            self.mutation.apply(state, context)
        self._move(state, context)

    def _remember(self, swarm: Particles, scores: Scores) -> None:
        improved = ranking.better(scores, swarm.p_scores)
        np.copyto(swarm.p, swarm.x, where=improved[:, np.newaxis])
        swarm.p_scores.update(scores, improved)
        swarm.x_scores = scores

    def _move(self, swarm: Particles, context: Context) -> None:
        v = self.rule.velocity(swarm, TOPOLOGIES[self.topology](swarm), context)
        limit = self._top_speed * context.box.width
        swarm.v = v.clip(-limit, limit, out=v)
        swarm.x = swarm.x + swarm.v
        confine(swarm.x, swarm.v, context.box, BOUNDARIES[self.boundary], context.rng)
