"""One run of CMA-ES in a box, from its first mean until it settles."""

from dataclasses import dataclass
from math import isclose, log
from typing import Any, Self

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.box import Box
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.folding import fold
from pso.strategies.gaussian import Gaussian
from pso.strategies.strategy import Strategy
from pso.types import Array, Indices

# Standard deviations, in box widths. Any wider, and the mirrored box is all that samples see.
WIDEST, NARROWEST = 0.5, 1e-30
# A sample that lies a quarter of the width from its folded image is set back past all others.
SETBACK = 16.0
# Values this close, relatively, count as level. No tolerance here is absolute.
LEVEL = 1e-12


def usual_points(dimensions: int) -> int:
    return 4 + int(3 * log(dimensions))


@stored("cma_descent")
@dataclass
class Descent(Strategy):
    phase = "cma_es"

    y: Array  # the open batch as it was sampled
    mean: Array  # in the problem's units, before folding
    gaussian: Gaussian
    best: Scores
    latest: Scores  # the best of the generation that began a level stretch
    active: bool = True
    gained_at: int = 0
    level_since: int = 0

    @classmethod
    def begin(
        cls, mean: Array, gaussian: Gaussian, population: int, context: Context, **options: Any
    ) -> Self:
        blank, unknown = np.empty((population, 0)), Scores.unknown(1)
        descent = cls(blank, blank, mean, gaussian, unknown, unknown, **options)
        descent._draw(context)
        return descent

    def tell(self, scores: Scores, context: Context) -> None:
        self._adapt(self.y[self._order(scores, context.box)], context.box)
        self._note(ranking.winner(scores))
        if self._settled(context):
            self.end()
        else:
            self._draw(context)

    def _adapt(self, best_first: Array, box: Box) -> None:
        self.mean = self.mean + self.gaussian.adapt(best_first, active=self.active) * box.width
        self.gaussian.narrow_to(WIDEST)

    def _unfolded(self, y: Array, box: Box) -> Array:
        return self.mean + self.gaussian.steps(y) * box.width

    def _draw(self, context: Context) -> None:
        self.y = self._samples(context)
        self.x = fold(self._unfolded(self.y, context.box), context.box)

    def _samples(self, context: Context) -> Array:
        return self.gaussian.sample(len(self.y), context.rng)

    def _order(self, scores: Scores, box: Box) -> Indices:
        """The samples, best first, with those far out in the box's mirror images set back.

        Without that, a wide distribution takes a basin and its image for one, centred on the wall.
        The setback is in box widths, so it fades as the distribution narrows to an optimum there.
        """
        strayed = (self.mean - self.x) / box.width + self.gaussian.steps(self.y)
        places = ranking.places(ranking.merit(scores)) / len(self.y)
        return np.argsort(places + SETBACK * (strayed * strayed).sum(axis=1), kind="stable")

    def _note(self, winner: Scores) -> None:
        """Keep track of how long ago the generations' best last gained, and last changed."""
        if ranking.better(winner, self.best)[0]:
            self.best, self.gained_at = winner, self.gaussian.generation
        pairs = (winner.value, self.latest.value), (winner.violation, self.latest.violation)
        if not all(isclose(new[0], old[0], rel_tol=LEVEL) for new, old in pairs):
            self.latest, self.level_since = winner, self.gaussian.generation

    def _settled(self, context: Context) -> bool:
        gaussian, deviations = self.gaussian, self.gaussian.deviations
        patience = 30 * context.box.dimensions / len(self.y)
        return bool(
            gaussian.generation - self.level_since > 10 + patience
            or gaussian.generation - self.gained_at > 120 + patience
            or gaussian.degenerate
            or deviations.max() < NARROWEST
            or np.array_equal(self.mean + 0.2 * deviations * context.box.width, self.mean)
        )
