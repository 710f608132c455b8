"""Rules that pull a particle to each of its informants, not only to the best of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from pso import ranking
from pso.parameters import Coefficient
from pso.request.fields import Flag, Schedule
from pso.swarm.constriction import chi
from pso.swarm.pulls import Weight, pull
from pso.swarm.step import Step
from pso.swarm.topology import blocks
from pso.types import Array, Indices


class Informed(ABC):
    """A rule whose step costs particles × informants × variables, which a swarm has to bound."""

    @abstractmethod
    def velocity(self, step: Step) -> Array: ...


@dataclass(frozen=True)
class FullyInformed(Informed):
    """v = χ (v + Σ φk · Σ ak φk (pk − x) / Σ ak φk), over the K informants.

    φk is U(0, φ / K) per coordinate, and ak is 1 / (informant k's rank among them).
    """

    phi: Annotated[Coefficient, Schedule(4.01, 10, about="All informants' pull together.")] = 4.1
    include_self: Annotated[bool, Flag(about="Count a particle among its own informants.")] = False

    def velocity(self, step: Step) -> Array:
        swarm, phi = step.swarm, step.now(self.phi)
        merit, v = ranking.merit(swarm.p_scores), swarm.v.copy()
        for rows, informants in blocks(step.topology, swarm):
            others = informants if self.include_self else informants[:, 1:]
            gaps = _gaps(step, rows, others)
            # 1 − r is never 0, so neither is the sum that is divided by.
            shares = (1 - step.rng.random(gaps.shape)) * (phi / others.shape[1])
            weights = shares / ranking.places(merit[others])[..., np.newaxis]
            v[rows] += shares.sum(axis=1) * (weights * gaps).sum(axis=1) / weights.sum(axis=1)
        return chi(phi) * v


@dataclass(frozen=True)
class Adaptive(Informed):
    """Hossen's Section III-D: v = w v + r (p − x) / rank(i) + clip(social, ±m).

    social is Σ rk (pk − x) / rank(k), over the informants whose best beats where i is now.
    Ranks are by current value, and m grows with rank(i): the worst particle may move most.
    """

    inertia: Weight = (0.9, 0.4)
    social_limit: Annotated[
        Coefficient,
        Schedule(0, 10, about="The worst particle's m, as a share of the box's width."),
    ] = 0.1

    def velocity(self, step: Step) -> Array:
        swarm = step.swarm
        rank = ranking.places(ranking.merit(swarm.x_scores))
        own = pull(step, 1 / rank[:, np.newaxis], swarm.p)
        m = np.outer(step.now(self.social_limit) * rank / len(rank), step.box.width)
        social: Array = _social(step, rank).clip(-m, m)
        return step.now(self.inertia) * swarm.v + own + social


def _social(step: Step, rank: Array) -> Array:
    swarm, social = step.swarm, np.empty_like(step.swarm.x)
    for rows, informants in blocks(step.topology, swarm):
        themselves = informants[:, :1]
        ahead = ranking.better(swarm.p_scores.take(informants), swarm.x_scores.take(themselves))
        terms = _gaps(step, rows, informants)
        terms *= step.rng.random(terms.shape)
        social[rows] = np.einsum("ik,ikd->id", ahead / rank[informants], terms)
    return social


def _gaps(step: Step, rows: slice, informants: Indices) -> Array:
    """pk − x, by particle, informant and coordinate."""
    gaps = step.swarm.p[informants]
    gaps -= step.swarm.x[rows, np.newaxis]
    return gaps
