"""What a local search knows around its centre: the evaluated points, and where it may step.

A *step* is measured in box widths. A step z in the unit ball stands for the step `axes @ z`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask


@dataclass(frozen=True)
class Neighbourhood:
    """A valid point, and the other points that differ from it only in `variables`.

    A point's *outputs* are its objective, and then its constraints in the form g ≤ 0.
    """

    structure: ProblemStructure
    variables: Indices  # the coordinates that the search may move
    centre: Array
    outputs: Array  # the centre's
    others: Array  # the positions of the valid ones
    changes: Array  # their outputs, minus the centre's
    invalid: Array  # the positions of the invalid ones

    @classmethod
    def of(
        cls,
        row: int,
        positions: Array,
        outputs: Array,
        valid: Mask,
        variables: Indices,
        structure: ProblemStructure,
    ) -> Self:
        differs = positions != positions[row]
        is_related = differs.any(axis=1) & ~np.delete(differs, variables, axis=1).any(axis=1)
        others, invalid = is_related & valid, positions[is_related & ~valid]
        changes = outputs[others] - outputs[row]
        return cls(
            structure, variables, positions[row], outputs[row], positions[others], changes, invalid
        )

    def steps(self, positions: Array) -> Array:
        """Return the steps from the centre to one or more positions."""
        steps: Array = (positions - self.centre)[..., self.variables] / self._width
        return steps

    def in_ball(self, positions: Array, axes: Array) -> Array:
        """Return the z of one or more positions."""
        return np.asarray(np.linalg.solve(axes, self.steps(positions).T).T, float)

    def moved(self, steps: Array) -> Array:
        """Return the positions after these steps, within the bounds and on the grid."""
        positions = np.tile(self.centre, (len(steps), 1))
        box, x = self.structure.space.box, self.centre[self.variables] + steps * self._width
        lower, upper = box.lower[self.variables], box.upper[self.variables]
        # An optimum often lies on a bound, which a step may miss by a rounding error.
        error = 1e-9 * np.abs(steps).max(axis=1, keepdims=True) * self._width
        at_bounds = [x <= lower + error, x >= upper - error]
        positions[:, self.variables] = np.select(at_bounds, [lower, upper], x)
        return self.structure.snapped(positions)

    def limits(self, axes: Array) -> tuple[Array, Array]:
        """Express the bounds, the linear constraints and the walls as rows @ z ≤ slack."""
        box = self.structure.space.box
        lower, upper = self.steps(np.array([box.lower, box.upper]))
        linear, excess = self.structure.linear(self.centre, self.variables)
        walls, room = self.walls(axes)
        rows = np.vstack([-axes, axes, linear @ axes, walls])
        lengths = np.linalg.norm(rows, axis=1).clip(1e-300)
        slack = np.concatenate([-lower, upper, -excess, room])
        return rows / lengths[:, np.newaxis], slack / lengths

    def walls(self, axes: Array) -> tuple[Array, Array]:
        """Return the planes that keep z closer to the centre than to any invalid point."""
        rows = self.in_ball(self.invalid, axes)
        return rows, (rows**2).sum(axis=1) / 2

    @cached_property
    def _width(self) -> Array:
        return self.structure.space.box.width[self.variables]
