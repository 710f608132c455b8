"""The scores by which a batch of evaluated points is ranked."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.types import Array, Indices, Mask


def value_shape(count: int, objectives: int) -> tuple[int, ...]:
    """Return the shape of values: a number per point, or a row with several objectives."""
    return (count,) if objectives == 1 else (count, objectives)


@stored("scores")
@dataclass
class Scores:
    """Each array has an entry per point. Lower is better, even if the user maximizes."""

    value: Array  # the value to minimize, which is inf for an invalid point
    violation: Array  # the total violation: 0 for a feasible point, inf for an invalid one
    constraints: Array | None = None  # a row of constraint values per point, as they were given
    all_feasible: bool = False  # This is true only if no point has a violation, so values decide.
    simulated: Array | None = None  # in a fit, the simulation of each point

    @classmethod
    def of(
        cls, values: Array, violation: Array | None = None, constraints: Array | None = None
    ) -> "Scores":
        """Score raw values. A value that is not finite makes its point invalid."""
        valid: Mask = np.isfinite(values)
        if violation is None and False not in valid.tobytes():  # This is far quicker than `all`.
            return cls(values, np.zeros(len(values)), None, True)
        if values.ndim > 1:
            valid = np.logical_and.reduce(valid, axis=1)
        if violation is None:
            violation = np.zeros(len(values))
        elif constraints is not None:
            valid &= np.isfinite(violation)
        values = np.where(valid[:, np.newaxis] if values.ndim > 1 else valid, values, np.inf)
        return cls(values, np.where(valid, violation, np.inf), constraints)

    @classmethod
    def unknown(cls, count: int, objectives: int = 1) -> "Scores":
        """Return scores that any valid point beats."""
        return cls.of(np.full(value_shape(count, objectives), np.nan))

    @property
    def valid(self) -> Mask:
        return self.violation < np.inf

    @property
    def lacks_series(self) -> Mask:
        """Marks the valid points of a fit for which only the sum of squares is known."""
        if self.simulated is None:
            return np.zeros(len(self.value), bool)
        lacks: Mask = self.valid & np.isnan(self.simulated[:, 0])
        lacks[lacks] = np.isnan(self.simulated[lacks]).all(axis=1)  # Few rows need this test.
        return lacks

    def take(self, rows: Indices | Mask | slice) -> "Scores":
        constraints = None if self.constraints is None else self.constraints[rows]
        simulated = None if self.simulated is None else self.simulated[rows]
        value, violation = self.value[rows], self.violation[rows]
        return Scores(value, violation, constraints, self.all_feasible, simulated)

    def without_constraints(self) -> "Scores":
        """Drop the constraint values and the simulations, which ranking does not need."""
        return Scores(self.value, self.violation, all_feasible=self.all_feasible)

    def copy_where(self, other: "Scores", where: Mask) -> None:
        """Copy the marked rows of `other` in place. Constraint values are not copied."""
        if self.value.ndim > 1:
            self.value[where] = other.value[where]
        else:
            np.putmask(self.value, where, other.value)
        np.putmask(self.violation, where, other.violation)
        self.all_feasible = not np.count_nonzero(self.violation)

    def put(self, row: int, other: "Scores") -> None:
        """Copy the first row of `other` in place. Constraint values are not copied."""
        self.value[row], self.violation[row] = other.value[0], other.violation[0]
        self.all_feasible = not np.count_nonzero(self.violation)

    def concatenated(self, other: "Scores") -> "Scores":
        value = np.concatenate([self.value, other.value])
        joined = Scores(value, np.concatenate([self.violation, other.violation]))
        if self.constraints is not None and other.constraints is not None:
            joined.constraints = np.concatenate([self.constraints, other.constraints])
        if self.simulated is not None and other.simulated is not None:
            joined.simulated = np.concatenate([self.simulated, other.simulated])
        return joined
