"""A model of the objective that keeps itself up to date, and knows how far it can be trusted."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.box import Box
from pso.checkpoint import stored
from pso.strategies.gaussian import Gaussian
from pso.strategies.quadratic import Quadratic, terms
from pso.types import Array

MAX_VARIABLES = 100
POINTS_PER_TERM = 2
# The model is fitted again once this share of its points is new.
RENEWAL = 1 / 8
# The most generations that run on the model alone, between two that are paid for.
MAX_FREE = 5


@stored("surrogate")
@dataclass
class Surrogate:
    points: Array
    values: Array
    centre: Array
    model: Quadratic | None = None
    unfitted: int = 0  # points
    trust: float = 0.0  # a running mean of Kendall's τ, on points that the model had not seen

    @classmethod
    def blank(cls, dimensions: int) -> Self:
        return cls(np.empty((0, dimensions)), np.empty(0), np.zeros(dimensions))

    @property
    def free_generations(self) -> int:
        return round(MAX_FREE * max(2 * self.trust - 1, 0)) if self.model else 0

    def predict(self, points: Array, box: Box) -> Array:
        assert self.model
        return self.model((points - self.centre) / box.width)

    def lowest(self, box: Box) -> Array:
        assert self.model
        return self.centre + self.model.lowest() * box.width

    def learn(self, points: Array, values: Array, box: Box) -> None:
        """From a generation, whose invalid points show that a quadratic is not the whole truth."""
        valid = np.isfinite(values)
        tau = _tau(self.predict(points, box), values) if self.model and valid.all() else 0
        self.trust = (self.trust + tau) / 2
        kept = max(POINTS_PER_TERM * terms(box.dimensions), 2 * len(values))
        self.points = np.concatenate([self.points, points[valid]])[-kept:]
        self.values = np.concatenate([self.values, values[valid]])[-kept:]
        self.unfitted += int(valid.sum())

    def refit(self, centre: Array, gaussian: Gaussian, box: Box) -> bool:
        """Whether there is a new model."""
        count, n = self.points.shape
        if count < 3 * n + 2 or self.unfitted < RENEWAL * count:
            return False
        frame = gaussian.whiten(np.diag(1 / gaussian.steps(np.ones(n))))
        self.model = Quadratic.fit((self.points - centre) / box.width, self.values, frame)
        self.centre, self.unfitted = centre, 0
        return self.model is not None


def _tau(guesses: Array, values: Array) -> float:
    """Of the first hundred: those of a large generation would take long, and say no more."""
    guessed, true = (
        np.sign(np.subtract.outer(v[:100] / 2, v[:100] / 2)) for v in (guesses, values)
    )
    return float(np.nansum(guessed * true) / max(np.abs(true).sum(), 1))
