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
    constraints: Array | None = None  # a row per point, as the evaluator gave them

    @classmethod
    def of(
        cls, values: Array, violation: Array | float = 0.0, constraints: Array | None = None
    ) -> "Scores":
        """Score values as an objective gave them: any that is not finite marks an invalid point."""
        valid: Mask = np.isfinite(values)
        if values.ndim > 1:
            valid = np.logical_and.reduce(valid, axis=1)
        if constraints is not None:
            valid &= np.isfinite(violation)
        return cls(_choose(valid, values, np.inf), np.where(valid, violation, np.inf), constraints)

    @classmethod
    def unknown(cls, count: int, objectives: int = 1) -> "Scores":
        """Scores that any valid point beats."""
        return cls.of(np.full(value_shape(count, objectives), np.nan))

    @property
    def valid(self) -> Mask:
        return self.violation < np.inf

    def take(self, rows: Indices | Mask | slice) -> "Scores":
        constraints = None if self.constraints is None else self.constraints[rows]
        return Scores(self.value[rows], self.violation[rows], constraints)

    def bare(self) -> "Scores":
        """Without the constraint values, which ranking does not need."""
        return Scores(self.value, self.violation)

    def merged(self, other: "Scores", where: Mask) -> "Scores":
        """These scores, but the other's where marked. They only rank, and keep no constraints."""
        violation = np.where(where, other.violation, self.violation)
        return Scores(_choose(where, other.value, self.value), violation)

    def followed_by(self, other: "Scores") -> "Scores":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Scores(*(np.concatenate(pair) for pair in pairs if pair[0] is not None))


def _choose(points: Mask, marked: Array, others: Array | float) -> Array:
    return np.where(points[:, np.newaxis] if marked.ndim > 1 else points, marked, others)
