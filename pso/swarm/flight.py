"""How particles start and move, whoever leads them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithm import Context
from pso.evaluation import Scores
from pso.request.fields import Name, PointCount, Real
from pso.swarm.boundary import BOUNDARIES, confine
from pso.swarm.particles import Particles
from pso.swarm.start import Start, uniform
from pso.swarm.step import Rule, Step
from pso.types import Array

# The speed, in box widths, that stands for "no limit": it keeps a diverging swarm finite.
RUNAWAY_SPEED = 1e9


@dataclass(frozen=True)
class Flight:
    rule: Rule
    swarm_size: Annotated[int, PointCount(2, about="The number of particles.")] = 40
    velocity_limit: Annotated[
        float, Real(0, 10, about="The top speed, as a share of the box's width; 0 for none.")
    ] = 0.5
    boundary: Annotated[
        str, Name(BOUNDARIES, about="What becomes of a coordinate that leaves the box.")
    ] = "reflect"
    scatter: Start = uniform

    @property
    def _top_speed(self) -> float:
        """The scale of the velocities that are drawn at random."""
        return self.velocity_limit or 1.0

    def _launch(self, context: Context) -> Particles:
        x, v = self.scatter(self.swarm_size, self._top_speed, context.box, context.rng)
        unknown = Scores.unknown(self.swarm_size, context.objectives)
        return Particles(x, v, x.copy(), unknown, unknown)

    def _step(self, swarm: Particles, g: Array, context: Context, topology: str = "global") -> Step:
        return Step(swarm, g, context.box, context.rng, context.progress, self._top_speed, topology)

    def _move(self, step: Step) -> None:
        swarm, v = step.swarm, self.rule.velocity(step)
        limit = (self.velocity_limit or RUNAWAY_SPEED) * step.box.width
        swarm.v = np.maximum(np.minimum(v, limit, out=v), -limit, out=v)
        swarm.x = swarm.x + swarm.v
        confine(swarm.x, swarm.v, step.box, BOUNDARIES[self.boundary], step.rng)
