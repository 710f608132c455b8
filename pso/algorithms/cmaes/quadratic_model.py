"""A quadratic surrogate of the objective, fitted to recent points by weighted least squares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.algorithms.cmaes.distribution import Gaussian
from pso.checkpoint import restartable
from pso.problem.space import Box
from pso.types import Array

MAX_VARIABLES = 100  # With more variables, no surrogate is used.
MAX_FULL_MODEL = 30  # With more variables, the model has no cross terms.
MAX_RESIDUAL = 0.5  # A fit is rejected if it leaves this fraction of the spread unexplained.
POINTS_PER_TERM = 2
REFIT_FRACTION = 1 / 8  # The model is refitted once this fraction of its points is new.
MAX_MODEL_GENERATIONS = 5  # the most generations in a row that are ranked by the model alone


def term_count(dimensions: int) -> int:
    """Count the coefficients of the quadratic model, with cross terms only if they are used."""
    full = (dimensions + 1) * (dimensions + 2) // 2
    return full if dimensions <= MAX_FULL_MODEL else 2 * dimensions + 1


@restartable
@dataclass(frozen=True)
class Quadratic:
    """Models the objective, up to scale and shift, as gᵀz + zᵀHz / 2 with z = offset @ frame."""

    frame: Array
    gradient: Array
    hessian: Array

    @classmethod
    def fit(cls, offsets: Array, values: Array, frame: Array) -> Self | None:
        """Fit with more weight on low values. `frame` should make the points roughly isotropic."""
        z, (count, n) = offsets @ frame, offsets.shape
        has_cross_terms = count > 1.1 * term_count(n) and n <= MAX_FULL_MODEL
        i, j = np.triu_indices(n) if has_cross_terms else np.diag_indices(n)
        heights = values / 2 - values.min() / 2
        weights = 1 / (1 + heights / np.quantile(heights, 0.2))
        a = np.column_stack([np.ones(count), z, z[:, i] * z[:, j]]) * weights[:, np.newaxis]
        b, gram = 1 - weights, a.T @ a
        gram[np.diag_indices_from(gram)] *= 1 + 1e-12
        try:
            c = np.linalg.solve(gram, b @ a)
        except np.linalg.LinAlgError:
            return None
        if not np.std(a @ c - b) <= MAX_RESIDUAL * np.std(b):
            return None
        half = np.zeros((n, n))
        half[i, j] = c[n + 1 :]
        return cls(frame, c[1 : n + 1], half + half.T)

    def __call__(self, offsets: Array) -> Array:
        z = offsets @ self.frame
        values: Array = ((z @ self.hessian / 2 + self.gradient) * z).sum(axis=1)
        return values

    def minimizer(self) -> Array:
        """Return the minimizer as an offset. Negative or tiny curvature puts it far downhill."""
        curvatures, axes = np.linalg.eigh(self.hessian)
        curvatures = np.maximum(np.abs(curvatures), 1e-3 * np.abs(curvatures).max())
        return np.linalg.solve(self.frame.T, -axes @ (self.gradient @ axes / curvatures))


@restartable
@dataclass
class Surrogate:
    """The recent points, the model fitted to them, and how well that model ranks new points."""

    points: Array
    values: Array
    centre: Array
    model: Quadratic | None = None
    unfitted: int = 0  # the number of points added since the last fit
    trust: float = 0.0  # a running mean of Kendall's τ, on points that the model had not seen

    @classmethod
    def empty(cls, dimensions: int) -> Self:
        return cls(np.empty((0, dimensions)), np.empty(0), np.zeros(dimensions))

    @property
    def model_generations(self) -> int:
        return round(MAX_MODEL_GENERATIONS * max(2 * self.trust - 1, 0)) if self.model else 0

    def predict(self, points: Array, box: Box) -> Array:
        assert self.model
        return self.model((points - self.centre) / box.width)

    def minimizer(self, box: Box) -> Array:
        assert self.model
        return self.centre + self.model.minimizer() * box.width

    def add(self, points: Array, values: Array, box: Box) -> None:
        """Add a generation. Many invalid points lower the trust, as no quadratic predicts them."""
        valid = np.isfinite(values)
        is_judged = self.model and valid.mean() >= 0.8
        tau = _kendall_tau(self.predict(points[valid], box), values[valid]) if is_judged else 0
        self.trust = (self.trust + tau) / 2
        kept = max(POINTS_PER_TERM * term_count(box.dimensions), 2 * len(values))
        self.points = np.concatenate([self.points, points[valid]])[-kept:]
        self.values = np.concatenate([self.values, values[valid]])[-kept:]
        self.unfitted += int(valid.sum())

    def refit(self, centre: Array, gaussian: Gaussian, box: Box) -> bool:
        """Refit if enough points are new, and return whether that gave a new model."""
        count, n = self.points.shape
        if count < 3 * n + 2 or self.unfitted < REFIT_FRACTION * count:
            return False
        frame = gaussian.whiten(np.diag(1 / gaussian.steps(np.ones(n))))
        self.model = Quadratic.fit((self.points - centre) / box.width, self.values, frame)
        self.centre, self.unfitted = centre, 0
        return self.model is not None


def _kendall_tau(predicted: Array, values: Array) -> float:
    """Compute τ on the first 100 points only. More would be slow and would add little."""
    halves = predicted[:100] / 2, values[:100] / 2
    model, true = (np.sign(np.subtract.outer(half, half)) for half in halves)
    return float(np.nansum(model * true) / max(np.abs(true).sum(), 1))
