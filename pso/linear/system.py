"""A problem's linear constraints, as a test of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from pso.types import Array, Document, Mask

# As shares of a row's scale: what is put down to rounding, and what a given point is forgiven.
ROUNDING, TOLERANCE = 1e-12, 1e-9
_BEYOND_ANY_SUM = 1e250


@dataclass(frozen=True, eq=False)
class System:
    """a x ≤ b, in the user's units. A constraint has a row for its `max` and one for its `min`."""

    a: Array
    b: Array
    origin: list[int]  # each row's place in the request
    equality: Mask
    rounding: Array  # none in a sum of whole numbers

    @classmethod
    def of(
        cls, constraints: Sequence[Document], names: Sequence[str] | None, whole: Mask
    ) -> "System":
        """`whole` marks the variables that take only whole numbers."""
        rows, ends, origin, equality = [], [], [], []
        for place, constraint in enumerate(constraints):
            given = constraint["coefficients"]
            row = np.array(
                given if isinstance(given, list) else [given.get(name, 0) for name in names or ()],
                float,
            )
            for sign, end in ((1, constraint.get("max", inf)), (-1, constraint.get("min", -inf))):
                if abs(end) < inf:
                    rows.append(sign * row)
                    ends.append(np.clip(sign * end, -_BEYOND_ANY_SUM, _BEYOND_ANY_SUM))
                    origin.append(place)
                    equality.append(is_equality(constraint))
        a = np.array(rows)
        exact = ((a == 0) | (whole & (a % 1 == 0))).all(axis=1)
        return cls(a, np.array(ends), origin, np.array(equality), np.where(exact, 0, ROUNDING))

    def excess(self, points: Array) -> Array:
        """A column per row of the system; above 0 where it is broken."""
        excess: Array = points @ self.a.T - self.b
        return excess

    def scale(self, points: Array) -> Array:
        """The size of the numbers in each row's sum, to which its rounding is in proportion."""
        sizes: Array = np.abs(points) @ np.abs(self.a.T) + np.abs(self.b)
        return sizes

    def broken(self, points: Array, tolerance: Array | float) -> Mask:
        return self.excess(points) > tolerance * self.scale(points)

    def holds(self, points: Array) -> Mask:
        kept: Mask = np.logical_not(self.broken(points, self.rounding).any(axis=-1))
        return kept


def is_equality(constraint: Document) -> bool:
    return constraint.get("min") == constraint.get("max")
