"""The two velocity rules of the landscape adaptive swarm (Jin 2008).

Both measure positions from an anchor o. The paper uses the origin, and its results depend on that.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from pso.algorithms.swarm.state import Rule, Step
from pso.algorithms.swarm.velocity import INDEPENDENT, Cognitive, RandomFactors, Social
from pso.errors import invalid_request
from pso.schema.fields import Enum, Real, Schedule
from pso.schema.parameters import Coefficient
from pso.types import Array

Anchor = Annotated[
    str, Enum(["origin", "leader"], about="Measure positions from 0 or the neighbourhood best.")
]


@dataclass(frozen=True)
class DistributionVector:
    """Eq. 9: v = D (v + c1 r1 (p − x) + c2 r2 (g − x)), with a damping factor D per coordinate."""

    c1: Cognitive = 2.0
    c2: Social = 2.0
    d_min: Annotated[float, Real(0, 1, about="The damping factor of a widely spread swarm.")] = 0.4
    d_max: Annotated[float, Real(0, 1, about="The damping factor of a clustered swarm.")] = 0.95
    anchor: Anchor = "origin"
    factors: RandomFactors = INDEPENDENT

    def __post_init__(self) -> None:
        if self.d_min > self.d_max:
            message = f"Must not be above d_max, which is {self.d_max:g}; got {self.d_min:g}."
            raise invalid_request("parameters.d_min", message)

    def velocity(self, step: Step) -> Array:
        x, o = step.swarm.x, _anchor_point(self.anchor, step)
        low, high = x.min(axis=0), x.max(axis=0)
        span = np.abs(high - o) + np.abs(low - o)
        q = (high - low) / np.where(span > 0, span, 1)  # This is Eq. 8.
        # Eq. 10 swaps the limits on purpose: a clustered swarm is damped least, a spread one most.
        d = np.where(q < self.d_min, self.d_max, np.where(q > self.d_max, self.d_min, q))
        return d * self.factors.velocity(step, 1.0, step.now(self.c1), step.now(self.c2))


@dataclass(frozen=True)
class CrossingOver:
    """At random, Eq. 11 replaces the base rule: v = v + c1 r1 (p + x − 2o) + c2 r2 (g + x − 2o)."""

    base: Rule
    c1: Cognitive = 2.0
    c2: Social = 2.0
    crossing_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The probability of a crossing step.")
    ] = 0.1
    coin: Annotated[
        str, Enum(["per_iteration", "per_particle"], about="How often the kind of step is drawn.")
    ] = "per_iteration"
    anchor: Anchor = "origin"
    factors: RandomFactors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        draws = len(step.swarm.x) if self.coin == "per_particle" else 1
        crosses = step.rng.random((draws, 1)) < step.now(self.crossing_probability)
        if crosses.all():
            return self._cross(step)
        v = self.base.velocity(step)
        return np.where(crosses, self._cross(step), v) if crosses.any() else v

    def _cross(self, step: Step) -> Array:
        swarm, o = step.swarm, _anchor_point(self.anchor, step)
        # The plus signs in Eq. 11 are no misprint: they drive a particle away from the anchor.
        mirrored = replace(step, swarm=replace(swarm, x=o - swarm.x, p=swarm.p - o), g=step.g - o)
        return self.factors.velocity(mirrored, 1.0, step.now(self.c1), step.now(self.c2))


def _anchor_point(anchor: str, step: Step) -> Array | float:
    return step.g if anchor == "leader" else 0.0
