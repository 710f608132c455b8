"""A local model of a sum of squares, which is built from a model of each residual.

With n + 1 points the residuals' models are linear, which gives the Gauss–Newton model of DFO-LS
(Cartis, Fiala, Marteau and Roberts, 2019). Further points add their curvature, as in POUNDERS
(Wild, 2017).
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Self

import numpy as np

from pso.algorithms.local.taylor_model import TaylorModel
from pso.types import Array


@dataclass(frozen=True)
class ResidualModel:
    """Predicts the change in the sum, and in each constraint, as `TaylorModel` does."""

    parts: TaylorModel  # the model of the residuals, and then of the constraints
    residuals: Array  # those at the origin

    @classmethod
    def fit(cls, steps: Array, changes: Array, residuals: Array, rho: float) -> Self | None:
        """`changes` has a column for each residual, and then for each constraint."""
        parts = TaylorModel.fit(steps, changes, rho)
        return cls(parts, residuals) if parts else None

    @property
    def steps(self) -> Array:
        return self.parts.steps

    @property
    def deviance(self) -> float:
        """All residuals share one scale here, so that it does not depend on their basis."""
        scale = np.hypot.reduce(self.parts.scales[: len(self.residuals)], initial=0)
        spread = np.log(self.parts.factor.diagonal()).sum()
        return 2 * float(spread + len(self.steps) * np.log(scale)) if scale else inf

    def changes(self, z: Array) -> Array:
        changes, count = self.parts.changes(z), len(self.residuals)
        return np.append(changes[:count] @ (2 * self.residuals + changes[:count]), changes[count:])

    def jacobian(self, z: Array) -> Array:
        jacobian, count = self.parts.jacobian(z), len(self.residuals)
        residuals = self.residuals + self.parts.changes(z)[:count]
        return np.vstack([2 * residuals @ jacobian[:count], jacobian[count:]])

    def deviations(self, z: Array) -> Array:
        """Only those of the constraints are estimated."""
        return np.append(0, self.parts.deviations(z)[len(self.residuals) :])

    @cached_property
    def gradients(self) -> Array:
        return self.jacobian(np.zeros(self.steps.shape[1]))

    @property
    def slopes(self) -> Array:
        """The Jacobian of the residuals at the origin."""
        return self.parts.gradients[: len(self.residuals)]

    def damped(self, basis: Array) -> tuple[float, Array, Array]:
        """Find the Levenberg–Marquardt step within the unit ball of the space that `basis` spans.

        Return its decrease, and the eigenvalues and eigenvectors of its damped Hessian.
        """
        slopes = self.slopes @ basis
        _, singular, directions = np.linalg.svd(slopes)
        squares = np.pad(singular**2, (0, len(directions) - len(singular)))
        pull = directions @ (self.residuals @ slopes)
        dampings = (np.linalg.norm(pull) * np.geomspace(1e-16, 1, 54))[:, np.newaxis] + 1e-300
        damping = dampings[(np.linalg.norm(pull / (squares + dampings), axis=1) <= 1).argmax()]
        decrease = (pull**2 * (squares + 2 * damping) / (squares + damping) ** 2).sum()
        return float(decrease), 2 * (squares + damping), directions.T


def compressed(residuals: Array, changes: Array) -> tuple[Array, Array]:
    """Express residuals and their changes in a basis of no more vectors than there are points.

    The basis is orthonormal, so every sum of squares stays as it is.
    """
    if len(residuals) <= len(changes):
        return residuals, changes
    coordinates = np.transpose(np.linalg.qr(np.vstack([changes, residuals]).T, "r"))
    return coordinates[-1], coordinates[:-1]
