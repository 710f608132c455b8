"""The local model that a quasi-Newton descent steers by: slopes, curvature and multipliers."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Self

import numpy as np

from pso.checkpoint import stored
from pso.local import curvature
from pso.local.curvature import Dense, Recent
from pso.local.line_search import LineSearch
from pso.local.subproblem import Limits
from pso.shape import Shape
from pso.types import Array

FIRST_STEP = 0.1  # in box widths, for each variable


@stored("lagrangian")
@dataclass
class Lagrangian:
    position: Array
    levels: Array
    slopes: Array  # a row per level
    curvature: Dense | Recent
    multipliers: Array
    penalties: Array  # of each constraint's excess in the merit; always above its multiplier

    @classmethod
    def at(cls, position: Array, levels: Array, slopes: Array) -> Self:
        count, none = slopes.shape[1], np.zeros(len(levels) - 1)
        bend = float(np.linalg.norm(slopes[0]) or 1) / (FIRST_STEP * sqrt(count))
        return cls(position, levels, slopes, curvature.unknown(count, bend), none, none)

    def move(self, position: Array, levels: Array, slopes: Array, shape: Shape) -> None:
        change = np.append(1, self.multipliers) @ (slopes - self.slopes)
        step = shape.steps(self.position, position)
        self.curvature.learn(step, change, damped=bool(self.multipliers.any()))
        self.position, self.levels, self.slopes = position, levels, slopes

    def aim(self, units: Array, shape: Shape) -> LineSearch | None:
        """Towards the model's lowest feasible point."""
        # Steps aim a little inside the constraints, so that rounding leaves them feasible.
        margins = np.abs(self.slopes[1:]) @ (100 * shape.resolution(self.position) + 1e-15)
        limits = self._limits(self.levels[1:] + margins, shape)
        if found := self.curvature.step(self.slopes[0], limits):
            self.multipliers = fresh = found.multipliers[: len(self.penalties)]
            self.penalties = np.maximum(2 * fresh, (self.penalties + fresh) / 2)
            weights = np.append(1, self.penalties)
        elif found := self.curvature.step(0 * self.slopes[0], limits, elastic=True):
            # The constraints cannot all be met from here, so only their excess counts.
            weights = np.append(0, units[1:] / units[1:].max(initial=0))
        else:
            return None
        longest = 1.0 if found.multipliers.any() else inf
        line = LineSearch(found.step, 0 * found.step, weights, margins, longest)
        expected = self.levels + self.slopes @ found.step
        line.slope = float(line.merits(expected) - line.merits(self.levels))
        return line

    def bend(self, line: LineSearch, reached: Array, shape: Shape) -> bool:
        """Correct a step that curved constraints have spoilt, by the error that it showed."""
        if not (self.multipliers.any() and line.weights[0] and np.isfinite(reached).all()):
            return False
        limits = self._limits((reached - self.slopes @ line.step)[1:] + line.margins, shape)
        found = self.curvature.step(self.slopes[0], limits)
        if not found or not 0 < np.linalg.norm(found.step - line.step) < np.linalg.norm(line.step):
            return False
        line.bend, line.trials = found.step - line.step, []
        return True

    def blur(self, precision: float, shape: Shape) -> float:
        """How uncertain the merit is, from the rounding of the value and of the position."""
        slopes = np.append(1, self.multipliers) @ np.abs(self.slopes)
        return float(precision * abs(self.levels[0]) + slopes @ shape.resolution(self.position))

    def _limits(self, excess: Array, shape: Shape) -> Limits:
        """The evaluator's constraints at this excess, the linear ones, and the walls."""
        linear_rows, linear_excess = shape.linear(self.position)
        return Limits(
            np.vstack([self.slopes[1:], linear_rows]),
            np.concatenate([excess, linear_excess]),
            shape.room(self.position),
        )
