"""A table of evaluated points, such as a run's history or a part of its log."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array, Indices, Mask


@stored("evaluated_points")
@dataclass(frozen=True)
class EvaluatedPoints:
    """Each array has a row per evaluation."""

    points: Array
    observations: Array

    def __len__(self) -> int:
        return len(self.points)

    def plus(self, other: "EvaluatedPoints") -> "EvaluatedPoints":
        points = np.concatenate([self.points, other.points])
        return EvaluatedPoints(points, np.concatenate([self.observations, other.observations]))

    def take(self, rows: Indices | Mask | slice) -> "EvaluatedPoints":
        return EvaluatedPoints(self.points[rows], self.observations[rows])

    def valid(self) -> "EvaluatedPoints":
        """Keep the rows in which every output is finite."""
        return self.take(np.logical_and.reduce(np.isfinite(np.atleast_2d(self.observations.T))))

    def chunks(self, size: int) -> Iterator["EvaluatedPoints"]:
        return (self.take(slice(first, first + size)) for first in range(0, len(self), size))
