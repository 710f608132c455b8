"""Converts between the values of a distribution and fractions of its range, from 0 to 1.

A number is Optuna's internal form of a value, in which a choice is its index.
"""

from math import exp, isclose, log
from typing import NamedTuple, Self

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)


class Range(NamedTuple):
    """The numbers of a distribution."""

    low: float
    high: float
    step: float | None
    is_log: bool

    @classmethod
    def of(cls, distribution: BaseDistribution) -> Self:
        if isinstance(distribution, CategoricalDistribution):
            return cls(0, len(distribution.choices) - 1, 1, False)
        assert isinstance(distribution, FloatDistribution | IntDistribution)
        return cls(distribution.low, distribution.high, distribution.step, distribution.log)

    def fraction(self, number: float) -> float:
        start, end = self._ends
        place = log(max(number, self.low)) if self.is_log else number
        return (place / 2 - start / 2) / (end / 2 - start / 2) if end > start else 0.5

    def at(self, fraction: float) -> float:
        start, end = self._ends
        place = (1 - fraction) * start + fraction * end
        return self.nearest(exp(place) if self.is_log else place)

    def nearest(self, number: float) -> float:
        if self.step:
            number = self.low + round((number - self.low) / self.step) * self.step
        return min(max(number, self.low), self.high)

    def contains(self, number: float) -> bool:
        return self.low <= number <= self.high and isclose(number, self.nearest(number))

    @property
    def _ends(self) -> tuple[float, float]:
        """Half a step beyond each bound gives the outer values as much room as the others."""
        margin = (self.step or 0) / 2
        start, end = self.low - margin, self.high + margin
        return (log(start), log(end)) if self.is_log else (start, end)


def random_number(distribution: BaseDistribution, seed: int, trial: int, name: str) -> float:
    """Draw a number that depends only on these arguments, and not on the order of the calls."""
    rng = np.random.default_rng([seed, trial, *name.encode(errors="replace")])
    return Range.of(distribution).at(rng.random())
