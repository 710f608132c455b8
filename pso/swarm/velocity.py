"""The base rule, and the rules that add a term to it or change a coefficient."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso import ranking
from pso.parameters import Coefficient
from pso.request.fields import Flag, Schedule
from pso.swarm.pulls import INDEPENDENT, Cognitive, Factors, Social, Weight, pull
from pso.swarm.step import Rule, Step
from pso.types import Array


@dataclass(frozen=True)
class Inertia:
    """v = w v + c1 r1 (p − x) + c2 r2 (g − x)"""

    inertia: Weight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c2: Social = 2.0
    factors: Factors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        w, c1, c2 = step.now(self.inertia), step.now(self.c1), step.now(self.c2)
        return self.factors.velocity(step, w, c1, c2)


@dataclass(frozen=True)
class Congregation:
    """He's Eq. 7: the base rule plus c3 r3 (R − x), R being where a random particle is now."""

    base: Rule
    c3: Annotated[Coefficient, Schedule(0, 10, about="The pull to a randomly drawn particle.")]

    def velocity(self, step: Step) -> Array:
        v, x = self.base.velocity(step), step.swarm.x
        others = x[step.rng.integers(len(x), size=len(x))]
        return v + pull(step, step.now(self.c3), others)


@dataclass(frozen=True)
class Turbulence:
    """He's Eq. 11, made two-sided and rare: as printed it drives the swarm into a wall."""

    base: Rule
    turbulence_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The chance that a coordinate's velocity is disturbed.")
    ] = 0.002
    turbulence_size: Annotated[
        Coefficient, Schedule(0, 1, about="The largest disturbance, as a share of the width.")
    ] = 0.1

    def velocity(self, step: Step) -> Array:
        v = self.base.velocity(step)
        hit = _, coordinates = np.nonzero(
            step.rng.random(v.shape) < step.now(self.turbulence_probability)
        )
        reach = step.now(self.turbulence_size) * step.box.width[coordinates]
        v[hit] += reach * step.rng.uniform(-1, 1, len(reach))
        return v


@dataclass(frozen=True)
class Restless:
    """Shen's Section 2.3: a velocity too small to move its coordinate is redrawn from ±Vmax."""

    base: Rule

    def velocity(self, step: Step) -> Array:
        v, x = self.base.velocity(step), step.swarm.x
        still = _, coordinates = np.nonzero(x + v == x)
        reach = step.top_speed * step.box.width[coordinates]
        v[still] = reach * step.rng.uniform(-1, 1, len(reach))
        return v


@dataclass(frozen=True)
class Dispersed:
    """The base rule with a c2 for each particle: c_up − (c_up − c_low) · grade.

    Cai's Eq. 10 is printed the other way round, against the paper's own prose and tables.
    """

    inertia: Weight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c_low: Annotated[Coefficient, Schedule(0, 10, about="The best particle's c2.")] = 1.0
    c_up: Annotated[Coefficient, Schedule(0, 10, about="The worst particle's c2.")] = 2.0
    as_printed: Annotated[
        bool, Flag(about="Follow Eq. 10 as printed, which gives the best particle c_up.")
    ] = False
    factors: Factors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        w, c1, low, up = map(step.now, (self.inertia, self.c1, self.c_low, self.c_up))
        span = (up - low) * _grade(step)[:, np.newaxis]
        return self.factors.velocity(step, w, c1, low + span if self.as_printed else up - span)


def _grade(step: Step) -> Array:
    """Cai's Eq. 9: 1 for the best current position, 0 for the worst."""
    f = ranking.merit(step.swarm.x_scores) / 2  # halved, so that no difference overflows
    best, worst = float(f.min()), float(f.max())
    return (worst - f) / (worst - best) if worst > best else np.ones_like(f)
