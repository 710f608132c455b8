"""The structure of a problem, for algorithms that use more than its box and a ranking.

Here a *step* moves only the continuous variables, each by a fraction of its range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pso.problem.linear.constraints import LinearConstraints
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.problem.space import Box, Space
from pso.types import Array, Indices


@dataclass(frozen=True, eq=False)
class ProblemStructure:
    space: Space
    outputs: OutputSpec
    linear_constraints: LinearConstraints | None = None
    noisy: bool = False

    @cached_property
    def reals(self) -> Indices:
        """The indices of a position's continuous coordinates."""
        return np.flatnonzero(self.space.grid_spacing(self.space.box.upper) == 0)

    @property
    def discrete(self) -> int:
        return self.space.box.dimensions - len(self.reals)

    @cached_property
    def inequalities(self) -> int:
        """The number of evaluated and linear constraints, counting an equality as two."""
        own = self.outputs.constraints + list(self.outputs.relations).count("==")
        return own + (len(self.linear_constraints.b) if self.linear_constraints else 0)

    def snapped(self, positions: Array) -> Array:
        """Round the discrete coordinates to their grid."""
        if not self.discrete:
            return positions
        exact = self.space.positions(self.space.points(positions))
        exact[:, self.reals] = positions[:, self.reals]
        return exact

    def moved(self, origin: Array, steps: Array) -> Array:
        """Return a position per step. A step within rounding error of a bound ends on it."""
        box, room = self._real_box, self.step_bounds(origin)
        reach = steps * (1 + 1e-12)
        inside = (origin[self.reals] + steps * box.width).clip(box.lower, box.upper)
        positions = np.tile(origin, (len(steps), 1))
        positions[:, self.reals] = np.where(
            reach < room.lower, box.lower, np.where(reach > room.upper, box.upper, inside)
        )
        return positions

    def steps(self, origin: Array, positions: Array) -> Array:
        steps: Array = (positions - origin)[..., self.reals] / self._real_box.width
        return steps

    def step_bounds(self, origin: Array) -> Box:
        """Return the range of the steps that stay inside the box."""
        return Box(*self.steps(origin, np.array([self.space.box.lower, self.space.box.upper])))

    def resolution(self, origin: Array) -> Array:
        """Return, for each continuous coordinate, the step to the next float."""
        return np.spacing(np.abs(origin[self.reals])) / self._real_box.width

    def objective_and_constraints(self, scores: Scores) -> Array:
        """Return a row per point: its value, then its evaluated constraints in the form g ≤ 0."""
        if scores.constraints is None:
            return scores.value[:, np.newaxis]
        sides = self.outputs.inequalities(scores.constraints)
        return np.ascontiguousarray(np.column_stack([scores.value, sides]))

    def linear(self, origin: Array) -> tuple[Array, Array]:
        """Express the linear constraints around a position as rows @ step + excess ≤ 0."""
        if not (constraints := self.linear_constraints):
            return np.empty((0, len(self.reals))), np.empty(0)
        (point,) = self.space.points(origin[np.newaxis])
        rows = (constraints.a * self.space.derivatives(point))[:, self.space.free][:, self.reals]
        # A little slack keeps the two sides of an equality from contradicting each other.
        excess = constraints.excess(point) - 1e-13 * constraints.scale(point)
        return rows * self._real_box.width, excess

    @cached_property
    def _real_box(self) -> Box:
        return Box(self.space.box.lower[self.reals], self.space.box.upper[self.reals])
