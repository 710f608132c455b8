"""The swarm for a single objective."""

from dataclasses import dataclass
from math import isqrt
from typing import Annotated, Self

from pso.algorithm import Algorithm, Context, Footprint
from pso.errors import refusal
from pso.evaluation import Scores
from pso.request.fields import Name
from pso.swarm.flight import Flight
from pso.swarm.informed import Informed
from pso.swarm.mutation import Mutation
from pso.swarm.particles import Particles
from pso.swarm.topology import TOPOLOGIES, leaders
from pso.types import Array

# The most that swarm size² × variables may be where every particle pulls on every other.
MAX_PAIR_CELLS = 10**8


@dataclass(frozen=True)
class Swarm(Flight, Algorithm[Particles]):
    """Moves all particles at once, and has them evaluated as one batch."""

    topology: Annotated[
        str, Name(TOPOLOGIES, about="Which particles share their bests with each other.")
    ] = "global"
    mutation: Mutation | None = None

    def sized(self, dimensions: int) -> Self:
        most = isqrt(MAX_PAIR_CELLS // dimensions)
        if isinstance(self.rule, Informed) and self.topology == "global" and self.swarm_size > most:
            raise refusal(
                "parameters.swarm_size",
                f"At most {most} are allowed with {dimensions} variables, since every particle "
                f"pulls on every other; got {self.swarm_size}.",
            )
        return self

    def footprint(self, dimensions: int) -> Footprint:
        return Footprint(self.swarm_size, 3 * self.swarm_size * dimensions)

    def phase(self, state: Particles) -> str:
        return "swarm"

    def start(self, context: Context) -> Particles:
        return self._launch(context)

    def ask(self, state: Particles) -> Array:
        return state.x

    def relocate(self, state: Particles, positions: Array) -> None:
        state.x = positions

    def tell(self, state: Particles, scores: Scores, context: Context) -> None:
        improved = state.improve(scores)
        step = self._step(state, leaders(self.topology, state), context, self.topology)
        if self.mutation:
            self.mutation.apply(step, improved)
        self._move(step)
