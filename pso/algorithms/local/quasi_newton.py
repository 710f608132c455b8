"""BFGS on finite-difference gradients, and sequential quadratic programming with constraints.

A point's *outputs* are its objective value followed by its constraints, in the form g(x) ≤ 0.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy, cannot_beat_incumbent, max_batch_size
from pso.algorithms.local import hessian
from pso.algorithms.local.finite_differences import FiniteDifferences
from pso.algorithms.local.hessian import Bfgs, LBfgs
from pso.algorithms.local.line_search import LineSearch, LineSearchTrial
from pso.algorithms.local.qp import QpConstraints
from pso.checkpoint import stored
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array

MAX_JACOBIAN_SIZE = 500_000  # variables × outputs
FIRST_STEP, FIRST_DIFFERENCE_STEP = 0.1, 1e-8  # in box widths, for each variable
# A line search goes on while a trial gains this fraction of what a gradient gains per evaluation.
MIN_GAIN_RATIO = 0.05
# A step is poor if it achieves less than this fraction of the predicted decrease.
MIN_DECREASE_RATIO = 0.01
MAX_POOR_STEPS = 8  # this many in a row mean that the search has met a discontinuity


@stored("lagrangian")
@dataclass
class Lagrangian:
    """The local model: a quadratic approximation of the Lagrangian, with linearized constraints."""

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

    def move(self, x: Array, outputs: Array, jacobian: Array, structure: ProblemStructure) -> None:
        change = np.append(1, self.multipliers) @ (jacobian - self.jacobian)
        step = structure.steps(self.position, x)
        self.hessian.update(step, change, damped=bool(self.multipliers.any()))
        self.position, self.outputs, self.jacobian = x, outputs, jacobian

    def search_direction(self, units: Array, structure: ProblemStructure) -> LineSearch | None:
        """Solve the QP subproblem, and return a line search towards its solution."""
        # Steps aim a little inside the constraints, so that rounding leaves them feasible.
        margins = np.abs(self.jacobian[1:]) @ (100 * structure.resolution(self.position) + 1e-15)
        constraints = self._constraints(self.outputs[1:] + margins, structure)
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

    def second_order_correction(
        self, line: LineSearch, reached: Array, structure: ProblemStructure
    ) -> bool:
        """Try to correct `line` for the constraints' curvature, from the outputs it `reached`."""
        if not (self.multipliers.any() and line.weights[0] and np.isfinite(reached).all()):
            return False
        excess = (reached - self.jacobian @ line.step)[1:] + line.margins
        found = self.hessian.step(self.jacobian[0], self._constraints(excess, structure))
        if not found or not 0 < np.linalg.norm(found.step - line.step) < np.linalg.norm(line.step):
            return False
        line.correction, line.trials = found.step - line.step, []
        return True

    def noise_level(self, precision: float, structure: ProblemStructure) -> float:
        """Estimate the merit function's error from the rounding of the value and the position."""
        sensitivity = np.append(1, self.multipliers) @ np.abs(self.jacobian)
        from_position = sensitivity @ structure.resolution(self.position)
        return float(precision * abs(self.outputs[0]) + from_position)

    def _constraints(self, excess: Array, structure: ProblemStructure) -> QpConstraints:
        """Combine the evaluator's constraints at `excess`, the linear ones, and the bounds."""
        linear_rows, linear_excess = structure.linear(self.position)
        rows, room = (
            np.vstack([self.jacobian[1:], linear_rows]),
            structure.step_bounds(self.position),
        )
        return QpConstraints(rows, np.concatenate([excess, linear_excess]), room)


