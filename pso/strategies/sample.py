"""Single batches, to find a place to start from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.strategy import Strategy
from pso.subsets import some
from pso.swarm.start import latin_hypercube
from pso.types import Array


@stored("sample")
@dataclass
class Sample(Strategy):
    phase = "sample"

    @classmethod
    def everywhere(cls, count: int, context: Context) -> Self:
        return cls(latin_hypercube(count, 0, context.box, context.rng)[0])

    @classmethod
    def near(cls, position: Array, count: int, context: Context) -> Self:
        """Each point moves some of the variables, at a scale of its own."""
        box, rng = context.box, context.rng
        size = count, box.dimensions
        reach = box.width * 10 ** rng.uniform(-2, -0.5, (count, 1))
        reach = np.maximum(reach, 1.5 * context.shape.space.gaps(position))
        moved = some(rng.random(size), rng.random((count, 1)))
        x = position + moved * reach * rng.standard_normal(size)
        return cls(np.where((x < box.lower) | (x > box.upper), box.sample(count, rng), x))

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()


@stored("survey")
@dataclass
class Survey(Sample):
    """A sample, then the mean of its better half, which in many variables beats all its points."""

    def tell(self, scores: Scores, context: Context) -> None:
        box, count = context.box, int(scores.valid.sum()) // 2
        if count < 2:
            self.end()
            return
        better = self.x[ranking.order(scores)[:count]]
        weights = np.log(count + 0.5) - np.log(np.arange(1, count + 1))
        shares = weights / weights.sum() @ ((better - box.lower) / box.width)
        self.x = box.at(shares.clip(0, 1)[np.newaxis])
