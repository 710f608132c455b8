"""The continuous region that algorithms search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pso.types import Array, Random


@dataclass(frozen=True, eq=False)
class Box:
    """A region in the problem's own units, so that an optimum at 0 keeps its full precision."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, bounds: ArrayLike, dimensions: int) -> "Box":
        """Build from one `[low, high]` pair for all variables, or from a pair for each."""
        lower, upper = np.broadcast_to(np.asarray(bounds, dtype=float), (dimensions, 2)).T
        return cls(lower + 0.0, upper + 0.0)  # copies, with no −0, on which min and max disagree

    @property
    def dimensions(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Array:
        return self.upper - self.lower

    def at(self, shares: Array) -> Array:
        """The points that lie these shares of the way from the lower walls to the upper."""
        return np.minimum(self.lower + self.width * shares, self.upper)  # the sum may round up

    def sample(self, count: int, rng: Random) -> Array:
        return self.at(rng.random((count, self.dimensions)))
