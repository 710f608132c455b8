"""A problem's linear constraints, as a test of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from pso.types import Array, Document, Mask

# As shares of a row's scale: what is put down to rounding, and what a given point is forgiven.
ROUNDING, TOLERANCE = 1e-12, 1e-9


@dataclass(frozen=True, eq=False)
class System:
    """a x ≤ b, in the user's units. A constraint has a row for its `max` and one for its `min`."""

    a: Array
    b: Array
    origin: list[int]  # each row's place in the request
    equality: Mask

    @classmethod
    def of(cls, constraints: Sequence[Document], names: Sequence[str] | None) -> "System":
        rows, ends, origin, equality = [], [], [], []
        for place, constraint in enumerate(constraints):
            given = constraint["coefficients"]
            row = np.array([given.get(name, 0) for name in names] if names else given, float)
            for sign, end in ((1, constraint.get("max", inf)), (-1, constraint.get("min", -inf))):
                if abs(end) < inf:
                    rows.append(sign * row)
                    ends.append(sign * end)
                    origin.append(place)
                    equality.append(constraint.get("min") == constraint.get("max"))
        return cls(np.array(rows), np.array(ends, float), origin, np.array(equality))

    def excess(self, points: Array) -> Array:
        """A column per row of the system; above 0 where it is broken."""
        excess: Array = points @ self.a.T - self.b
        return excess

    def scale(self, points: Array) -> Array:
        """The size of the numbers in each row's sum, to which its rounding is in proportion."""
        sizes: Array = np.abs(points) @ np.abs(self.a.T) + np.abs(self.b)
        return sizes

    def broken(self, points: Array, tolerance: Array | float = ROUNDING) -> Mask:
        return self.excess(points) > tolerance * self.scale(points)

    def holds(self, points: Array) -> Mask:
        kept: Mask = np.logical_not(self.broken(points).any(axis=-1))
        return kept
