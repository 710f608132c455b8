"""What a request says of its problem, for algorithms that use more than the box and a ranking.

A *step* moves the real variables alone, each in shares of its width.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pso.box import Box
from pso.evaluation import Scores
from pso.linear.system import System
from pso.outputs import Outputs
from pso.space import Space
from pso.types import Array, Indices


@dataclass(frozen=True, eq=False)
class Shape:
    space: Space
    outputs: Outputs
    system: System | None = None
    noisy: bool = False

    @cached_property
    def reals(self) -> Indices:
        """The coordinates of a position that do not move in steps."""
        return np.flatnonzero(self.space.gaps(self.space.box.upper) == 0)

    @property
    def stepped(self) -> int:
        return self.space.box.dimensions - len(self.reals)

    @cached_property
    def inequalities(self) -> int:
        """The evaluator's and the linear ones together. An equality counts as two."""
        own = self.outputs.constraints + list(self.outputs.relations).count("==")
        return own + (len(self.system.b) if self.system else 0)

    def snapped(self, positions: Array) -> Array:
        """With the stepped variables exactly on their steps."""
        if not self.stepped:
            return positions
        exact = self.space.positions(self.space.points(positions))
        exact[:, self.reals] = positions[:, self.reals]
        return exact

    def moved(self, origin: Array, steps: Array) -> Array:
        """A position for each step. One that reaches a wall, but for rounding, ends on it."""
        box, room = self._box, self.room(origin)
        reach = steps * (1 + 1e-12)
        inside = (origin[self.reals] + steps * box.width).clip(box.lower, box.upper)
        positions = np.tile(origin, (len(steps), 1))
        positions[:, self.reals] = np.where(
            reach < room.lower, box.lower, np.where(reach > room.upper, box.upper, inside)
        )
        return positions

    def steps(self, origin: Array, positions: Array) -> Array:
        steps: Array = (positions - origin)[..., self.reals] / self._box.width
        return steps

    def room(self, origin: Array) -> Box:
        """The steps that stay inside the box."""
        return Box(*self.steps(origin, np.array([self.space.box.lower, self.space.box.upper])))

    def resolution(self, origin: Array) -> Array:
        """For each real, the step to the next float."""
        return np.spacing(np.abs(origin[self.reals])) / self._box.width

    def levels(self, scores: Scores) -> Array:
        """A row per point: its value, then the evaluator's constraints as numbers to keep ≤ 0."""
        if scores.constraints is None:
            return scores.value[:, np.newaxis]
        sides = self.outputs.inequalities(scores.constraints)
        return np.ascontiguousarray(np.column_stack([scores.value, sides]))

    def linear(self, origin: Array) -> tuple[Array, Array]:
        """The linear constraints about a position, as rows @ step + excess ≤ 0."""
        if not self.system:
            return np.empty((0, len(self.reals))), np.empty(0)
        (point,) = self.space.points(origin[np.newaxis])
        rows = (self.system.a * self.space.stretch(point))[:, self.space.free][:, self.reals]
        # With some slack, the two sides of an equality never contradict each other.
        excess = self.system.excess(point) - 1e-13 * self.system.scale(point)
        return rows * self._box.width, excess

    @cached_property
    def _box(self) -> Box:
        return Box(self.space.box.lower[self.reals], self.space.box.upper[self.reals])
