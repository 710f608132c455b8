"""CMA-ES as `auto` runs it: guided by a model, fit for integers and noise, and quick to give up."""

from dataclasses import dataclass, field
from math import inf, sqrt
from statistics import NormalDist

import numpy as np

from pso import ranking, trace
from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.descent import Descent
from pso.strategies.folding import fold
from pso.strategies.strategy import BATCH_CELLS, outdone
from pso.strategies.surrogate import Surrogate
from pso.types import Array

WINDOW = 10  # generations


def most_points(dimensions: int) -> int:
    """In a generation. Any more would seldom pay, and every job has to have room for them."""
    return min(1000, BATCH_CELLS // dimensions)


@stored("guided_descent")
@dataclass
class Guided(Descent):
    noisy: bool = False
    surrogate: Surrogate | None = None
    guessed: bool = False  # whether the first sample is the lowest point of the model
    misses: int = 0  # of such guesses, in a row
    # Of the feasible values in the last generations.
    lows: list[float] = field(default_factory=list)
    middles: list[float] = field(default_factory=list)

    def tell(self, scores: Scores, context: Context) -> None:
        if len(values := np.sort(scores.value[scores.violation == 0])):
            self.lows = [*self.lows, float(values[0])][-WINDOW:]
            self.middles = [*self.middles, float(values[len(values) // 2])][-2 * WINDOW :]
        if self.guessed:
            # A guess that keeps failing, as beyond a cliff, would teach it to shun that direction.
            is_poor = ranking.places(ranking.merit(scores))[0] > len(self.y) / 2
            self.misses = min(self.misses + 1, 6) if is_poor else 0
        # A model that overflows is dropped, and so is the lowest point of one that has none.
        with np.errstate(all="ignore"):
            if self.surrogate:
                self.surrogate.learn(self._unfolded(self.y, context.box), scores.value, context.box)
            super().tell(scores, context)

    def _samples(self, context: Context) -> Array:
        box, model = context.box, self.surrogate
        is_new = model and model.refit(self.mean, self.gaussian, box)
        for _ in range(model.free_generations if model else 0):
            assert model
            y = super()._samples(context)
            self._adapt(y[model.predict(self._unfolded(y, box), box).argsort(kind="stable")], box)
        if context.shape.stepped:
            self._keep_stepping(context)
        y = self.gaussian.sample(self._population(context), context.rng)
        self.guessed = bool(is_new) and context.rng.random() < 0.5**self.misses
        if model and self.guessed:
            guess = (model.lowest(box) - self.mean) / box.width / self.gaussian.steps(np.ones(1))
            if 1e-12 < (length := np.linalg.norm(self.gaussian.whiten(guess))) < inf:
                y[0] = guess * min(1, 1.5 * sqrt(box.dimensions) / length)  # as far as any sample
        return y

    def _keep_stepping(self, context: Context) -> None:
        """Stay so wide that about every other sample tries a neighbouring step of some variable."""
        box = context.box
        share = 0.5 / NormalDist().inv_cdf(1 - 1 / (4 * box.dimensions + 4))
        self.gaussian.widen_to(share * context.shape.space.gaps(fold(self.mean, box)) / box.width)

    def _population(self, context: Context) -> int:
        """Once noise hides its progress, twice the points average more of it away."""
        size, (earlier, later) = len(self.y), np.split(np.array(self.middles), [WINDOW])
        if not (self.noisy and len(later) == WINDOW and trace.mean(later) >= trace.mean(earlier)):
            return size
        self.middles, self.gained_at = [], self.gaussian.generation
        self.gaussian.sigma *= 2
        return max(size, min(2 * size, most_points(context.box.dimensions), context.left // WINDOW))

    def _settled(self, context: Context) -> bool:
        if super()._settled(context):
            return True
        if self.noisy or len(self.lows) < WINDOW:
            return False
        return outdone(min(self.lows), max(*self.lows, self.middles[-1]), context)
