"""What is known about a batch of points once it has been evaluated."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array, Indices, Mask


@stored("scores")
@dataclass
class Scores:
    """One entry per point. Lower is always better here, whichever way the user's objective runs."""

    value: Array  # inf for an invalid point
    violation: Array  # 0 for a feasible point, inf for an invalid one

    @classmethod
    def of(cls, values: Array, violation: Array | float = 0.0) -> "Scores":
        """Score values as an objective gave them: any that is not finite marks an invalid point."""
        valid = np.isfinite(values)
        return cls(np.where(valid, values, np.inf), np.where(valid, violation, np.inf))

    @property
    def valid(self) -> Mask:
        return self.value < np.inf

    def take(self, rows: Indices | slice) -> "Scores":
        return Scores(self.value[rows].copy(), self.violation[rows].copy())

    def update(self, other: "Scores", where: Mask) -> None:
        np.copyto(self.value, other.value, where=where)
        np.copyto(self.violation, other.violation, where=where)
