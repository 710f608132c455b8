"""The normal distribution that CMA-ES adapts, in units of the box's width.

The symbols and the default constants are the standard ones of the CMA-ES literature.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, log, sqrt
from typing import NamedTuple, Self

import numpy as np

from pso.checkpoint import restartable, stored
from pso.types import Array, Random

# Beyond this ratio of C's eigenvalues, the smallest are rounding noise.
MAX_CONDITION = 1e14
# Beyond this ratio of C's variances, they are moved into `scale`, where they cost no precision.
MAX_IMBALANCE = 1e6


class Rates(NamedTuple):
    """The weights and learning rates, which follow from the dimension and the population size."""

    weights: Array  # the recombination weights, best first; the positive ones sum to 1
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@lru_cache(maxsize=16)
def rates(n: int, popsize: int, active: bool, speedup: float = 1.0) -> Rates:
    """Return the default weights and learning rates. `speedup` multiplies c_1 and c_μ."""
    raw = log((popsize + 1) / 2) - np.log(np.arange(1, popsize + 1))
    good, bad = raw[: popsize // 2], raw[popsize // 2 :]
    mu_eff = _effective_count(good)
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
    d_sigma = 1 + 2 * max(0, sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    c_1 = speedup * 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, speedup * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff))
    # The negative weights are scaled down so that C stays positive definite.
    mu_eff_bad = _effective_count(bad)
    alpha = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
    weights = np.concatenate([good / good.sum(), -active * alpha * bad / bad.sum()])
    return Rates(weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


def _effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


@stored("gaussian")
@dataclass
class Gaussian:
    """The distribution σ · scale · N(0, C), with C = B diag(d²) Bᵀ as of the last decomposition."""

    sigma: float
    scale: Array  # one factor per coordinate
    c: Array
    b: Array
    d: Array
    p_sigma: Array
    p_c: Array
    generation: int = 0
    decomposed_at: int = 0

    @classmethod
    def isotropic(cls, n: int, sigma: float) -> Self:
        return cls(sigma, np.ones(n), np.eye(n), np.eye(n), np.ones(n), np.zeros(n), np.zeros(n))

    @property
    def deviations(self) -> Array:
        """The standard deviation along each coordinate."""
        return self.steps(np.sqrt(np.abs(self.c.diagonal())))

    @property
    def degenerate(self) -> bool:
        return bool(self.d.max() ** 2 > MAX_CONDITION * self.d.min() ** 2)

    def sample(self, count: int, rng: Random) -> Array:
        """Draw `count` rows y from N(0, C)."""
        return self.colour(rng.standard_normal((count, len(self.d))))

    def whiten(self, y: Array) -> Array:
        """Return C^(−1/2) y, in the basis of C's eigenvectors."""
        return (y @ self.b) / self.d

    def colour(self, z: Array) -> Array:
        """Undo `whiten`: turn rows drawn from N(0, I) into rows drawn from N(0, C)."""
        return (z * self.d) @ self.b.T

    def clipped(self, y: Array) -> Array:
        """Shorten the rows that are longer than a sample is likely to be. No row stays zero."""
        n, y = len(self.d), np.where(y.any(axis=1, keepdims=True), y, 1e-9 * self.d.min())
        lengths = np.linalg.norm(self.whiten(y), axis=1, keepdims=True)
        shortened: Array = y * np.minimum((sqrt(n) + 2 * n / (n + 2)) / lengths, 1)
        return shortened

    def steps(self, y: Array) -> Array:
        return self.sigma * self.scale * y

    def narrow_to(self, widest: float) -> None:
        self.scale /= np.maximum(self.deviations / widest, 1)

    def widen_to(self, narrowest: Array) -> None:
        self.scale *= np.maximum(narrowest / self.deviations, 1)

    def adapt(self, y: Array, *, active: bool) -> Array:
        """Update σ and C from samples sorted best first, and return the step of the mean."""
        n, parents = len(self.d), len(y) // 2
        z, k = self.whiten(y), rates(n, len(y), active, self._speedup())
        y_w, z_w = k.weights[:parents] @ y[:parents], k.weights[:parents] @ z[:parents]
        step = self.steps(y_w)
        self.generation += 1

        self.p_sigma = _cumulate(self.p_sigma, self._from_eigenbasis(z_w), k.c_sigma, k.mu_eff)
        length = float(np.linalg.norm(self.p_sigma)) / _expected_norm(n)
        self.sigma *= exp(min(k.c_sigma / k.d_sigma * (length - 1), 1))

        # h_σ stalls the path while σ is far too small, or C would grow in place of σ.
        h_sigma = length / sqrt(1 - (1 - k.c_sigma) ** (2 * self.generation)) < 1.4 + 2 / (n + 1)
        self.p_c = _cumulate(self.p_c, h_sigma * y_w, k.c_c, k.mu_eff)
        lost = (1 - h_sigma) * k.c_c * (2 - k.c_c)
        w = np.where(k.weights < 0, k.weights * n / (z * z).sum(axis=1), k.weights)
        self.c *= 1 + k.c_1 * (lost - 1) - k.c_mu * k.weights.sum()
        self._update_covariance(y, w, k)
        return step

    def _speedup(self) -> float:
        return 1.0

    def _from_eigenbasis(self, z: Array) -> Array:
        return self.b @ z

    def _update_covariance(self, y: Array, w: Array, k: Rates) -> None:
        self.c += k.c_1 * np.outer(self.p_c, self.p_c) + k.c_mu * (y.T * w) @ y
        # C changes slowly in high dimensions, so its O(n³) decomposition can wait.
        if (self.generation - self.decomposed_at) * 10 * len(self.d) * (k.c_1 + k.c_mu) >= 1:
            self._decompose()

    def _decompose(self) -> None:
        self.c = (self.c + self.c.T) / 2
        variances = self.c.diagonal()
        if variances.max() > MAX_IMBALANCE * variances.min() > 0:
            roots = np.sqrt(variances)
            self.scale *= roots
            self.p_c /= roots
            self.c /= np.outer(roots, roots)
        eigenvalues, self.b = np.linalg.eigh(self.c)
        self.d = np.sqrt(np.maximum(eigenvalues, eigenvalues[-1] / (10 * MAX_CONDITION)))
        self.decomposed_at = self.generation


@restartable
@dataclass
class DiagonalGaussian(Gaussian):
    """Restricts C to its diagonal, which adapts n / 3 times as fast, in linear time and space."""

    @classmethod
    def isotropic(cls, n: int, sigma: float) -> Self:
        return cls(sigma, np.ones(n), np.ones(n), np.empty(0), np.ones(n), *np.zeros((2, n)))

    @property
    def deviations(self) -> Array:
        return self.steps(self.d)

    def whiten(self, y: Array) -> Array:
        return y / self.d

    def colour(self, z: Array) -> Array:
        return z * self.d

    def _speedup(self) -> float:
        return (len(self.d) + 2) / 3

    def _from_eigenbasis(self, z: Array) -> Array:
        return z

    def _update_covariance(self, y: Array, w: Array, k: Rates) -> None:
        """Move the updated variances straight into `scale`, where they cost no precision."""
        roots = np.sqrt(np.maximum(self.c + k.c_1 * self.p_c**2 + k.c_mu * w @ (y * y), 0.01))
        self.scale *= roots
        self.p_c /= roots
        self.c = np.ones(len(roots))


def _cumulate(path: Array, step: Array, rate: float, mu_eff: float) -> Array:
    return (1 - rate) * path + sqrt(rate * (2 - rate) * mu_eff) * step


def _expected_norm(n: int) -> float:
    """Approximate E‖N(0, I)‖."""
    return sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
