"""Gaussian-process regression of one output, with hyperparameters at their posterior mode.

The prior on the length scales grows with the square root of the dimension, after Hvarfner, Hellsten
and Nardi (2024). The output is warped first, as in Snelson, Rasmussen and Ghahramani (2004).
"""

from dataclasses import dataclass, replace
from math import log, sqrt
from typing import NamedTuple, Self

import numpy as np
import scipy

from pso.algorithms.bayesian.kernel import Features, Hyperparameters, Trends, matern
from pso.types import Array

MAX_LIKELIHOOD_CALLS = 12  # the limit for one fit; the next fit starts where the last one stopped
JITTER = 1e-12  # the least term added to the kernel's diagonal, relative to that diagonal
LENGTH_SCALE = 0.3  # the prior's median in one variable, in box widths


class Prior(NamedTuple):
    """A normal distribution for each entry of `theta`, truncated to bounds."""

    mean: Array
    deviation: Array
    bounds: list[tuple[float, float]]

    @classmethod
    def of(cls, variables: int, noisy: bool) -> Self:
        # Each row has a mean, a standard deviation and two bounds.
        length = log(LENGTH_SCALE * sqrt(variables)), 1, -4.5, 4
        trend = -1, 4, -12, 12
        # Even an exact objective may have ripples that are best modelled as noise.
        noise = (-3, 2, -12, 5) if noisy else (-10, 5, -18, 2)
        table = np.array([*[length] * variables, trend, trend, noise], float)
        return cls(table[:, 0].copy(), table[:, 1], table[:, 2:].tolist())


class Warps(NamedTuple):
    """Several monotone transforms of the same values, among which the likelihood chooses."""

    values: Array  # a column per transform, with a standard deviation of 1
    log_jacobians: Array  # each warp's log Jacobian, up to a constant that removes the values' unit
    knees: Array
    units: Array  # the standard deviations that were divided out

    @classmethod
    def of(cls, values: Array, knees: Array) -> Self:
        """Apply asinh(y / knee), which is linear below the knee and logarithmic above it."""
        ratios = (values[:, np.newaxis] / knees).clip(-1e300, 1e300)
        warped = np.arcsinh(ratios)
        units = np.where(np.ptp(warped, axis=0) > 0, warped.std(axis=0), 1.0)
        log_slopes = -np.log(np.hypot(1, ratios)) - np.log(knees / knees[0] * units)
        return cls(warped / units, log_slopes.sum(axis=0), knees, units)


class Likelihood:
    """The marginal likelihood, maximized over the warp and over the kernel's overall variance."""

    def __init__(self, features: Features, warps: Warps, prior: Prior) -> None:
        self._features, self._warps, self._prior = features, warps, prior
        self._trends = Trends.between(features, features)
        self._centred = warps.values - warps.values.mean(axis=0)

    def maximize(self, theta: Array) -> Array:
        found = scipy.optimize.minimize(
            self.loss,
            theta,
            jac=True,
            method="L-BFGS-B",
            bounds=self._prior.bounds,
            options={"maxfun": MAX_LIKELIHOOD_CALLS, "maxls": 5, "ftol": 1e-4},
        )
        return np.array(found.x)

    def loss(self, theta: Array) -> tuple[float, Array]:
        """Return the negative log posterior density, and its gradient."""
        kernel, count = Hyperparameters.of(theta), len(self._features)
        whitening, slopes = self._factorize(kernel)
        column, variance, misfit = self._best_warp(whitening)
        alpha = whitening.T @ (whitening @ self._centred[:, column])
        # This is the derivative of the loss by each entry of the kernel matrix.
        by_entry = (whitening.T @ whitening - np.outer(alpha, alpha / variance)) / 2
        by_length = 2 * kernel.precisions * self._features.weighted_squares(by_entry * slopes)
        by_variance = [
            kernel.additive * np.vdot(by_entry, self._trends.additive),
            kernel.quadratic * np.vdot(by_entry, self._trends.quadratic),
            kernel.noise * by_entry.trace(),
        ]
        z = (theta - self._prior.mean) / self._prior.deviation
        loss = misfit - np.log(whitening.diagonal()).sum() + z @ z / 2
        gradient = np.append(by_length, by_variance) + z / self._prior.deviation
        # L-BFGS-B takes the gradient as its first step, which this scaling keeps short.
        return loss / sqrt(count), gradient / sqrt(count)

    def posterior(self, theta: Array) -> "GaussianProcess":
        kernel, warps = Hyperparameters.of(theta), self._warps
        whitening, _ = self._factorize(kernel)
        column, variance, _ = self._best_warp(whitening)
        values, knee, unit = warps.values[:, column], warps.knees[column], warps.units[column]
        return GaussianProcess(
            kernel, self._features, values, values.mean(), variance, whitening, knee, unit
        )

    def _factorize(self, kernel: Hyperparameters) -> tuple[Array, Array]:
        """Return the kernel matrix's inverse Cholesky factor, and the Matérn term's slopes."""
        matrix, slopes = matern(self._features.squared_distances(self._features, kernel.precisions))
        return _inverse_factor(matrix + kernel.trend(self._trends), kernel.noise), slopes

    def _best_warp(self, whitening: Array) -> tuple[int, float, float]:
        """Return the likeliest warp, the kernel's variance for it, and its share of the loss."""
        variances = ((whitening @ self._centred) ** 2).mean(axis=0) + 1e-12
        misfits = len(whitening) / 2 * np.log(variances) - self._warps.log_jacobians
        column = int(misfits.argmin())
        return column, float(variances[column]), float(misfits[column])


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior of one output. Its values and predictions are warped and standardized."""

    kernel: Hyperparameters
    features: Features
    values: Array
    mean: float
    variance: float
    whitening: Array  # the inverse of the kernel matrix's Cholesky factor
    knee: float
    unit: float

    def warped(self, value: float) -> float:
        return float(np.arcsinh(np.clip(value / self.knee, -1e300, 1e300)) / self.unit)

    def predict(self, features: Features) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the output, without its noise."""
        projections = self.kernel.covariances(features, self.features) @ self.whitening.T
        means = self.mean + projections @ (self.whitening @ (self.values - self.mean))
        prior = self.kernel.variances(features)
        remaining = np.maximum(prior - (projections**2).sum(axis=1), JITTER * prior)
        return means, np.sqrt(self.variance * remaining)

    def believing(self, features: Features) -> "GaussianProcess":
        """Condition on the predicted means at these points, which removes their uncertainty."""
        values = np.append(self.values, self.predict(features)[0])
        known = self.features.concatenated(features)
        whitening = _inverse_factor(self.kernel.covariances(known, known), self.kernel.noise)
        return replace(self, features=known, values=values, whitening=whitening)


def _inverse_factor(matrix: Array, noise: float) -> Array:
    """Invert the Cholesky factor, adding as much jitter as a singular matrix needs."""
    lapack = scipy.linalg.lapack
    for jitter in np.geomspace(JITTER, 1, 7):
        diagonal = np.diag(noise + jitter * matrix.diagonal())
        factor, failed = lapack.dpotrf(matrix + diagonal, lower=True)
        if not failed:
            break
    inverse: Array = lapack.dtrtri(factor, lower=True)[0]
    return inverse
