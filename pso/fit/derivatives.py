"""The derivatives of a fit's residuals at one point, with an estimate of their own error."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array

# A singular value counts if it is so many times the error, and is accurate at the second ratio.
RESOLVED, ACCURATE = 5.0, 20.0
WANTED = 300.0  # New steps aim at responses of so many times the error.
MAX_STEP = 0.05  # the longest step, in box widths
MAX_IMBALANCE = 30.0  # Responses that differ by a larger factor are evened out.
MAX_GROWTH = 30.0
# Relative to the simulation, an error above the first of these shows that the steps were too long.
# One below the second cannot come from rounding or noise, so longer steps would not help.
TOO_LONG, EXACT = 1e-2, 1e-6


@stored("derivatives")
@dataclass(frozen=True)
class Derivatives:
    """Residuals are held in an orthonormal basis of a few vectors, however long the series are."""

    steps: Array  # a row for each direction, in box widths
    responses: Array  # a column for each step: the linear change of the residuals
    residuals: Array  # those at the point itself
    slopes: Array  # a row for each constraint in the form g ≤ 0: its change for each step
    excess: Array  # those constraints at the point itself
    error: float  # about the norm of the error in a column of `responses`
    size: float  # the norm of the weighted simulation

    @property
    def rank(self) -> int:
        """The number of directions in which the residuals change by more than the error."""
        return int(np.count_nonzero(singular(self.responses)[1] > RESOLVED * self.error))

    def better_steps(self, *, is_noisy: bool) -> Array | None:
        """Return steps that may resolve more directions than these have, if there are any."""
        _, values, directions = singular(self.responses)
        rank = min(len(self.residuals), len(self.steps))  # No steps can resolve more.
        if not rank or values[rank - 1] > ACCURATE * self.error:
            return None
        norms = np.linalg.norm(self.responses, axis=0)
        is_too_long = self.error > TOO_LONG * self.size and not is_noisy
        wanted = norms.max() / (MAX_IMBALANCE if is_too_long else 1)
        factors = _limited(self.steps, wanted, norms)
        if is_too_long or factors.max() > MAX_IMBALANCE:
            return factors[:, np.newaxis] * self.steps
        if self.error < EXACT * values[0]:
            return None
        # Correlated variables cancel along the weakest singular vectors, so those get longer steps.
        steps = directions @ self.steps
        factors = _limited(steps, WANTED * self.error, values).clip(1, MAX_GROWTH)
        return factors[:, np.newaxis] * steps if factors.max() > 2 else None


def singular(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition, with a value and a right vector for each column."""
    left, values, right = np.linalg.svd(matrix)
    return left, np.pad(values, (0, len(right) - len(values))), right


def _limited(steps: Array, wanted: float, responses: Array) -> Array:
    """Return the factors that give each step the wanted response, within the longest step."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors: Array = np.fmin(wanted / responses, MAX_STEP / np.abs(steps).max(axis=1))
    return factors
