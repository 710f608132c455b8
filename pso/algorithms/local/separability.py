"""A cheap test of whether the objective is a sum of functions of one variable each."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.checkpoint import restartable
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores

# The tolerances are relative to the smallest gap between the values and to their magnitude.
# The second is loose enough for values that were printed with six digits.
GAP_TOLERANCE, SIZE_TOLERANCE = 0.01, 1e-5
MAX_RETRIES = 3  # the most repeats of a test that had invalid points


@restartable
@dataclass
class SeparabilityTest(Strategy):
    """Swaps some variables between two points. If f is separable, f(a) + f(b) does not change."""

    phase = "probe"

    start: Incumbent  # the first point
    separable: bool = False
    retries: int = 0

    @classmethod
    def at(cls, start: Incumbent, context: Context) -> Self:
        (position,) = start.points
        (other,), count = context.structure.region.sample(1, context.rng), len(position)
        swaps = [context.rng.permutation(count) < count // 2 for _ in range(1 + (count > 2))]
        pairs = [np.where([swap, ~swap], position, other) for swap in swaps]
        return cls(np.vstack([other, *pairs]), start)

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        values = np.append(self.start.scores.value, scores.value)
        if not scores.valid.all():
            self.retries += 1
            if self.retries <= MAX_RETRIES:
                self.x = self.at(self.start, context).x
        elif values.min() < values.max():
            values /= np.abs(values).max()
            change = np.ptp(values.reshape(-1, 2).sum(axis=1))
            gap = np.diff(np.unique(values)).min(initial=1)
            self.separable = bool(change <= min(GAP_TOLERANCE * gap, SIZE_TOLERANCE))
