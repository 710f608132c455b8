"""How particles start and move, whoever leads them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithm import Context
from pso.evaluation import Scores
from pso.fast import accelerated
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
        scores = (Scores.unknown(self.swarm_size, context.objectives) for _ in range(2))
        return Particles(x, v, x.copy(), *scores)

    def _step(self, swarm: Particles, g: Array, context: Context, topology: str = "global") -> Step:
        return Step(swarm, g, context.box, context.rng, context.progress, self._top_speed, topology)

    def _move(self, step: Step) -> None:
        swarm, box, speed = step.swarm, step.box, self.velocity_limit or RUNAWAY_SPEED
        bounces = self.boundary == "reflect" and speed <= 0.5  # no step can reach a second wall
        swarm.v = self.rule.velocity(step)
        swarm.x = moved(swarm.x, swarm.v, speed, box.lower, box.upper, bounces)
        if not bounces:
            confine(swarm.x, swarm.v, box, BOUNDARIES[self.boundary], step.rng)


@accelerated
def moved(x: Array, v: Array, speed: float, lower: Array, upper: Array, bounces: bool) -> Array:
    """x + v, with `v` limited in place to `speed` box widths. It may bounce once off a wall."""
    limit = speed * (upper - lower)
    x = x + np.maximum(np.minimum(v, limit, out=v), -limit, out=v)
    if bounces:
        inside = np.maximum(x, lower)
        back = np.subtract(np.minimum(inside, upper, out=inside), x, out=x)
        np.putmask(v, back != 0, -v)
        x = np.add(inside, back, out=inside)
    return x
