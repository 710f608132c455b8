"""A local model of a point's outputs: Bayesian regression on a Taylor series around that point.

The kernel between two steps, with g as their dot product, is

    LINEAR g + g² (1 + ρ g + (ρ g)²) + ISOTROPIC |z|² |z'|².

Its terms are priors on the gradient, on the derivatives of order two to four, and on a Hessian
that is a multiple of the identity. The remainder of the series counts as noise, so distant points
have little weight. With ρ = 0 this is Powell's interpolation by least Frobenius norm. Unlike that,
it takes any number of points in any arrangement.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import inf, sqrt
from typing import Self

import numpy as np
import scipy

from pso.types import Array

LINEAR, ISOTROPIC = 1e4, 5.0
JITTER = 1e-13  # the term added to the kernel's diagonal, relative to that diagonal


@dataclass(frozen=True)
class TaylorModel:
    """Predicts the change in each output after a step z, which should be at most 1 long."""

    steps: Array  # the steps to the fitted points, one per row
    rho: float  # the variance of each order's terms, relative to the order before it
    factor: Array  # the Cholesky factor of the kernel matrix
    weights: Array  # the regression weights, with a row per point and a column per output
    scales: Array  # the square root of the kernel's variance for each output

    @classmethod
    def fit(cls, steps: Array, changes: Array, rho: float) -> Self | None:
        """Return None if the kernel matrix is singular."""
        squares = (steps**2).sum(axis=1)
        matrix = _kernel(steps @ steps.T, np.outer(squares, squares), rho)
        matrix += np.diag(JITTER * matrix.diagonal() + _remainder(squares, rho))
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if failed or not np.isfinite(factor).all():
            return None
        solve = partial(scipy.linalg.solve_triangular, factor, lower=True, check_finite=False)
        whitened = solve(changes)
        # Unlike a sum of squares, `hypot` cannot overflow.
        scales = np.hypot.reduce(whitened, initial=0) / sqrt(len(steps))
        return cls(steps, rho, factor, solve(whitened, trans=1), scales)

    @property
    def deviance(self) -> float:
        """Minus twice the log marginal likelihood of the outputs that vary, up to a constant."""
        if not len(scales := self.scales[self.scales > 0]):
            return inf
        return 2 * float(
            np.log(self.factor.diagonal()).sum() + len(self.steps) * np.log(scales).mean()
        )

    def changes(self, z: Array) -> Array:
        g = self.steps @ z
        t = self.rho * g
        higher = (g * g * (1 + t * (1 + t))) @ self.weights
        changes: Array = self.gradients @ z + higher + self._isotropic * (z @ z)
        return changes

    def jacobian(self, z: Array) -> Array:
        g = self.steps @ z
        t = self.rho * g
        higher = (self.weights.T * (g * (2 + t * (3 + 4 * t)))) @ self.steps
        jacobian: Array = self.gradients + higher + 2 * self._isotropic[:, np.newaxis] * z
        return jacobian

    def deviations(self, z: Array) -> Array:
        """Return the standard deviation of each output's prediction."""
        square, squares = z @ z, (self.steps**2).sum(axis=1)
        covariances = _kernel(self.steps @ z, squares * square, self.rho)
        explained = scipy.linalg.solve_triangular(
            self.factor, covariances, lower=True, check_finite=False
        )
        prior = _kernel(square, square**2, self.rho) + _remainder(square, self.rho)
        return self.scales * sqrt(max(prior - explained @ explained, 0))

    @cached_property
    def gradients(self) -> Array:
        """The gradient of each output at the origin."""
        return LINEAR * self.weights.T @ self.steps

    @cached_property
    def _isotropic(self) -> Array:
        coefficients: Array = ISOTROPIC * (self.steps**2).sum(axis=1) @ self.weights
        return coefficients


def _kernel(g: Array, squares: Array, rho: float) -> Array:
    t = rho * g
    return LINEAR * g + g * g * (1 + t * (1 + t)) + ISOTROPIC * squares


def _remainder(squares: Array, rho: float) -> Array:
    return squares**2 * (rho * squares) ** 3
