"""The base velocity rule, and the rules that add a term to it or change its coefficients."""

from dataclasses import dataclass
from math import sqrt
from typing import Annotated

import numpy as np

from pso.accel.dispatch import accelerated
from pso.algorithms.swarm.state import Rule, Step
from pso.algorithms.swarm.topology import neighbourhood_bests
from pso.errors import invalid_request
from pso.problem import ranking
from pso.schema.fields import Boolean, Enum, Real, Schedule
from pso.schema.parameters import Coefficient, at
from pso.types import Array, Uniform16

InertiaWeight = Annotated[Coefficient, Schedule(-2, 2, about="The inertia weight, w.")]
Cognitive = Annotated[Coefficient, Schedule(0, 10, about="The cognitive acceleration coefficient.")]
Social = Annotated[Coefficient, Schedule(0, 10, about="The social acceleration coefficient.")]


@dataclass(frozen=True)
class RandomFactors:
    """The factors r1 and r2, which are each U(0, 1) and may be correlated (Shen 2010, Eq. 3)."""

    correlation: Annotated[
        float, Real(-1, 1, about="The probability that r2 = r1; if negative, that r2 = 1 − r1.")
    ] = 0.0
    draws: Annotated[
        str, Enum(["per_coordinate", "per_particle"], about="How often r1 and r2 are drawn.")
    ] = "per_coordinate"

    def velocity(self, step: Step, w: float, c1: float, c2: float | Array) -> Array:
        """Draw r1 and r2, and apply the base rule. `c2` may be a column of one per particle."""
        swarm = step.swarm
        return base_velocity(w, swarm.v, swarm.x, c1, swarm.p, c2, step.g, self._draw(step))

    def _draw(self, step: Step) -> Uniform16:
        """Return r1 and r2 stacked in one array, which may have surplus columns."""
        size, dimensions = step.swarm.x.shape
        columns = dimensions if self.draws == "per_coordinate" else 1
        # Each 64-bit word gives four factors. Drawing floats would cost more than all the rest.
        r = step.rng.bit_generator.random_raw((2, size, (columns + 3) // 4)).view(np.uint16)
        if self.correlation:
            probability = abs(self.correlation)
            is_tied = probability == 1 or step.rng.random(r[0].shape) < probability
            tied = r[0] if self.correlation > 0 else -r[0]  # Unsigned, −r1 wraps to 1 − r1.
            np.copyto(r[1], tied, where=is_tied)
        return r if columns == dimensions else r[..., :1].repeat(dimensions, axis=2)


INDEPENDENT = RandomFactors()
SHARED_FACTOR = RandomFactors(correlation=1.0, draws="per_particle")


@dataclass(frozen=True)
class Inertia:
    """The base rule with an inertia weight (Shi 1998): v = w v + c1 r1 (p − x) + c2 r2 (g − x)."""

    inertia: InertiaWeight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c2: Social = 2.0
    factors: RandomFactors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        w, c1, c2 = step.now(self.inertia), step.now(self.c1), step.now(self.c2)
        return self.factors.velocity(step, w, c1, c2)


@dataclass(frozen=True)
class PassiveCongregation:
    """Adds c3 r3 (R − x), where R is the position of a random particle (He 2004, Eq. 7)."""

    base: Rule
    c3: Annotated[Coefficient, Schedule(0, 10, about="The acceleration towards a random particle.")]

    def velocity(self, step: Step) -> Array:
        v, x = self.base.velocity(step), step.swarm.x
        others = x[step.rng.integers(len(x), size=len(x))]
        return v + acceleration(step, step.now(self.c3), others)


@dataclass(frozen=True)
class Turbulence:
    """Adds rare, zero-mean noise. Eq. 11 of He 2004, as printed, drives the swarm to a bound."""

    base: Rule
    turbulence_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The probability of perturbing a velocity coordinate.")
    ] = 0.002
    turbulence_size: Annotated[
        Coefficient, Schedule(0, 1, about="The largest perturbation, in box widths.")
    ] = 0.1

    def velocity(self, step: Step) -> Array:
        v, probability = self.base.velocity(step), step.now(self.turbulence_probability)
        particles, coordinates = np.nonzero(step.rng.random(v.shape) < probability)
        limit = step.now(self.turbulence_size) * step.box.width[coordinates]
        v[particles, coordinates] += limit * step.rng.uniform(-1, 1, len(limit))
        return v


@dataclass(frozen=True)
class ReinitZeroVelocity:
    """Redraws within ±Vmax a velocity too small to move its coordinate (Shen 2010, Section 2.3)."""

    base: Rule

    def velocity(self, step: Step) -> Array:
        v, x = self.base.velocity(step), step.swarm.x
        particles, coordinates = np.nonzero(x + v == x)
        limit = step.max_velocity * step.box.width[coordinates]
        v[particles, coordinates] = limit * step.rng.uniform(-1, 1, len(limit))
        return v


@dataclass(frozen=True)
class Dispersed:
    """The base rule with a c2 for each particle: c_up − (c_up − c_low) · grade (Cai 2008).

    The paper prints Eq. 10 the other way round, which contradicts its own prose and tables.
    """

    inertia: InertiaWeight = (0.9, 0.4)
    c1: Cognitive = 2.0
    c_low: Annotated[Coefficient, Schedule(0, 10, about="The c2 of the best particle.")] = 1.0
    c_up: Annotated[Coefficient, Schedule(0, 10, about="The c2 of the worst particle.")] = 2.0
    as_printed: Annotated[
        bool, Boolean(about="Follow Eq. 10 as printed, which gives the best particle c_up.")
    ] = False
    factors: RandomFactors = INDEPENDENT

    def velocity(self, step: Step) -> Array:
        w, c1, low, up = map(step.now, (self.inertia, self.c1, self.c_low, self.c_up))
        span = (up - low) * _grade(step)[:, np.newaxis]
        return self.factors.velocity(step, w, c1, low + span if self.as_printed else up - span)


@dataclass(frozen=True)
class Constriction:
    """The constricted rule (Clerc 2002): v = χ (v + c1 r1 (p − x) + c2 r2 (g − x))."""

    c1: Cognitive = 2.05
    c2: Social = 2.05
    factors: RandomFactors = INDEPENDENT

    def __post_init__(self) -> None:
        _check_phi(c1=self.c1, c2=self.c2)

    def velocity(self, step: Step) -> Array:
        c1, c2 = step.now(self.c1), step.now(self.c2)
        return chi(c1 + c2) * self.factors.velocity(step, 1.0, c1, c2)


@dataclass(frozen=True)
class Extended:
    """Constriction with a third term, towards the ring neighbourhood best (Jin 2008, Eq. 7)."""

    c1: Cognitive = 4.1 / 3
    c2: Social = 4.1 / 3
    c3: Annotated[
        Coefficient, Schedule(0, 10, about="The acceleration towards the ring neighbourhood best.")
    ] = 4.1 / 3
    factors: RandomFactors = INDEPENDENT

    def __post_init__(self) -> None:
        _check_phi(c1=self.c1, c2=self.c2, c3=self.c3)

    def velocity(self, step: Step) -> Array:
        c1, c2, c3 = map(step.now, (self.c1, self.c2, self.c3))
        v = self.factors.velocity(step, 1.0, c1, c2)
        ring_bests = neighbourhood_bests("ring", step.swarm)
        return chi(c1 + c2 + c3) * (v + acceleration(step, c3, ring_bests))


@accelerated
def base_velocity(
    w: float, v: Array, x: Array, c1: float, p: Array, c2: float | Array, g: Array, r: Uniform16
) -> Array:
    """Return w v + c1 r1 (p − x) + c2 r2 (g − x). `g` may be one row that all particles share."""
    r1, r2 = r[..., : x.shape[1]].astype(float)
    r1 *= c1 / 2**16
    r2 *= c2 / 2**16
    r1 *= p - x
    r2 *= g - x
    total: Array = r1 + r2
    total += w * v
    return total


def acceleration(step: Step, c: float | Array, target: Array) -> Array:
    """Return the acceleration term c r (target − x), with r drawn per particle and coordinate."""
    term = step.rng.random(step.swarm.x.shape)
    term *= c
    term *= target - step.swarm.x
    return term


def chi(phi: float) -> float:
    """Return the constriction factor χ = 2 / |2 − φ − √(φ² − 4φ)|."""
    phi = max(phi, 4.0)  # Rounding can take a sum of schedules just below 4.
    return 2 / abs(2 - phi - sqrt(phi * (phi - 4)))


def _grade(step: Step) -> Array:
    """Grade the current positions from 1 for the best to 0 for the worst (Cai 2008, Eq. 9)."""
    f = ranking.fitness(step.swarm.x_scores) / 2  # Halving keeps differences from overflowing.
    best, worst = float(f.min()), float(f.max())
    return (worst - f) / (worst - best) if worst > best else np.ones_like(f)


def _check_phi(**terms: Coefficient) -> None:
    """Refuse coefficients whose sum leaves χ undefined at some time in the run."""
    # A sum of schedules is lowest at the start or end of the run, or where one levels off.
    corners = [0.0, 1.0, *(s for c in terms.values() for s in np.atleast_1d(c)[2:])]
    phi = min(sum(at(c, s) for c in terms.values()) for s in corners)
    if phi <= 4:
        message = f"{' + '.join(terms)} must stay above 4 for constriction; it reaches {phi:g}."
        raise invalid_request(f"parameters.{next(iter(terms))}", message)
