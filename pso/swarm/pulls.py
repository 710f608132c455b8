"""The two random pulls that most rules share, and how their factors r1 and r2 are drawn."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.parameters import Coefficient
from pso.request.fields import Name, Real, Schedule
from pso.swarm.step import Step
from pso.types import Array

Weight = Annotated[
    Coefficient, Schedule(-2, 2, about="The share of its velocity a particle keeps.")
]
Cognitive = Annotated[Coefficient, Schedule(0, 10, about="The pull to a particle's own best.")]
Social = Annotated[Coefficient, Schedule(0, 10, about="The pull to its leader.")]


@dataclass(frozen=True)
class Factors:
    """r1 and r2 are each U(0, 1), and may be tied to each other (Shen 2010, Eq. 3)."""

    correlation: Annotated[
        float,
        Real(-1, 1, about="With this probability r2 is r1; or, if it is negative, 1 − r1."),
    ] = 0.0
    draws: Annotated[
        str,
        Name(["per_coordinate", "per_particle"], about="How often r1 and r2 are drawn afresh."),
    ] = "per_coordinate"

    def pulls(self, step: Step, c1: float, c2: float | Array) -> Array:
        """c1 r1 (p − x) + c2 r2 (g − x)"""
        x = step.swarm.x
        return self.weigh(step, c1, step.swarm.p - x, c2, step.g - x)

    def weigh(self, step: Step, c1: float, own: Array, c2: float | Array, social: Array) -> Array:
        """c1 r1 own + c2 r2 social. Both arrays are used up."""
        r1, r2 = self._draw(step)
        r1 *= c1
        r2 *= c2
        own *= r1
        social *= r2
        own += social
        return own

    def _draw(self, step: Step) -> tuple[Array, Array]:
        size, dimensions = step.swarm.x.shape
        shape = size, dimensions if self.draws == "per_coordinate" else 1
        r1 = step.rng.random(shape)
        if not self.correlation:
            return r1, step.rng.random(shape)
        tied = r1.copy() if self.correlation > 0 else 1 - r1
        if abs(self.correlation) == 1:
            return r1, tied
        free = step.rng.random(shape)
        return r1, np.where(step.rng.random(shape) < abs(self.correlation), tied, free)


INDEPENDENT = Factors()
ONE_FACTOR = Factors(correlation=1.0, draws="per_particle")


def pull(step: Step, c: float | Array, target: Array) -> Array:
    """c r (target − x), with an r of its own for each particle and coordinate."""
    term = step.rng.random(step.swarm.x.shape)
    term *= c
    term *= target - step.swarm.x
    return term
