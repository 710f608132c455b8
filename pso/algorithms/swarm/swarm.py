"""The single-objective swarm, and the base class that it shares with the multi-objective ones."""

from dataclasses import dataclass
from math import isqrt
from typing import Annotated, Self

import numpy as np

from pso.accel.dispatch import accelerated
from pso.algorithms.base import BatchAlgorithm, Context, MemoryBound
from pso.algorithms.sampling import Initializer, uniform
from pso.algorithms.swarm.boundary import BOUNDARIES, apply_boundary
from pso.algorithms.swarm.informed import Adaptive, FullyInformed
from pso.algorithms.swarm.mutation import Mutation
from pso.algorithms.swarm.state import Particles, Rule, Step
from pso.algorithms.swarm.topology import TOPOLOGIES, neighbourhood_bests
from pso.errors import invalid_request
from pso.problem.scores import Scores
from pso.schema.fields import Enum, PointCount, Real
from pso.types import Array

# With no velocity limit, this cap (in box widths) still keeps a diverging swarm finite.
VELOCITY_CAP = 1e9
# This limits swarm size² × variables, which a step costs if all particles attract each other.
MAX_PAIR_CELLS = 10**8


@dataclass(frozen=True)
class SwarmBase:
    """Initializes and moves particles. A subclass chooses the bests that attract them."""

    rule: Rule
    swarm_size: Annotated[int, PointCount(2, about="The number of particles.")] = 40
    velocity_limit: Annotated[
        float, Real(0, 10, about="The maximum velocity, in box widths; 0 means no limit.")
    ] = 0.5
    boundary: Annotated[
        str, Enum(BOUNDARIES, about="How a coordinate that crosses a bound is brought back.")
    ] = "reflect"
    initializer: Initializer = uniform

    def phase(self, state: object) -> str:
        return "swarm"

    @property
    def _max_velocity(self) -> float:
        """The scale of random velocities, which is one box width if there is no limit."""
        return self.velocity_limit or 1.0

    def _new_particles(self, context: Context) -> Particles:
        x, v = self.initializer(self.swarm_size, self._max_velocity, context.box, context.rng)
        scores = (Scores.unknown(self.swarm_size, context.objectives) for _ in range(2))
        return Particles(x, v, x.copy(), *scores)

    def _step(self, swarm: Particles, g: Array, context: Context, topology: str = "global") -> Step:
        box, rng = context.box, context.rng
        if box.periodic is not None:  # With its ends opposite a leader, the swarm meets no seam.
            box = box.centred(box.wrapped(np.atleast_2d(g)[0]))
            swarm.x, swarm.p, g = box.wrapped(swarm.x), box.wrapped(swarm.p), box.wrapped(g)
        return Step(swarm, g, box, rng, context.progress, self._max_velocity, topology)

    def advance(self, step: Step) -> None:
        swarm, box, v_max = step.swarm, step.box, self.velocity_limit or VELOCITY_CAP
        # `move` can reflect only once, which is enough if no step can reach the opposite bound.
        reflects = self.boundary == "reflect" and v_max <= 0.5
        swarm.v = self.rule.velocity(step)
        swarm.x = move(swarm.x, swarm.v, v_max, box.lower, box.upper, reflects)
        if not reflects:
            apply_boundary(swarm.x, swarm.v, box, BOUNDARIES[self.boundary], step.rng)


@dataclass(frozen=True)
class Swarm(SwarmBase, BatchAlgorithm[Particles]):
    """A synchronous swarm: all particles move at once, and are evaluated as one batch."""

    topology: Annotated[
        str, Enum(TOPOLOGIES, about="Which particles form a particle's neighbourhood.")
    ] = "global"
    mutation: Mutation | None = None

    def sized(self, dimensions: int) -> Self:
        all_pairs = isinstance(self.rule, FullyInformed | Adaptive) and self.topology == "global"
        max_size = isqrt(MAX_PAIR_CELLS // dimensions)
        if all_pairs and self.swarm_size > max_size:
            raise invalid_request(
                "parameters.swarm_size",
                f"At most {max_size} particles are allowed with {dimensions} variables, since "
                f"every particle attracts every other; got {self.swarm_size}.",
            )
        return self

    def memory_bound(self, dimensions: int) -> MemoryBound:
        return MemoryBound(self.swarm_size, 3 * self.swarm_size * dimensions)

    def start(self, context: Context) -> Particles:
        return self._new_particles(context)

    def ask(self, state: Particles) -> Array:
        return state.x

    def replace_batch(self, state: Particles, positions: Array) -> None:
        state.x = positions

    def tell(self, state: Particles, scores: Scores, context: Context) -> None:
        improved = state.update_bests(scores)
        step = self.step(state, context)
        if self.mutation:
            self.mutation.apply(step, improved)
        self.advance(step)

    def add_evaluations(self, state: Particles, x: Array, scores: Scores, context: Context) -> None:
        for row, position in enumerate(x[: self.swarm_size]):
            state.offer_best(None, position, scores.take(slice(row, row + 1)))

    def step(self, state: Particles, context: Context) -> Step:
        return self._step(state, neighbourhood_bests(self.topology, state), context, self.topology)


@accelerated
def move(x: Array, v: Array, v_max: float, lower: Array, upper: Array, reflects: bool) -> Array:
    """Limit `v` in place to `v_max` box widths, and return x + v, reflected once if asked."""
    limit = v_max * (upper - lower)
    x = x + np.maximum(np.minimum(v, limit, out=v), -limit, out=v)
    if reflects:
        inside = np.maximum(x, lower)
        back = np.subtract(np.minimum(inside, upper, out=inside), x, out=x)
        np.putmask(v, back != 0, -v)
        x = np.add(inside, back, out=inside)
    return x
