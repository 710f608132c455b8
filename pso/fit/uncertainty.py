"""How well the data determine each variable of a fit, by a linear model at its best point.

The covariance is s² (JᵀJ)⁻¹, where J is the Jacobian of the weighted residuals, and s² is 1 if the
sigmas are given and otherwise the residuals' variance. A bound or a constraint that holds the
point counts as an equality.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from pso.fit.derivatives import RESOLVED, singular
from pso.fit.stencil import free_directions, limits
from pso.fit.stencils import Estimate, deviation
from pso.problem.spec import ProblemSpec
from pso.problem.subspace import Subspace
from pso.types import Array, Mask

# A limit holds the point if it is nearer than so many standard errors, and so many box widths.
NEAR_ERRORS, NEAR_WIDTHS = 0.05, 1e-3
HELD = 1e-3  # A variable is held if the limits leave it only this share of its freedom.
MAX_ERROR = 10.0  # A standard error of more box widths than this says nothing.
# The error of the derivatives turns each singular vector a little. A variable has a part in one
# only if that part is so many times what the error could explain.
SIGNIFICANT = 3.0


@dataclass(frozen=True)
class Uncertainty:
    """Its arrays have an entry for each of the stencil's variables, and are in box widths."""

    problem: ProblemSpec
    estimate: Estimate
    sum_of_squares: float  # that of the best point

    @cached_property
    def rank(self) -> int:
        """The number of combinations of variables that the data determine."""
        return int(np.count_nonzero(self._singular[1] > RESOLVED * self.estimate.derivatives.error))

    @property
    def is_conclusive(self) -> bool:
        """A direction that was badly measured could add any amount to each standard error."""
        fit, complete = self.problem.outputs.fit, self.estimate.stencil.derivatives
        assert fit
        is_resolved = self.rank >= min(self._free.shape[1], len(fit.used))
        return is_resolved or bool(complete and complete.is_conclusive)

    @cached_property
    def deviation(self) -> float:
        return deviation(self.problem, self.sum_of_squares, self.rank)

    @cached_property
    def held(self) -> Mask:
        """Marks the variables that a bound or a constraint keeps from moving."""
        steps = self.estimate.derivatives.steps
        held: Mask = _norms(self._free.T @ steps) <= HELD * _norms(steps)
        return held

    @property
    def is_constrained(self) -> bool:
        """Whether some limit ties variables together, beyond holding single ones."""
        return bool(self._free.shape[1] < np.count_nonzero(~self.held))

    @cached_property
    def undetermined(self) -> Mask:
        error, spread = self.estimate.derivatives.error, _norms(self._factor)
        unresolved = _norms(self._moves[self.rank :])
        is_loose = unresolved > (SIGNIFICANT * error * spread + 1e-9 * _norms(self._moves))
        undetermined: Mask = ~self.held & (is_loose | (self.deviation * spread > MAX_ERROR))
        return undetermined

    @property
    def standard_errors(self) -> Array:
        """These are NaN for a variable that is held or undetermined."""
        return self.deviation * self._spreads

    @property
    def correlation(self) -> Array:
        columns = self._factor / self._spreads
        correlation: Array = (columns.T @ columns).clip(-1, 1)
        np.fill_diagonal(correlation, correlation.diagonal().round())
        return correlation

    @property
    def lower_sum(self) -> float | None:
        """The sum of squares that a Gauss–Newton step expects, if it is significantly lower."""
        derivatives = self.estimate.derivatives
        left = self._singular[0][:, self.rank :].T @ derivatives.residuals
        gain = self.sum_of_squares - left @ left
        negligible = max(np.nan_to_num(self.deviation), derivatives.error, 1e-6 * derivatives.size)
        return float(left @ left) if gain > negligible**2 else None

    @cached_property
    def _spreads(self) -> Array:
        """The standard errors at s = 1."""
        return np.where(self.held | self.undetermined, np.nan, _norms(self._factor))

    @cached_property
    def _free(self) -> Array:
        """A basis of the combinations of steps that the limits which hold the point allow."""
        rows = self._active_limits()
        loose = self._unresolved(rows)
        # A limit holds nothing if the point can leave it with no effect on the residuals.
        holds = [self._unresolved(np.delete(rows, i, axis=0)) <= loose for i in range(len(rows))]
        return free_directions(rows[np.array(holds, bool)])

    def _unresolved(self, rows: Array) -> int:
        """Count the directions along these limits in which the residuals do not change."""
        derivatives = self.estimate.derivatives
        values = singular(derivatives.responses @ free_directions(rows))[1]
        return int(np.count_nonzero(values <= RESOLVED * derivatives.error))

    def _active_limits(self) -> Array:
        """Return a row for each bound and constraint at the point: its change for each step."""
        (stencil, derivatives, _), outputs = self.estimate, self.problem.outputs
        assert outputs.fit
        (centre,) = self.problem.space.positions(stencil.points[:1])
        rows, slack = limits(Subspace(self.problem.structure, stencil.variables), centre)
        rows = rows @ derivatives.steps.T
        rows[np.abs(rows) < 1e-9 * _norms(derivatives.steps.T)] = 0  # Those steps lie along it.
        if outputs.constraints:  # An equality is active wherever the point is within its tolerance.
            is_inequality = outputs.max_margins > outputs.equality_tolerance
            rows = np.vstack([rows, derivatives.slopes])
            slack = np.append(slack, -derivatives.excess * is_inequality)
        to_limits = rows * (slack.clip(0) / np.square(rows).sum(axis=1))[:, np.newaxis]
        unit = 1 if outputs.fit.has_sigma else sqrt(self.sum_of_squares / len(outputs.fit.used))
        is_near = np.abs(to_limits @ derivatives.steps).max(axis=1) <= NEAR_WIDTHS
        active: Array = rows[
            is_near & (_norms(derivatives.responses @ to_limits.T) <= NEAR_ERRORS * unit)
        ]
        return active

    @cached_property
    def _singular(self) -> tuple[Array, Array, Array]:
        return singular(self.estimate.derivatives.responses @ self._free)

    @cached_property
    def _moves(self) -> Array:
        """How each variable changes along each singular vector."""
        return self._singular[2] @ self._free.T @ self.estimate.derivatives.steps

    @cached_property
    def _factor(self) -> Array:
        """The matrix F for which FᵀF is the covariance at s = 1."""
        return self._moves[: self.rank] / self._singular[1][: self.rank, np.newaxis]


def _norms(matrix: Array) -> Array:
    """Return the norm of each column."""
    norms: Array = np.linalg.norm(matrix, axis=0)
    return norms
