"""Velocity mutations, which counter premature convergence. They follow the update of the bests."""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np

from pso.algorithms.swarm.state import Step
from pso.problem import ranking
from pso.schema.fields import Schedule
from pso.schema.parameters import Coefficient
from pso.types import Mask


class Mutation(Protocol):
    """The interface of a mutation, which a swarm applies before it moves."""

    def apply(self, step: Step, improved: Mask) -> None:
        """Change velocities in place. `improved` marks the particles with a new personal best."""


@dataclass(frozen=True)
class VelocityReset:
    """Redraws one coordinate of one velocity within ± a quarter of the width (Cai 2008, Eq. 11)."""

    def apply(self, step: Step, improved: Mask) -> None:
        particle, coordinate = step.random_coordinate()
        limit = step.box.width[coordinate] / 4
        step.swarm.v[particle, coordinate] = step.rng.uniform(-limit, limit)


@dataclass(frozen=True)
class StagnationMutation:
    """May perturb one coordinate of one velocity when the global best has not improved."""

    mutation_probability: Annotated[
        Coefficient, Schedule(0, 1, about="The probability of a mutation when the best stagnates.")
    ] = 0.4
    mutation_size: Annotated[
        Coefficient, Schedule(0, 10, about="The largest mutation, in maximum velocities.")
    ] = (1.0, 0.1)

    def apply(self, step: Step, improved: Mask) -> None:
        fitness = ranking.fitness(step.swarm.p_scores)
        is_new_best = fitness[improved].min(initial=np.inf) < fitness[~improved].min(initial=np.inf)
        if not is_new_best and step.rng.random() < step.now(self.mutation_probability):
            particle, coordinate = step.random_coordinate()
            limit = step.now(self.mutation_size) * step.max_velocity * step.box.width[coordinate]
            step.swarm.v[particle, coordinate] += step.rng.uniform(-limit, limit)
