"""A problem's linear constraints in matrix form, and the test of points against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from pso.problem.space import Box
from pso.schema.views import LinearConstraint
from pso.types import Array, Mask

ROUNDING = 1e-12  # the excess, as a fraction of a row's scale, that counts as rounding error
_MAX_LIMIT = 1e250  # No sum gets this large, and a larger min or max could overflow.


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """The system a x ≤ b in the user's units, with a row for each `max` and each `min`."""

    a: Array
    b: Array
    indices: list[int]  # the index in the request of each row's constraint
    equality: Mask
    rounding: Array  # each row's relative tolerance, which is 0 for a sum of integers

    @classmethod
    def of(
        cls, constraints: Sequence[LinearConstraint], names: Sequence[str] | None, integral: Mask
    ) -> "LinearConstraints":
        """`integral` marks the variables that take only integer values."""
        rows, limits, indices, equality = [], [], [], []
        for index, (given, low, high) in enumerate(constraints):
            row = given if isinstance(given, list) else [given.get(name, 0) for name in names or ()]
            for sign, limit in ((1, high), (-1, low)):
                if abs(limit) < inf:
                    rows.append(sign * np.array(row, float))
                    limits.append(np.clip(sign * limit, -_MAX_LIMIT, _MAX_LIMIT))
                    indices.append(index)
                    equality.append(low == high)
        a = np.array(rows)
        exact = ((a == 0) | (integral & (a % 1 == 0))).all(axis=1)
        return cls(a, np.array(limits), indices, np.array(equality), np.where(exact, 0, ROUNDING))

    def excess(self, points: Array) -> Array:
        """Return a x − b for each point, which is positive where a row is violated."""
        excess: Array = points @ self.a.T - self.b
        return excess

    def scale(self, points: Array) -> Array:
        """Return the magnitude of each row's terms, to which its rounding error is proportional."""
        sizes: Array = np.abs(points) @ np.abs(self.a.T) + np.abs(self.b)
        return sizes

    def violated(self, points: Array, tolerance: Array | float) -> Mask:
        return self.excess(points) > tolerance * self.scale(points)

    def satisfied(self, points: Array) -> Mask:
        feasible: Mask = np.logical_not(self.violated(points, self.rounding).any(axis=-1))
        return feasible

    def furthest(self, starts: Array, ends: Array, bounds: Box) -> Array:
        """Go from each feasible start towards its end, along the equalities, up to the first limit.

        A variable that no constraint names goes all the way.
        """
        is_named = self.a.any(axis=0)
        steps = (ends - starts) * is_named
        if self.equality.any():
            rows = self.a[self.equality] * bounds.width
            rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
            fractions = steps / np.where(bounds.width > 0, bounds.width, 1)
            steps -= fractions @ np.linalg.pinv(rows) @ rows * bounds.width
        rates = np.hstack([steps @ self.a[~self.equality].T, steps, -steps])
        slack = -self.excess(starts)[:, ~self.equality]
        slack = np.hstack([slack, bounds.upper - starts, starts - bounds.lower]).clip(0)
        reach = np.divide(slack, rates, out=np.ones(rates.shape), where=rates > slack)
        return np.where(is_named, starts + reach.min(axis=1, keepdims=True) * steps, ends)
