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
from pso.types import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class ProblemStructure:
    space: Space
    outputs: OutputSpec
    linear_constraints: LinearConstraints | None = None
    noisy: bool = False
    reference: Array | None = None  # the user's reference point for a front, as values to minimize

    @cached_property
    def reals(self) -> Indices:
        """The indices of a position's continuous coordinates."""
        return np.flatnonzero(self.space.grid_spacing(self.space.box.upper) == 0)

    @property
    def discrete(self) -> int:
        return self.space.box.dimensions - len(self.reals)

    @cached_property
    def unordered(self) -> Mask:
        """Marks the coordinates whose order means nothing."""
        return self.space.unordered[self.space.free]

    @cached_property
    def is_switch(self) -> Mask:
        """Marks the coordinates that select among alternatives: unordered ones, and parents."""
        return self.unordered | self.space.parents[self.space.free]

    def active(self, positions: Array) -> Mask:
        """Mark the coordinates whose conditions hold."""
        if not self.space.conditional.any():
            return np.ones(positions.shape, bool)
        return self.space.active(self.space.points(positions))[:, self.space.free]

    @cached_property
    def inequalities(self) -> int:
        """The number of evaluated and linear constraints, counting an equality as two."""
        own = self.outputs.constraints + list(self.outputs.relations).count("==")
        return own + (len(self.linear_constraints.b) if self.linear_constraints else 0)

    def snapped(self, positions: Array) -> Array:
        """Round the discrete coordinates to their grid, and move inactive ones to the middle."""
        if not (self.discrete or self.space.conditional.any()):
            return positions
        exact = self.space.positions(self.space.points(positions))
        exact[:, self.reals] = np.where(self.active(positions), positions, exact)[:, self.reals]
        return exact

    def allows(self, positions: Array) -> Mask:
        """Mark the positions that meet the linear constraints, or need only a negligible repair."""
        if not (constraints := self.linear_constraints):
            return np.ones(len(positions), bool)
        violated = constraints.violated(self.space.points(positions), 1e3 * constraints.rounding)
        allowed: Mask = ~np.logical_or.reduce(violated, axis=1)
        return allowed

    def towards(self, origins: Array, targets: Array) -> Array:
        """Go from each origin towards its target, as far as the linear constraints allow."""
        if not (constraints := self.linear_constraints):
            return self.snapped(targets)
        space = self.space
        starts, ends = space.points(origins), space.unconditional_points(targets)
        points = space.nearest(constraints.furthest(starts, ends, space.bounds))
        # Rounding to the grid may have violated a constraint.
        is_feasible = constraints.satisfied(points)[:, np.newaxis]
        return np.where(
            is_feasible & (points != starts).any(axis=1, keepdims=True),
            space.positions(points),
            origins,
        )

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
        """Return a row per point: its values, then its evaluated constraints in the form g ≤ 0."""
        if scores.constraints is None:
            return scores.value.reshape(len(scores.value), self.outputs.objectives)
        sides = self.outputs.inequalities(scores.constraints)
        return np.ascontiguousarray(np.column_stack([scores.value, sides]))

    def linear(self, origin: Array, moving: Indices | None = None) -> tuple[Array, Array]:
        """Express the linear constraints around a position as rows @ step + excess ≤ 0.

        The step has the coordinates `moving`, which by default are the continuous ones.
        """
        moving = self.reals if moving is None else moving
        if not (constraints := self.linear_constraints):
            return np.empty((0, len(moving))), np.empty(0)
        (point,) = self.space.points(origin[np.newaxis])
        rows = (constraints.a * self.space.derivatives(point))[:, self.space.free][:, moving]
        # A little slack keeps the two sides of an equality from contradicting each other.
        excess = constraints.excess(point) - 1e-13 * constraints.scale(point)
        return rows * self.space.box.width[moving], excess

    @cached_property
    def _real_box(self) -> Box:
        return Box(self.space.box.lower[self.reals], self.space.box.upper[self.reals])
