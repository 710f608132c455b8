"""The local model of the quasi-Newton method, and the step that it recommends.

A point's *outputs* are its objective value followed by its constraints, in the form g(x) ≤ 0.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Self

import numpy as np

from pso.algorithms.local import hessian
from pso.algorithms.local.hessian import Bfgs, LBfgs
from pso.algorithms.local.line_search import LineSearch
from pso.algorithms.local.qp import QpConstraints
from pso.checkpoint import restartable
from pso.problem.subspace import Subspace
from pso.types import Array

FIRST_STEP = 0.1  # the length of the first step, in widths of the search region, for each variable


@restartable
@dataclass
class Lagrangian:
    """A quadratic approximation of the Lagrangian, with linearized constraints."""

    position: Array
    outputs: Array
    jacobian: Array  # one row per output, so the first row is the objective's gradient
    hessian: Bfgs | LBfgs
    multipliers: Array
    penalties: Array  # each constraint's weight in the merit function; always above its multiplier

    @classmethod
    def at(cls, position: Array, outputs: Array, jacobian: Array) -> Self:
        n, zeros = jacobian.shape[1], np.zeros(len(outputs) - 1)
        curvature = float(np.linalg.norm(jacobian[0]) or 1) / (FIRST_STEP * sqrt(n))
        return cls(position, outputs, jacobian, hessian.initial(n, curvature), zeros, zeros)

    def move(self, x: Array, outputs: Array, jacobian: Array, subspace: Subspace) -> None:
        change = np.append(1, self.multipliers) @ (jacobian - self.jacobian)
        step = subspace.steps(self.position, x)
        if step.any() and jacobian.any():
            self.hessian.update(step, change, damped=bool(self.multipliers.any()))
        self.position, self.outputs, self.jacobian = x, outputs, jacobian

    def search_direction(self, units: Array, noise: Array, subspace: Subspace) -> LineSearch | None:
        """Solve the QP subproblem, and return a line search towards its solution."""
        # Steps aim a little inside the constraints, so that rounding leaves them feasible.
        margins = np.abs(self.jacobian[1:]) @ (100 * subspace.float_spacing(self.position) + 1e-15)
        margins += 3 * noise[1:]
        constraints = self._constraints(self.outputs[1:] + margins, subspace)
        if found := self.hessian.step(self.jacobian[0], constraints):
            self.multipliers = found.multipliers[: len(self.penalties)]
            average = (self.penalties + self.multipliers) / 2
            self.penalties = np.maximum(2 * self.multipliers, average)
            weights = np.append(1, self.penalties)
        elif found := self.hessian.step(0 * self.jacobian[0], constraints, elastic=True):
            # The linearized constraints are infeasible, so this step only reduces the violation.
            weights = np.append(0, units[1:] / units[1:].max(initial=0))
        else:
            return None
        longest = 1.0 if found.multipliers.any() else inf
        line = LineSearch(found.step, 0 * found.step, weights, margins, longest)
        predicted = self.outputs + self.jacobian @ found.step
        line.slope = float(line.merits(predicted) - line.merits(self.outputs))
        return line

    def second_order_correction(self, line: LineSearch, reached: Array, subspace: Subspace) -> bool:
        """Try to correct `line` for the constraints' curvature, from the outputs it `reached`."""
        if not (self.multipliers.any() and line.weights[0] and np.isfinite(reached).all()):
            return False
        excess = (reached - self.jacobian @ line.step)[1:] + line.margins
        found = self.hessian.step(self.jacobian[0], self._constraints(excess, subspace))
        if not found or not 0 < np.linalg.norm(found.step - line.step) < np.linalg.norm(line.step):
            return False
        line.correction, line.trials = found.step - line.step, []
        return True

    def noise_level(self, noise: Array, subspace: Subspace) -> float:
        """Estimate the merit function's error, from the noise and the position's rounding."""
        from_position = np.abs(self.jacobian) @ subspace.float_spacing(self.position)
        return float(np.append(1, self.multipliers) @ (noise + from_position))

    def resolution(self, noise: Array) -> float:
        """Return the length of a step below which noise hides the change in some constraint."""
        slopes = np.linalg.norm(self.jacobian[1:], axis=1)
        return float((noise[1:][slopes > 0] / slopes[slopes > 0]).max(initial=0))

    def measure_curvature(self, steps: Array, second_differences: Array, noise: float) -> bool:
        """Correct the Hessian along these steps. Return whether it had been far too large."""
        if not (len(steps) and isinstance(self.hessian, Bfgs)):
            return False
        curvatures = second_differences @ np.append(1, self.multipliers)
        return self.hessian.rescale(steps, np.maximum(curvatures, 3 * noise)) < 0.3

    def _constraints(self, excess: Array, subspace: Subspace) -> QpConstraints:
        """Combine the evaluator's constraints at `excess`, the linear ones, and the bounds."""
        linear_rows, linear_excess = subspace.linear(self.position)
        rows, room = np.vstack([self.jacobian[1:], linear_rows]), subspace.room(self.position)
        return QpConstraints(rows, np.concatenate([excess, linear_excess]), room)
