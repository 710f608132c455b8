"""Is the objective a sum of one term per variable? Then each variable can be settled alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.strategy import Strategy
from pso.tally import Best

# Of the least gap between the values, and of their size: the second lets six printed digits pass.
GAP_TOLERANCE, SIZE_TOLERANCE = 0.01, 1e-5


@stored("separability")
@dataclass
class Separability(Strategy):
    """If two points swap some of their variables, the sum of such a function's values stays."""

    phase = "probe"

    origin: float  # the value of the first point
    found: bool = False

    @classmethod
    def at(cls, start: Best, context: Context) -> Self:
        (position,) = start.points
        (other,), count = context.box.sample(1, context.rng), len(position)
        swaps = [context.rng.permutation(count) < count // 2 for _ in range(1 + (count > 2))]
        pairs = [np.where([swap, ~swap], position, other) for swap in swaps]
        return cls(np.vstack([other, *pairs]), float(start.scores.value[0]))

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        values = np.append(self.origin, scores.value)
        if scores.valid.all() and values.min() < values.max():
            values /= np.abs(values).max()
            change = np.ptp(values.reshape(-1, 2).sum(axis=1))
            gap = np.diff(np.unique(values)).min(initial=1)
            self.found = bool(change <= min(GAP_TOLERANCE * gap, SIZE_TOLERANCE))
