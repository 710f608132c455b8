"""Disturbances applied after the bests are updated, to keep a swarm from settling too soon."""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np

from pso import ranking
from pso.parameters import Coefficient
from pso.request.fields import Schedule
from pso.swarm.step import Step
from pso.types import Mask


class Mutation(Protocol):
    def apply(self, step: Step, improved: Mask) -> None:
        """`improved` marks the particles that have just replaced their p."""


@dataclass(frozen=True)
class Kick:
    """Cai's Eq. 11: one coordinate of one particle's velocity becomes U(−W/4, W/4)."""

    def apply(self, step: Step, improved: Mask) -> None:
        cell = _, coordinate = step.any_cell()
        reach = step.box.width[coordinate] / 4
        step.swarm.v[cell] = step.rng.uniform(-reach, reach)


@dataclass(frozen=True)
class Nudge:
    """If the swarm's best stood still, one coordinate of one velocity may gain a random amount."""

    mutation_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The chance of a mutation when the best stands still.")
    ] = 0.4
    mutation_size: Annotated[
        Coefficient, Schedule(0, 10, about="The largest mutation, as a share of the top speed.")
    ] = (1.0, 0.1)

    def apply(self, step: Step, improved: Mask) -> None:
        merit = ranking.merit(step.swarm.p_scores)
        gained = merit[improved].min(initial=np.inf) < merit[~improved].min(initial=np.inf)
        if not gained and step.rng.random() < step.now(self.mutation_probability):
            cell = _, coordinate = step.any_cell()
            reach = step.now(self.mutation_size) * step.top_speed * step.box.width[coordinate]
            step.swarm.v[cell] += step.rng.uniform(-reach, reach)
