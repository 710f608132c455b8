"""The derivatives of a fit's residuals at one point, with an estimate of their own error."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array

# A singular value counts if it is so many times the error, and is accurate at the second ratio.
RESOLVED, ACCURATE = 5.0, 20.0
# New steps aim at responses of so many times the error, but at most this share of the simulation.
WANTED, MAX_RESPONSE = 300.0, 0.1
MAX_STEP = 0.05  # the longest step, in box widths
# A singular vector's step changes by at most the first factor. A factor below the second is not
# worth another stencil.
MAX_FACTOR, MIN_FACTOR = 30.0, 2.0
# A step is too long if its second difference is this share of its response, and stands out from
# the noise: it is so many times the smallest one or the error, or this share of the simulation.
CURVED, CURVED_RATIO, CURVED_SHARE = 0.2, 8.0, 0.2
# Relative to the strongest response, an error below the first of these cannot come from rounding
# or noise, so longer steps would not help. One above the second can hide ordinary effects.
EXACT, COARSE = 1e-6, 1e-2


@stored("derivatives")
@dataclass(frozen=True)
class Derivatives:
    """Residuals are held in an orthonormal basis of a few vectors, however long the series are."""

    steps: Array  # a row for each direction, in box widths
    responses: Array  # a column for each step: the linear change of the residuals
    second_differences: Array  # the norm of the residuals' second difference for each step
    residuals: Array  # those at the point itself
    slopes: Array  # a row for each constraint in the form g ≤ 0: its change for each step
    excess: Array  # those constraints at the point itself
    error: float  # about the norm of the error in a column of `responses`
    size: float  # the norm of the weighted simulation

    @property
    def rank(self) -> int:
        """The number of directions in which the residuals change by more than the error."""
        return int(np.count_nonzero(singular(self.responses)[1] > RESOLVED * self.error))

    @property
    def is_conclusive(self) -> bool:
        """Whether a direction that is not resolved is known to be weak, and not badly measured."""
        is_fine = self.error <= COARSE * singular(self.responses)[1][0] or not self.responses.any()
        return bool(is_fine and self._growth().max() <= MIN_FACTOR)

    def better_steps(self) -> Array | None:
        """Return steps that may resolve more directions than these have, if there are any."""
        _, values, directions = singular(self.responses)
        rank = min(len(self.residuals), len(self.steps))  # No steps can resolve more.
        if values[rank - 1] > ACCURATE * self.error:
            return None
        for factors in (self._shrinkage(), self._growth()):
            if factors.min() < 1 or factors.max() > MIN_FACTOR:
                return factors[:, np.newaxis] * self.steps
        if self.error < EXACT * values[0]:
            return None
        # Correlated variables cancel along the weakest singular vectors, so those get longer steps.
        steps = directions @ self.steps
        factors = _limited(steps, self._wanted, values).clip(1, MAX_FACTOR)
        return factors[:, np.newaxis] * steps if factors.max() > MIN_FACTOR else None

    @property
    def _wanted(self) -> float:
        return min(WANTED * self.error, MAX_RESPONSE * self.size)

    def _shrinkage(self) -> Array:
        """Return the factors that shorten the steps whose curvature may cause the error."""
        norms, bends = np.linalg.norm(self.responses, axis=0), self.second_differences
        # A rounded output may show no second difference at all, which says nothing of its noise.
        noise = bends.min(where=bends > EXACT * self.error, initial=self.error)
        stands_out = (bends > CURVED_RATIO * noise) | (bends > CURVED_SHARE * self.size)
        is_long = stands_out & (bends > CURVED * norms) & (self.error > COARSE / 10 * norms.max())
        return np.where(is_long, np.maximum(CURVED / 2 * norms / bends, 1 / MAX_FACTOR), 1)

    def _growth(self) -> Array:
        """Return the factors that lengthen the steps whose own response is too weak to measure."""
        norms = np.linalg.norm(self.responses, axis=0)
        factors = _limited(self.steps, max(norms.max(), self._wanted), norms).clip(1)
        return np.where(norms > ACCURATE * self.error, 1, factors)


def singular(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition, with a value and a right vector for each column."""
    left, values, right = np.linalg.svd(matrix)
    return left, np.pad(values, (0, len(right) - len(values))), right


def _limited(steps: Array, wanted: float, responses: Array) -> Array:
    """Return the factors that give each step the wanted response, within the longest step."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors: Array = np.fmin(wanted / responses, MAX_STEP / np.abs(steps).max(axis=1))
    return factors
