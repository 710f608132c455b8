"""Jin's two steps, and the coin that picks between them.

Both measure from an anchor o. The paper's is the origin, which its results owe much to.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from pso.errors import refusal
from pso.parameters import Coefficient
from pso.request.fields import Name, Real, Schedule
from pso.swarm.pulls import INDEPENDENT, Cognitive, Factors, Social
from pso.swarm.step import Rule, Step
from pso.types import Array

Anchor = Annotated[str, Name(["origin", "leader"], about="The point o that steps measure from.")]


@dataclass(frozen=True)
class Spread:
    """Eq. 9: v = D (v + c1 r1 (p − x) + c2 r2 (g − x)), with a D for each coordinate."""

    c1: Cognitive = 2.0
    c2: Social = 2.0
    d_min: Annotated[float, Real(0, 1, about="D where the swarm is spread wide.")] = 0.4
    d_max: Annotated[float, Real(0, 1, about="D where the swarm is bunched.")] = 0.95
    anchor: Anchor = "origin"
    factors: Factors = INDEPENDENT

    def __post_init__(self) -> None:
        if self.d_min > self.d_max:
            message = f"Must not be above d_max, which is {self.d_max:g}; got {self.d_min:g}."
            raise refusal("parameters.d_min", message)

    def velocity(self, step: Step) -> Array:
        v = self.factors.velocity(step, 1.0, step.now(self.c1), step.now(self.c2))
        return self._distribution(step) * v

    def _distribution(self, step: Step) -> Array:
        low, high, o = step.swarm.x.min(axis=0), step.swarm.x.max(axis=0), _at(self.anchor, step)
        span = np.abs(high - o) + np.abs(low - o)
        q = (high - low) / np.where(span > 0, span, 1)  # Eq. 8
        # Eq. 10 swaps the ends on purpose: a bunched swarm is sped up, a scattered one slowed.
        return np.where(q < self.d_min, self.d_max, np.where(q > self.d_max, self.d_min, q))


@dataclass(frozen=True)
class Crossing:
    """Now and then Eq. 11, v = v + c1 r1 (p + x − 2o) + c2 r2 (g + x − 2o); else the usual rule."""

    usual: Rule
    c1: Cognitive = 2.0
    c2: Social = 2.0
    crossing_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The chance of a crossing step.")
    ] = 0.1
    coin: Annotated[
        str, Name(["per_iteration", "per_particle"], about="Who shares a toss for that chance.")
    ] = "per_iteration"
    anchor: Anchor = "origin"
    factors: Factors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        tosses = len(step.swarm.x) if self.coin == "per_particle" else 1
        crosses = step.rng.random((tosses, 1)) < step.now(self.crossing_probability)
        if crosses.all():
            return self._cross(step)
        v = self.usual.velocity(step)
        return np.where(crosses, self._cross(step), v) if crosses.any() else v

    def _cross(self, step: Step) -> Array:
        swarm, o = step.swarm, _at(self.anchor, step)
        # The plus signs are no misprint: they fling a particle away from the anchor.
        mirrored = replace(step, swarm=replace(swarm, x=o - swarm.x, p=swarm.p - o), g=step.g - o)
        return self.factors.velocity(mirrored, 1.0, step.now(self.c1), step.now(self.c2))


def _at(anchor: str, step: Step) -> Array | float:
    return step.g if anchor == "leader" else 0.0
