"""The two random pulls that most rules share, and how their factors r1 and r2 are drawn."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.fast import accelerated
from pso.parameters import Coefficient
from pso.request.fields import Name, Real, Schedule
from pso.swarm.step import Step
from pso.types import Array, Ticks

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

    def velocity(self, step: Step, w: float, c1: float, c2: float | Array) -> Array:
        """w v + c1 r1 (p − x) + c2 r2 (g − x). c2 may be a column, with one for each particle."""
        swarm = step.swarm
        return pulled(w, swarm.v, swarm.x, c1, swarm.p, c2, step.g, self._draw(step))

    def _draw(self, step: Step) -> Ticks:
        """r1 and r2, as one array. It may have columns to spare."""
        size, dimensions = step.swarm.x.shape
        columns = dimensions if self.draws == "per_coordinate" else 1
        # Four from each of the generator's words: whole floats would cost more than all the rest.
        r = step.rng.bit_generator.random_raw((2, size, (columns + 3) // 4)).view(np.uint16)
        if self.correlation:
            chance = abs(self.correlation)
            is_tied = chance == 1 or step.rng.random(r[0].shape) < chance
            tied = r[0] if self.correlation > 0 else -r[0]  # which wraps round to 1 − r1
            np.copyto(r[1], tied, where=is_tied)
        return r if columns == dimensions else r[..., :1].repeat(dimensions, axis=2)


INDEPENDENT = Factors()
ONE_FACTOR = Factors(correlation=1.0, draws="per_particle")


@accelerated
def pulled(
    w: float, v: Array, x: Array, c1: float, p: Array, c2: float | Array, g: Array, r: Ticks
) -> Array:
    """The base rule. One row of `g` may stand for all."""
    r1, r2 = r[..., : x.shape[1]].astype(float)
    r1 *= c1 / 2**16
    r2 *= c2 / 2**16
    r1 *= p - x
    r2 *= g - x
    total: Array = r1 + r2
    total += w * v
    return total


def pull(step: Step, c: float | Array, target: Array) -> Array:
    """c r (target − x), with an r of its own for each particle and coordinate."""
    term = step.rng.random(step.swarm.x.shape)
    term *= c
    term *= target - step.swarm.x
    return term
