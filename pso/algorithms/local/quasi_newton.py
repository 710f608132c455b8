"""BFGS on finite-difference gradients, and sequential quadratic programming with constraints.

The differences are as long as the noise level and the curvature call for. When a line search fails,
the noise is measured again (Berahas, Byrd and Nocedal, 2019), and the differences become central.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy, cannot_beat_incumbent, max_batch_size
from pso.algorithms.local import hessian
from pso.algorithms.local.finite_differences import FiniteDifferences
from pso.algorithms.local.lagrangian import Lagrangian
from pso.algorithms.local.line_search import MAX_LENGTHS, MAX_ROUNDS, LineSearch, LineSearchTrial
from pso.algorithms.local.noise import Noise, NoiseTest, rounding_error
from pso.algorithms.local.valley import MIN_CONDITION, FloorPoint, Milestones
from pso.checkpoint import restartable
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.problem.subspace import Subspace
from pso.types import Array, Indices

MAX_JACOBIAN_SIZE = 500_000  # the limit on variables × outputs
FIRST_DIFFERENCE_STEP = 1e-8  # the shortest first difference, in widths of the search region
# A line search goes on while a trial gains this fraction of what a gradient gains per evaluation.
MIN_GAIN_RATIO = 0.05
# A step is poor if it achieves less than this fraction of the predicted decrease.
MIN_DECREASE_RATIO = 0.01
MAX_POOR_STEPS = 8  # This many poor steps in a row mean that the search has met a discontinuity.
MAX_BLOCKED_STEPS = 2  # This many poor steps in a row end the search, if a cliff blocked them.
MAX_RECOVERIES = 3  # how often the noise is measured again after a line search has failed
# The search has converged if the predicted decrease is within this many noise levels.
CONVERGED, CONVERGED_IF_EXACT = 30.0, 1e4
NEGLIGIBLE = 1e-12  # A decrease of this fraction of the value is not worth another gradient.
CENTRAL_FACTOR = 10.0  # the length of a central difference, relative to a forward one
# Differences are central after a step that gains less than this times the noise, for each variable.
CENTRAL_GAIN = 50.0


@restartable
@dataclass
class QuasiNewton(Strategy):
    """Alternates gradient estimates and line searches, from a valid point."""

    phase = "quasi_newton"

    variables: Indices
    position: Array
    outputs: Array  # the outputs at `position`, divided by `units`
    units: Array  # powers of two, so that the objective's scale does not affect the search
    noise: Noise
    min_batch: int
    substep: FiniteDifferences | LineSearch | NoiseTest | None = None  # the batch's source
    model: Lagrangian | None = None
    gains: list[float] = field(default_factory=list)  # the decreases of the last three steps
    milestones: Milestones = field(default_factory=Milestones)
    poor_steps: int = 0
    blocked_steps: int = 0
    recoveries: int = 0
    is_random: bool = False  # whether a noise test has seen two values at one point
    central: bool = False  # whether the differences are central
    is_flatter: bool = False  # whether differences have shown far less curvature than the model had
    converged: bool = False  # whether the search converged or cannot beat the incumbent

    @staticmethod
    def suits(variables: Indices, structure: ProblemStructure) -> bool:
        return 0 < len(variables) * (1 + structure.inequalities) <= MAX_JACOBIAN_SIZE

    @staticmethod
    def max_numbers(variables: int, batch_size: int) -> tuple[int, int]:
        """Bound the numbers in a search's state, and the trials of one of its line searches."""
        trials = (MAX_ROUNDS + 1) * min(batch_size, MAX_LENGTHS)
        matrices = 5 * min(variables, hessian.MAX_DENSE) ** 2
        return matrices + (2 * hessian.MEMORY + trials) * variables + 40 * trials, trials

    @classmethod
    def at(
        cls, start: Incumbent, variables: Indices, noise: Noise, min_batch: int, context: Context
    ) -> Self:
        (position,) = context.structure.snapped(start.points)
        (outputs,) = context.structure.objective_and_constraints(start.scores)
        units = np.ldexp(0.5, np.frexp(outputs)[1])
        search = cls(start.points, variables, position, outputs / units, units, noise, min_batch)
        with np.errstate(all="ignore"):
            search._begin_differences(Subspace(context.structure, variables), context)
        return search

    def tell(self, scores: Scores, context: Context) -> None:
        subspace, evaluated = Subspace(context.structure, self.variables), self.x
        self.end()
        # A step that is not finite, or a matrix that is singular, ends the search.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            outputs = context.structure.objective_and_constraints(scores) / self.units
            match self.substep:
                case FiniteDifferences() as differences:
                    steps = subspace.steps(self.position, evaluated)
                    values = np.append(self.outputs[0], outputs[scores.valid, 0]) * self.units[0]
                    self.noise = replace(self.noise, rounding=rounding_error(values))
                    if differences.record(steps, outputs - self.outputs):
                        self._differentiate(differences, subspace, context)
                case LineSearch() as line:
                    line.record(evaluated, outputs, self.outputs)
                    self._search(line, outputs[0], subspace, context)
                case NoiseTest() as test:
                    test.tell(scores, context)
                    self._recover(test, subspace, context)

    @property
    def is_blocked(self) -> bool:
        """Whether invalid points have stopped the last gradient or line search."""
        match self.substep:
            case FiniteDifferences() as differences:
                return differences.has_failed
            case LineSearch() as line:
                return line.is_blocked
        return self.substep is not None and self.substep.surface == "invalid"

    @property
    def is_in_valley(self) -> bool:
        is_unconstrained = len(self.outputs) == 1
        return bool(
            self.model and is_unconstrained and self.model.hessian.condition > MIN_CONDITION
        )

    @property
    def point(self) -> FloorPoint:
        return FloorPoint(self.position, float(self.outputs[0] * self.units[0]))

    @property
    def _is_exact(self) -> bool:
        return bool(self._noise[0] <= NEGLIGIBLE * abs(self.outputs[0]) or not self.outputs[0])

    @property
    def _noise(self) -> Array:
        return self.noise.at(self.outputs * self.units) / self.units

    def _propose(self, steps: Array, subspace: Subspace) -> None:
        if np.isfinite(steps).all():
            self.x = subspace.moved(self.position, steps)

    def _begin_differences(self, subspace: Subspace, context: Context) -> None:
        position = self.position
        shortest = np.maximum(1000 * subspace.float_spacing(position), 1e-30)
        shortest = np.maximum(shortest, subspace.grid_spacing(position))
        if model := self.model:
            shortest = np.maximum(shortest, 100 * model.resolution(self._noise))
            size, room = self._size(subspace), subspace.room(position)
            plan = model.hessian.difference_steps(size, shortest, room)
        else:
            precision = (self._noise / np.maximum(np.abs(self.outputs), 1)).max()
            length = np.clip(sqrt(precision) / 3, FIRST_DIFFERENCE_STEP, 0.01)
            lengths = np.maximum(length, shortest)
            plan = np.diag(lengths) if len(lengths) <= hessian.MAX_DENSE else lengths
        self.substep = FiniteDifferences.of(
            plan, len(self.outputs), position, subspace, central=self.central
        )
        self._propose(self.substep.propose(max_batch_size(context, self.min_batch)), subspace)

    def _size(self, subspace: Subspace) -> float:
        """The length of a difference in the Hessian's norm, which balances noise and truncation."""
        assert self.model
        noise = self.model.noise_level(self._noise, subspace)
        size = sqrt(max(noise, NEGLIGIBLE * sum(self.gains[-1:])))
        return size * (CENTRAL_FACTOR if self.central else 1)

    def _differentiate(
        self, differences: FiniteDifferences, subspace: Subspace, context: Context
    ) -> None:
        if len(differences.pending):
            self._propose(differences.propose(max_batch_size(context, self.min_batch)), subspace)
            return
        if self.model:
            self.model.move(self.position, self.outputs, differences.jacobian(), subspace)
        else:
            self.model = Lagrangian.at(self.position, self.outputs, differences.jacobian())
        noise = self.model.noise_level(self._noise, subspace)
        self.is_flatter = self.model.measure_curvature(*differences.second_differences(), noise)
        if not (line := self.model.search_direction(self.units, self._noise, subspace)):
            return
        self.substep = line
        if -line.slope <= noise:
            self._fail(line, subspace, context)
        else:
            self._propose(line.propose(1, self.min_batch), subspace)

    def _search(self, line: LineSearch, first: Array, subspace: Subspace, context: Context) -> None:
        """Go on with a line search, given the outputs of the first trial in its last batch."""
        assert self.model
        first_try_failed = line.rounds == 1 and not line.best
        if first_try_failed and self.model.second_order_correction(line, first, subspace):
            self._propose(line.propose(1, self.min_batch), subspace)
            return
        length = line.next_length(min_gain=MIN_GAIN_RATIO / len(line.step))
        if length and -line.slope * length > self.model.noise_level(self._noise, subspace):
            self._propose(line.propose(length, self.min_batch), subspace)
            known = [self.position, *(trial.position for trial in line.trials)]
            if self.ended or not (self.x[0] == known).all(axis=1).any():
                return
            self.end()
        if line.best:
            self._accept(line, line.best, subspace, context)
        else:
            self._fail(line, subspace, context)

    def _accept(
        self, line: LineSearch, trial: LineSearchTrial, subspace: Subspace, context: Context
    ) -> None:
        assert self.model
        is_poor = trial.change > MIN_DECREASE_RATIO * line.slope
        self.poor_steps = self.poor_steps + 1 if is_poor else 0
        self.blocked_steps = self.blocked_steps + 1 if line.is_blocked and is_poor else 0
        self.position, self.outputs = trial.position, trial.outputs
        self.gains = [*self.gains[-2:], -trial.change]
        self.converged = self._cannot_beat_incumbent(context)
        if self.milestones.add(self.point, subspace) and self.is_in_valley:
            self.milestones.detect_crawling(subspace)
        if self.converged or self.milestones.is_crawling or self.blocked_steps >= MAX_BLOCKED_STEPS:
            return
        if self.poor_steps >= MAX_POOR_STEPS:
            self._fail(line, subspace, context)
        else:
            if not self._is_exact:
                noise = self.model.noise_level(self._noise, subspace)
                self.central = -trial.change < CENTRAL_GAIN * len(self.variables) * noise
            self._begin_differences(subspace, context)

    def _fail(self, line: LineSearch, subspace: Subspace, context: Context) -> None:
        """End, unless better gradients might lead further."""
        assert self.model
        noise, is_exact = self.model.noise_level(self._noise, subspace), self._is_exact
        self.converged = -line.slope <= (CONVERGED_IF_EXACT if is_exact else CONVERGED) * noise
        gap = self.point.value - context.incumbent_scores.value[0]
        is_behind = gap > self.units[0] * 100 * max(-line.slope, noise)
        is_final = self.converged and (is_behind or (is_exact and line.slope))
        if not (is_final or line.is_blocked):
            self._improve_gradient(subspace, context)

    def _improve_gradient(self, subspace: Subspace, context: Context) -> None:
        """Try longer differences, then a new noise level, then central differences."""
        is_continuous = len(context.structure.reals) == len(self.variables)
        if self.is_flatter and self.recoveries < 2 * MAX_RECOVERIES:
            self.recoveries += 1
            self._begin_differences(subspace, context)
        elif is_continuous and self.recoveries < MAX_RECOVERIES:
            self.recoveries += 1
            self._begin_noise_test(subspace, context)
        elif not self.central:
            self.central, self.poor_steps = True, 0
            self._begin_differences(subspace, context)

    def _begin_noise_test(self, subspace: Subspace, context: Context) -> None:
        """Measure the noise along a line that is ten differences long."""
        assert self.model
        room = subspace.room(self.position)
        plan = self.model.hessian.difference_steps(self._size(subspace), 0 * room.lower, room)
        lengths = 10 * np.abs(plan.diagonal() if plan.ndim > 1 else plan)
        self.substep = NoiseTest.at(self.position, self.outputs * self.units, context, lengths)
        self.x = self.substep.x

    def _recover(self, test: NoiseTest, subspace: Subspace, context: Context) -> None:
        """Go on with the new noise level if it differs much, or else with central differences."""
        self.x, self.is_random = test.x, self.is_random or test.is_random
        if not test.ended:
            return
        ratio = test.noise[0] / self.noise.at(test.origin)[0] if test.surface != "invalid" else 1
        if ratio > 5:
            self.noise = Noise(test.noise, self.noise.relative)
        elif ratio < 0.1 and test.surface == "smooth":
            self.noise = Noise.measured_by(test)
        elif self.central:
            return
        else:
            self.central = True
        self.poor_steps = 0
        self._begin_differences(subspace, context)

    def _cannot_beat_incumbent(self, context: Context) -> bool:
        if len(self.gains) < 3 or context.incumbent_scores.violation[0]:
            return False
        now, earlier = self.units[0] * (self.outputs[0] + np.array([0, sum(self.gains)]))
        return cannot_beat_incumbent(float(now), float(earlier), context)
