"""What is known about a batch of points once it has been evaluated."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array, Indices, Mask


def value_shape(count: int, objectives: int) -> tuple[int, ...]:
    """A single objective has a number per point; several have a row."""
    return (count,) if objectives == 1 else (count, objectives)


@stored("scores")
@dataclass(frozen=True)
class Scores:
    """One entry per point. Lower is always better here, whichever way the user's objective runs."""

    value: Array  # inf for an invalid point
    violation: Array  # 0 for a feasible point, inf for an invalid one

    @classmethod
    def of(cls, values: Array, violation: Array | float = 0.0) -> "Scores":
        """Score values as an objective gave them: any that is not finite marks an invalid point."""
        valid: Mask = np.isfinite(values)
        if values.ndim > 1:
            valid = np.logical_and.reduce(valid, axis=1)
        return cls(_choose(valid, values, np.inf), np.where(valid, violation, np.inf))

    @classmethod
    def unknown(cls, count: int, objectives: int = 1) -> "Scores":
        """Scores that any valid point beats."""
        return cls.of(np.full(value_shape(count, objectives), np.nan))

    @property
    def valid(self) -> Mask:
        return self.violation < np.inf

    def take(self, rows: Indices | Mask | slice) -> "Scores":
        return Scores(self.value[rows], self.violation[rows])

    def merged(self, other: "Scores", where: Mask) -> "Scores":
        """These scores, but the other's where marked."""
        violation = np.where(where, other.violation, self.violation)
        return Scores(_choose(where, other.value, self.value), violation)

    def followed_by(self, other: "Scores") -> "Scores":
        value = np.concatenate([self.value, other.value])
        return Scores(value, np.concatenate([self.violation, other.violation]))


def _choose(points: Mask, marked: Array, others: Array | float) -> Array:
    return np.where(points[:, np.newaxis] if marked.ndim > 1 else points, marked, others)
