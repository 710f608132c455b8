"""Velocity rules that attract a particle to all its neighbours, not only to the best of them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso.algorithms.swarm.state import Step
from pso.algorithms.swarm.topology import blocks
from pso.algorithms.swarm.velocity import InertiaWeight, acceleration, chi
from pso.problem import ranking
from pso.schema.fields import Boolean, Schedule
from pso.schema.parameters import Coefficient
from pso.types import Array, Indices


@dataclass(frozen=True)
class FullyInformed:
    """FIPS (Mendes 2004): v = χ (v + Σ φk · Σ ak φk (pk − x) / Σ ak φk), over the K neighbours.

    φk is U(0, φ / K) per coordinate, and ak is 1 / (the rank of neighbour k among the K).
    """

    phi: Annotated[
        Coefficient, Schedule(4.01, 10, about="The sum of all acceleration coefficients, φ.")
    ] = 4.1
    include_self: Annotated[bool, Boolean(about="Count a particle as its own neighbour.")] = False

    def velocity(self, step: Step) -> Array:
        swarm, phi = step.swarm, step.now(self.phi)
        fitness, v = ranking.fitness(swarm.p_scores), swarm.v.copy()
        for rows, neighbourhoods in blocks(step.topology, swarm):
            neighbours = neighbourhoods if self.include_self else neighbourhoods[:, 1:]
            offsets = _offsets(step, rows, neighbours)
            # 1 − r is never 0, so the sum of the weights is safe to divide by.
            phi_k = (1 - step.rng.random(offsets.shape)) * (phi / neighbours.shape[1])
            weights = phi_k / ranking.ranks(fitness[neighbours])[..., np.newaxis]
            v[rows] += phi_k.sum(axis=1) * (weights * offsets).sum(axis=1) / weights.sum(axis=1)
        return chi(phi) * v


@dataclass(frozen=True)
class Adaptive:
    """APSO (Hossen, Section III-D): v = w v + r (p − x) / rank(i) + clip(social, ±m).

    The social term is Σ rk (pk − x) / rank(k), over the neighbours whose personal best is better
    than particle i's position. Ranks are by current value, and the limit m grows with rank(i).
    """

    inertia: InertiaWeight = (0.9, 0.4)
    social_limit: Annotated[
        Coefficient,
        Schedule(0, 10, about="The limit on the worst particle's social term, in box widths."),
    ] = 0.1

    def velocity(self, step: Step) -> Array:
        rank = ranking.ranks(ranking.fitness(step.swarm.x_scores))
        cognitive = acceleration(step, 1 / rank[:, np.newaxis], step.swarm.p)
        m = np.outer(step.now(self.social_limit) * rank / len(rank), step.box.width)
        social: Array = _social_term(step, rank).clip(-m, m)
        return step.now(self.inertia) * step.swarm.v + cognitive + social


def _social_term(step: Step, rank: Array) -> Array:
    swarm, social = step.swarm, np.empty_like(step.swarm.x)
    for rows, neighbours in blocks(step.topology, swarm):
        own_scores = swarm.x_scores.take(neighbours[:, :1])
        is_better = ranking.better(swarm.p_scores.take(neighbours), own_scores)
        terms = _offsets(step, rows, neighbours)
        terms *= step.rng.random(terms.shape)
        social[rows] = np.einsum("ik,ikd->id", is_better / rank[neighbours], terms)
    return social


def _offsets(step: Step, rows: slice, neighbours: Indices) -> Array:
    """Return pk − x, indexed by particle, neighbour and coordinate."""
    offsets = step.swarm.p[neighbours]
    offsets -= step.swarm.x[rows, np.newaxis]
    return offsets