@stored("quasi_newton")
@dataclass
class QuasiNewton(Strategy):
    """Alternates gradient estimates and line searches in the real variables, from a valid point."""

    phase = "quasi_newton"

    position: Array
    outputs: Array  # the outputs at `position`, divided by `units`
    units: Array  # powers of two, so that the objective's scale does not affect the search
    precision: float  # the relative error of the objective
    min_batch: int
    substep: FiniteDifferences | LineSearch  # whichever proposed the pending batch
    model: Lagrangian | None = None
    gains: list[float] = field(default_factory=list)  # the decreases of the last three steps
    poor_steps: int = 0
    converged: bool = False  # true if it converged or cannot beat the incumbent; false if stalled

    @staticmethod
    def suits(structure: ProblemStructure) -> bool:
        return 0 < len(structure.reals) * (1 + structure.inequalities) <= MAX_JACOBIAN_SIZE

    @classmethod
    def at(cls, start: Incumbent, precision: float, min_batch: int, context: Context) -> Self:
        structure, (position,) = context.structure, start.points
        (outputs,) = structure.objective_and_constraints(start.scores)
        units = np.ldexp(0.5, np.frexp(outputs)[1])
        length = max(FIRST_DIFFERENCE_STEP, sqrt(precision) / 10)
        lengths = np.maximum(length, _shortest_steps(position, structure))
        plan = np.diag(lengths) if len(lengths) <= hessian.MAX_DENSE else lengths
        differences = FiniteDifferences.of(plan, len(outputs), position, structure)
        x = structure.moved(position, differences.propose(max_batch_size(context, min_batch)))
        return cls(x, position, outputs / units, units, precision, min_batch, differences)

    def tell(self, scores: Scores, context: Context) -> None:
        # A step that is not finite, or a matrix that is singular, ends the search.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            outputs = context.structure.objective_and_constraints(scores) / self.units
            if isinstance(self.substep, FiniteDifferences):
                steps = self._differentiate(self.substep, outputs, context)
            else:
                steps = self._search(self.substep, outputs, context)
            if steps is not None and np.isfinite(steps).all():
                self.x = context.structure.moved(self.position, steps)
                return
        self.end()

    def _differentiate(
        self, differences: FiniteDifferences, outputs: Array, context: Context
    ) -> Array | None:
        """Take a batch of finite differences, and return the next steps, or None to end."""
        structure = context.structure
        if not differences.record(structure.steps(self.position, self.x), outputs - self.outputs):
            return None
        if len(differences.pending):
            return differences.propose(max_batch_size(context, self.min_batch))
        if self.model:
            self.model.move(self.position, self.outputs, differences.jacobian(), structure)
        else:
            self.model = Lagrangian.at(self.position, self.outputs, differences.jacobian())
        if not (line := self.model.search_direction(self.units, structure)):
            return None
        self.substep = line
        self.converged = -line.slope <= self.model.noise_level(self.precision, structure)
        return None if self.converged else line.propose(1, self.min_batch)

    def _search(self, line: LineSearch, outputs: Array, context: Context) -> Array | None:
        """Take a batch of line search trials, and return the next steps, or None to end."""
        structure, model = context.structure, self.model
        assert model
        line.record(self.x, outputs, self.outputs)
        first_try_failed = line.rounds == 1 and not line.best
        if first_try_failed and model.second_order_correction(line, outputs[0], structure):
            return line.propose(1, self.min_batch)
        if length := line.next_length(min_gain=MIN_GAIN_RATIO / len(line.step)):
            steps = line.propose(length, self.min_batch)
            known = [self.position, *(trial.position for trial in line.trials)]
            if not (structure.moved(self.position, steps[:1]) == known).all(axis=1).any():
                return steps
        if not line.best:
            self.converged = -line.slope <= 1e4 * model.noise_level(self.precision, structure)
            return None
        is_poor = line.best.change > MIN_DECREASE_RATIO * line.slope
        self.poor_steps = self.poor_steps + 1 if is_poor else 0
        return self._accept(line.best, model, context) if self.poor_steps < MAX_POOR_STEPS else None

    def _accept(self, trial: LineSearchTrial, model: Lagrangian, context: Context) -> Array | None:
        structure = context.structure
        self.position, self.outputs = trial.position, trial.outputs
        self.gains = [*self.gains[-2:], -trial.change]
        if self._cannot_beat_incumbent(context):
            self.converged = True
            return None
        # This finite-difference step balances rounding error against truncation error.
        size = sqrt(max(4 * model.noise_level(self.precision, structure), 1e-12 * self.gains[-1]))
        shortest, room = (
            _shortest_steps(self.position, structure),
            structure.step_bounds(self.position),
        )
        plan = model.hessian.difference_steps(size, shortest, room)
        self.substep = FiniteDifferences.of(plan, len(self.outputs), self.position, structure)
        return self.substep.propose(max_batch_size(context, self.min_batch))

    def _cannot_beat_incumbent(self, context: Context) -> bool:
        if len(self.gains) < 3 or context.incumbent_scores.violation[0]:
            return False
        now, earlier = self.units[0] * (self.outputs[0] + np.array([0, sum(self.gains)]))
        return cannot_beat_incumbent(float(now), float(earlier), context)


def _shortest_steps(position: Array, structure: ProblemStructure) -> Array:
    return np.maximum(1000 * structure.resolution(position), 1e-30)
