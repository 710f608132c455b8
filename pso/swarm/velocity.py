"""Velocity rules. Every r is a fresh U(0, 1), per particle and coordinate."""

from dataclasses import dataclass
from math import sqrt
from typing import Annotated, Protocol

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.errors import Fault, InvalidRequestError
from pso.parameters import Coefficient, at
from pso.request.fields import Flag, Schedule
from pso.swarm.particles import Particles
from pso.types import Array, Random

Weight = Annotated[
    Coefficient, Schedule(-2, 2, about="The share of its velocity a particle keeps.")
]
Cognitive = Annotated[Coefficient, Schedule(0, 10, about="The pull to a particle's own best.")]
Social = Annotated[Coefficient, Schedule(0, 10, about="The pull to its informants' best.")]


class Rule(Protocol):
    def velocity(self, swarm: Particles, g: Array, context: Context) -> Array:
        """The next velocities, before any limit. `g` is each particle's best informant's p."""


def pull(x: Array, target: Array, c: float | Array, rng: Random) -> Array:
    """c r (target − x)"""
    step = rng.random(x.shape)
    step *= c
    step *= target - x
    return step


def pulls(swarm: Particles, g: Array, c1: float, c2: float | Array, rng: Random) -> Array:
    """c1 r1 (p − x) + c2 r2 (g − x)"""
    step = pull(swarm.x, swarm.p, c1, rng)
    step += pull(swarm.x, g, c2, rng)
    return step


@dataclass(frozen=True)
class Inertia:
    """v = w v + c1 r1 (p − x) + c2 r2 (g − x)"""

    inertia: Weight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c2: Social = 2.0

    def velocity(self, swarm: Particles, g: Array, context: Context) -> Array:
        w, c1, c2 = (at(c, context.progress) for c in (self.inertia, self.c1, self.c2))
        return w * swarm.v + pulls(swarm, g, c1, c2, context.rng)


@dataclass(frozen=True)
class Constriction:
    """v = χ (v + c1 r1 (p − x) + c2 r2 (g − x)), χ = 2 / |2 − φ − √(φ² − 4φ)|, φ = c1 + c2"""

    c1: Cognitive = 2.05
    c2: Social = 2.05

    def __post_init__(self) -> None:
        # A sum of schedules is lowest at an end, or where one of them levels off.
        corners = [0.0, 1.0, *np.atleast_1d(self.c1)[2:], *np.atleast_1d(self.c2)[2:]]
        phi = min(at(self.c1, s) + at(self.c2, s) for s in corners)
        if phi <= 4:
            message = f"c1 + c2 must stay above 4 for constriction; it reaches {phi:g}."
            raise InvalidRequestError([Fault("parameters.c1", message)])

    def velocity(self, swarm: Particles, g: Array, context: Context) -> Array:
        c1, c2 = at(self.c1, context.progress), at(self.c2, context.progress)
        phi = max(c1 + c2, 4.0)  # rounding may dip below it between corners
        chi = 2 / abs(2 - phi - sqrt(phi * (phi - 4)))
        return chi * (swarm.v + pulls(swarm, g, c1, c2, context.rng))


@dataclass(frozen=True)
class Congregation:
    """The base rule plus c3 r3 (R − x), where R is where a randomly drawn particle is now."""

    base: Rule
    c3: Annotated[Coefficient, Schedule(0, 10, about="The pull to a randomly drawn particle.")]

    def velocity(self, swarm: Particles, g: Array, context: Context) -> Array:
        v = self.base.velocity(swarm, g, context)
        others = swarm.x[context.rng.integers(len(swarm.x), size=len(swarm.x))]
        return v + pull(swarm.x, others, at(self.c3, context.progress), context.rng)


@dataclass(frozen=True)
class Dispersed:
    """The inertia rule with a c2 for each particle: c_up − (c_up − c_low) · grade.

    Cai's Eq. 10 is printed the other way round, against the paper's own prose and tables.
    """

    inertia: Weight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c_low: Annotated[Coefficient, Schedule(0, 10, about="The best particle's c2.")] = 1.0
    c_up: Annotated[Coefficient, Schedule(0, 10, about="The worst particle's c2.")] = 2.0
    as_printed: Annotated[
        bool, Flag(about="Follow Eq. 10 as printed, which gives the best particle c_up.")
    ] = False

    def velocity(self, swarm: Particles, g: Array, context: Context) -> Array:
        coefficients = self.inertia, self.c1, self.c_low, self.c_up
        w, c1, low, up = (at(c, context.progress) for c in coefficients)
        span = (up - low) * _grade(swarm)[:, np.newaxis]
        c2 = low + span if self.as_printed else up - span
        return w * swarm.v + pulls(swarm, g, c1, c2, context.rng)


def _grade(swarm: Particles) -> Array:
    """Cai's Eq. 9: 1 for the best current position, 0 for the worst."""
    f = ranking.merit(swarm.x_scores) / 2  # halved, so that no difference overflows
    best, worst = float(f.min()), float(f.max())
    return (worst - f) / (worst - best) if worst > best else np.ones_like(f)
