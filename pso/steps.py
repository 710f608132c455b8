"""The values of variables that move in steps: integers, stepped reals, and a category's numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import floor, lcm

import numpy as np

from pso.types import Array

# A value this near to a step, as a share of the step, is on it but for rounding.
NEAR = 1e-9
_EXACT = 2**52  # well within the integers that a float holds


@dataclass(frozen=True, eq=False)
class Steps:
    """Step k is (first + k stride) / unit. With whole numbers there, 3 × 0.1 comes out as 0.3."""

    first: Array
    stride: Array
    unit: Array
    last: Array  # the highest k
    ceiling: Array

    @classmethod
    def of(cls, ranges: Sequence[tuple[float, float, float]]) -> "Steps":
        """From each variable's min, max and step."""
        return cls(*np.array([_ladder(*each) for each in ranges], float).reshape(-1, 5).T)

    @property
    def size(self) -> Array:
        return self.stride / self.unit

    def index(self, values: Array) -> Array:
        """The nearest steps."""
        return np.rint((values * self.unit - self.first) / self.stride).clip(0, self.last)

    def value(self, index: Array) -> Array:
        exact = (self.first + index * self.stride) / self.unit
        return np.minimum(exact, self.ceiling) + 0.0  # never −0


def _ladder(low: float, high: float, step: float) -> tuple[float, ...]:
    start, end, stride = (Fraction(repr(number)) for number in (low, high, step))  # as typed
    last = floor((end - start) / stride + Fraction(NEAR))
    unit = lcm(start.denominator, stride.denominator)
    if unit > _EXACT or max(abs(low), abs(high), high - low, step, 1) * unit > _EXACT:
        return low, step, 1, last, high
    return float(start * unit), float(stride * unit), unit, last, high
