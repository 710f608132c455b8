"""The variables that a local search moves, and the steps that it takes in them.

A *step* has an entry for each of these variables, in widths of the search region.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pso.problem.space import Box
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices


@dataclass(frozen=True)
class Subspace:
    """Converts between positions and steps, and expresses bounds and constraints in steps."""

    structure: ProblemStructure
    variables: Indices

    def steps(self, origin: Array, positions: Array) -> Array:
        """Return the steps from `origin` to one or more positions."""
        positions = self.structure.space.box.centred(origin).wrapped(positions)
        steps: Array = (positions - origin)[..., self.variables] / self._unit
        return steps

    def moved(self, origin: Array, steps: Array) -> Array:
        """Return the position after each step, within the bounds and on the grid."""
        (lower, upper), x = self._bounds(origin), origin[self.variables] + steps * self._unit
        # An optimum often lies on a bound, which a step may miss by a rounding error.
        error = 1e-9 * np.abs(steps).max(axis=1, keepdims=True) * self._unit
        positions = np.tile(origin, (len(steps), 1))
        x = np.where(x <= lower + error, lower, np.where(x >= upper - error, upper, x))
        positions[:, self.variables] = x
        return self.structure.snapped(positions)

    def room(self, origin: Array) -> Box:
        """Return the range of the steps that stay within the bounds."""
        return Box(*(self._bounds(origin) - origin[self.variables]) / self._unit)

    def float_spacing(self, origin: Array) -> Array:
        """Return each variable's step to the next float."""
        return np.spacing(np.abs(origin[self.variables])) / self._unit

    def grid_spacing(self, origin: Array) -> Array:
        """Return each variable's step to the next grid value, which is 0 for a continuous one."""
        if not self.structure.discrete:
            return np.zeros(len(self.variables))
        return self.structure.space.grid_spacing(origin)[self.variables] / self._unit

    def linear(self, origin: Array) -> tuple[Array, Array]:
        """Express the linear constraints around a position as rows @ step + excess ≤ 0."""
        space = self.structure.space
        if not (constraints := self.structure.linear_constraints):
            return np.empty((0, len(self.variables))), np.empty(0)
        (point,) = space.points(origin[np.newaxis])
        rows = (constraints.a * space.derivatives(point))[:, space.free][:, self.variables]
        # A little slack keeps the two sides of an equality from contradicting each other.
        excess = constraints.excess(point) - 1e-13 * constraints.scale(point)
        return rows * self._unit, excess

    def limits(self, origin: Array) -> tuple[Array, Array]:
        """Express the bounds and the linear constraints as rows @ step ≤ slack."""
        room, (linear, excess), axes = (
            self.room(origin),
            self.linear(origin),
            np.eye(len(self._unit)),
        )
        return np.vstack([-axes, axes, linear]), np.concatenate([-room.lower, room.upper, -excess])

    @cached_property
    def _unit(self) -> Array:
        return self.structure.region.width[self.variables]

    def _bounds(self, origin: Array) -> Array:
        """A periodic variable may move by up to half a period, either way."""
        box, bounds = self.structure.space.box.centred(origin), self.structure.extremes
        if box.periodic is not None:
            bounds = np.where(box.periodic, [box.lower, box.upper], bounds)
        return bounds[:, self.variables]
