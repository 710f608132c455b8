"""Disturbances applied after the bests are updated, to keep a swarm from settling too soon."""

from dataclasses import dataclass
from typing import Protocol

from pso.algorithm import Context
from pso.swarm.particles import Particles


class Mutation(Protocol):
    def apply(self, swarm: Particles, context: Context) -> None: ...


@dataclass(frozen=True)
class Kick:
    """Cai's Eq. 11: one coordinate of one particle's velocity becomes U(−W/4, W/4)."""

    def apply(self, swarm: Particles, context: Context) -> None:
        particle, coordinate = divmod(context.rng.integers(swarm.v.size), context.box.dimensions)
        reach = context.box.width[coordinate] / 4
        swarm.v[particle, coordinate] = context.rng.uniform(-reach, reach)
