"""Rules that are damped by Clerc's factor χ, which follows from φ, the sum of their pulls."""

from dataclasses import dataclass
from math import sqrt
from typing import Annotated

import numpy as np

from pso.errors import refusal
from pso.parameters import Coefficient, at
from pso.request.fields import Schedule
from pso.swarm.pulls import INDEPENDENT, Cognitive, Factors, Social, pull
from pso.swarm.step import Step
from pso.swarm.topology import leaders
from pso.types import Array


def chi(phi: float) -> float:
    """2 / |2 − φ − √(φ² − 4φ)|"""
    phi = max(phi, 4.0)  # rounding may take a sum of schedules just below
    return 2 / abs(2 - phi - sqrt(phi * (phi - 4)))


def _check_phi(**terms: Coefficient) -> None:
    """Refuse coefficients whose sum leaves χ undefined at some time in the run."""
    # A sum of schedules is lowest at an end, or where one of them levels off.
    corners = [0.0, 1.0, *(s for c in terms.values() for s in np.atleast_1d(c)[2:])]
    phi = min(sum(at(c, s) for c in terms.values()) for s in corners)
    if phi <= 4:
        message = f"{' + '.join(terms)} must stay above 4 for constriction; it reaches {phi:g}."
        raise refusal(f"parameters.{next(iter(terms))}", message)


@dataclass(frozen=True)
class Constriction:
    """v = χ (v + c1 r1 (p − x) + c2 r2 (g − x))"""

    c1: Cognitive = 2.05
    c2: Social = 2.05
    factors: Factors = INDEPENDENT

    def __post_init__(self) -> None:
        _check_phi(c1=self.c1, c2=self.c2)

    def velocity(self, step: Step) -> Array:
        c1, c2 = step.now(self.c1), step.now(self.c2)
        return chi(c1 + c2) * self.factors.velocity(step, 1.0, c1, c2)


@dataclass(frozen=True)
class Extended:
    """Jin's Eq. 7: constriction with a third pull, to the best of a particle's ring."""

    c1: Cognitive = 4.1 / 3
    c2: Social = 4.1 / 3
    c3: Annotated[Coefficient, Schedule(0, 10, about="The pull to the ring's best.")] = 4.1 / 3
    factors: Factors = INDEPENDENT

    def __post_init__(self) -> None:
        _check_phi(c1=self.c1, c2=self.c2, c3=self.c3)

    def velocity(self, step: Step) -> Array:
        c1, c2, c3 = map(step.now, (self.c1, self.c2, self.c3))
        v = self.factors.velocity(step, 1.0, c1, c2)
        return chi(c1 + c2 + c3) * (v + pull(step, c3, leaders("ring", step.swarm)))
