"""A quadratic fitted to recent points, as a cheap stand-in for the objective."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.checkpoint import stored
from pso.types import Array

MAX_FULL = 30  # variables; beyond, the model has no cross terms
# A model that leaves more than this share of the values' spread unexplained is no guide.
MAX_MISFIT = 0.5


def terms(dimensions: int) -> int:
    full = (dimensions + 1) * (dimensions + 2) // 2
    return full if dimensions <= MAX_FULL else 2 * dimensions + 1


@stored("quadratic")
@dataclass(frozen=True)
class Quadratic:
    """slope · z + z bends z / 2, where z = offset @ frame. It is right up to a scale and shift."""

    frame: Array
    slope: Array
    bends: Array

    @classmethod
    def fit(cls, offsets: Array, values: Array, frame: Array) -> Self | None:
        """In the frame the points are spread about alike in all directions. Low ones weigh more."""
        z, (count, n) = offsets @ frame, offsets.shape
        i, j = (
            np.triu_indices(n) if count > 1.1 * terms(n) and n <= MAX_FULL else np.diag_indices(n)
        )
        heights = values / 2 - values.min() / 2
        weights = 1 / (1 + heights / np.quantile(heights, 0.2))
        a = np.column_stack([np.ones(count), z, z[:, i] * z[:, j]]) * weights[:, np.newaxis]
        b, gram = 1 - weights, a.T @ a
        gram[np.diag_indices_from(gram)] *= 1 + 1e-12
        try:
            c = np.linalg.solve(gram, b @ a)
        except np.linalg.LinAlgError:
            return None
        if not np.std(a @ c - b) <= MAX_MISFIT * np.std(b):
            return None
        half = np.zeros((n, n))
        half[i, j] = c[n + 1 :]
        return cls(frame, c[1 : n + 1], half + half.T)

    def __call__(self, offsets: Array) -> Array:
        z = offsets @ self.frame
        values: Array = ((z @ self.bends / 2 + self.slope) * z).sum(axis=1)
        return values

    def lowest(self) -> Array:
        """As an offset. Along an axis that bends the wrong way, or hardly, it lies far downhill."""
        sizes, axes = np.linalg.eigh(self.bends)
        sizes = np.maximum(np.abs(sizes), 1e-3 * np.abs(sizes).max())
        return np.linalg.solve(self.frame.T, -axes @ (self.slope @ axes / sizes))
