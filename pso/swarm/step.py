"""One iteration of a swarm, as its parts see it."""

from dataclasses import dataclass
from typing import Protocol

from pso.box import Box
from pso.parameters import Coefficient, at
from pso.swarm.particles import Particles
from pso.types import Array, Random


@dataclass(slots=True)
class Step:
    swarm: Particles
    g: Array  # each particle's leader; one row may stand for all
    box: Box
    rng: Random
    progress: float
    top_speed: float  # Vmax as a share of the width; 1 for a swarm that has no limit
    topology: str = "global"

    def now(self, coefficient: Coefficient) -> float:
        return coefficient if isinstance(coefficient, float) else at(coefficient, self.progress)

    def any_cell(self) -> tuple[int, int]:
        """A randomly drawn particle, and one of its coordinates."""
        return divmod(int(self.rng.integers(self.swarm.v.size)), self.box.dimensions)


class Rule(Protocol):
    def velocity(self, step: Step) -> Array:
        """The next velocities, before any limit, in an array of their own."""
