"""Describes a swarm to the compiled loop, if the loop has all of its parts."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np

from pso.accel import recipe
from pso.accel.recipe import Recipe
from pso.algorithms.swarm.landscape import CrossingOver, DistributionVector
from pso.algorithms.swarm.mutation import VelocityReset
from pso.algorithms.swarm.swarm import VELOCITY_CAP, Swarm
from pso.algorithms.swarm.topology import neighbours_of
from pso.algorithms.swarm.velocity import (
    Constriction,
    Dispersed,
    Inertia,
    PassiveCongregation,
    ReinitZeroVelocity,
)
from pso.problem.space import Box
from pso.schema.parameters import Coefficient, at_each
from pso.types import Array

_BOUNDARIES = {
    "reflect": recipe.REFLECT,
    "clamp": recipe.CLAMP,
    "redraw": recipe.REDRAW,
    "redraw_shared": recipe.REDRAW_SHARED,
}


@dataclass
class CompiledSwarm:
    """A swarm's recipe, and the schedule for each column of the loop's table of coefficients."""

    recipe: Recipe
    schedules: dict[int, Coefficient] = field(default_factory=lambda: {recipe.W: 1.0})

    @classmethod
    def of(cls, swarm: object, box: Box) -> Self | None:
        """Parts are matched by their exact class, since a subclass may do anything."""
        if type(swarm) is not Swarm or swarm.boundary not in _BOUNDARIES:
            return None
        limit, size = swarm.velocity_limit or VELOCITY_CAP, swarm.swarm_size
        if swarm.boundary == "reflect" and limit > 0.5:
            return None
        neighbours = np.empty((0, 0), np.intp)
        if swarm.topology != "global":
            neighbours = neighbours_of(swarm.topology, size, 0, size)
        limits = float(limit), float(swarm.velocity_limit or 1)
        boundary = _BOUNDARIES[swarm.boundary]
        described = cls(Recipe(box.lower, box.upper, neighbours, *limits, boundary))
        is_known = described._add_mutation(swarm.mutation) and described._add_rule(swarm.rule)
        return described if is_known else None

    def coefficients(self, progress: Array) -> Array:
        """Return a row of coefficients for each of these fractions of the budget."""
        table = np.zeros((len(progress), recipe.COEFFICIENTS))
        for column, schedule in self.schedules.items():
            table[:, column] = at_each(schedule, progress)
        if self.recipe.constriction:
            phi = np.maximum(table[:, recipe.C1] + table[:, recipe.C2], 4.0)
            table[:, recipe.CHI] = 2 / np.abs(2 - phi - np.sqrt(phi * (phi - 4)))
        return table

    def _set(self, **fields: Any) -> None:
        self.recipe = self.recipe._replace(**fields)

    def _add_mutation(self, mutation: object) -> bool:
        self._set(velocity_reset=mutation is not None)
        return mutation is None or (type(mutation) is VelocityReset and _uniform_rounds_twice())

    def _add_rule(self, rule: Any) -> bool:
        """A rule may wrap one base rule."""
        if type(rule) is PassiveCongregation:
            self._set(passive_congregation=True)
            self.schedules[recipe.C3] = rule.c3
        elif type(rule) is ReinitZeroVelocity:
            self._set(reinit_zero_velocity=True)
        elif type(rule) is CrossingOver:
            self._set(crossing_over=True)
            self.schedules[recipe.CROSSING] = rule.crossing_probability
            is_alike = all(
                getattr(rule.base, n, None) == getattr(rule, n) for n in ("c1", "c2", "factors")
            )
            if not (is_alike and rule.coin == "per_iteration" and rule.anchor == "origin"):
                return False
        else:
            return self._add_base_rule(rule)
        return self._add_base_rule(rule.base)

    def _add_base_rule(self, rule: Any) -> bool:
        if type(rule) is Inertia:
            self.schedules |= {recipe.W: rule.inertia, recipe.C2: rule.c2}
        elif type(rule) is Constriction:
            self._set(constriction=True)
            self.schedules[recipe.C2] = rule.c2
        elif type(rule) is Dispersed:
            self._set(dispersed=True, as_printed=rule.as_printed)
            self.schedules |= {
                recipe.W: rule.inertia,
                recipe.C2: rule.c_low,
                recipe.C_UP: rule.c_up,
            }
        elif type(rule) is DistributionVector and rule.anchor == "origin":
            self._set(distribution_vector=True, d_min=float(rule.d_min), d_max=float(rule.d_max))
            self.schedules[recipe.C2] = rule.c2
        else:
            return False
        self.schedules[recipe.C1], factors = rule.c1, rule.factors
        self._set(
            correlation=int(factors.correlation), per_particle=factors.draws == "per_particle"
        )
        return factors.correlation in (-1, 0, 1)


@cache
def _uniform_rounds_twice() -> bool:
    """Whether numpy's `uniform` rounds as the loop's does. A fused multiply-add would not."""
    one, other = (np.random.default_rng(0) for _ in range(2))
    return bool((one.uniform(-0.3, 0.3, 64) == -0.3 + 0.6 * other.random(64)).all())
