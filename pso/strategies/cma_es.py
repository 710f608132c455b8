"""Active CMA-ES in a box, restarted with twice the population whenever it settles."""

from dataclasses import dataclass, replace
from math import isclose, log
from typing import Annotated, Self

import numpy as np

from pso import ranking
from pso.algorithm import Algorithm, Context, Footprint
from pso.box import Box
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.request.fields import Flag, PointCount, Real
from pso.strategies.folding import fold
from pso.strategies.gaussian import Gaussian, rates
from pso.types import Array, Indices, Random

# Standard deviations, in box widths. Any wider, and the mirrored box is all that samples see.
WIDEST, NARROWEST = 0.5, 1e-30
# A sample that lies a quarter of the width from its folded image is set back past all others.
SETBACK = 16.0
# Values this close, relatively, count as level. No tolerance here is absolute.
LEVEL = 1e-12
# A population is not doubled past this many points, or points × variables.
MAX_GROWN_POINTS, MAX_GROWN_CELLS = 10_000, 250_000


@stored("cma_descent")
@dataclass
class Descent:
    """One run between restarts."""

    mean: Array  # in the problem's units, before folding
    gaussian: Gaussian
    y: Array  # the open batch as it was sampled
    x: Array  # and as it is evaluated
    best: Scores
    latest: Scores  # the best of the generation that began a level stretch
    gained_at: int = 0
    level_since: int = 0


@stored("cma_restarts")
@dataclass
class Restarts:
    descent: Descent


@dataclass(frozen=True)
class CmaEs(Algorithm[Restarts]):
    swarm_size: Annotated[
        int | None, PointCount(2, about="The first population, λ. By default 4 + 3 ln D.")
    ] = None
    sigma: Annotated[
        float,
        Real(1e-9, WIDEST, about="The first standard deviation, as a share of the box's width."),
    ] = 0.3
    active: Annotated[
        bool, Flag(about="Also shrink the distribution away from the worst samples.")
    ] = True

    uses_blas = True

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or 4 + int(3 * log(dimensions)))

    def grown(self, dimensions: int) -> Self:
        return replace(self, swarm_size=max(self.swarm_size or 0, _room(dimensions)))

    def footprint(self, dimensions: int) -> Footprint:
        points = self.swarm_size or 0
        return Footprint(points, 2 * (points + dimensions + 3) * dimensions)

    def phase(self, state: Restarts) -> str:
        return "cma_es"

    def start(self, context: Context) -> Restarts:
        assert self.swarm_size, "set by `sized`"
        return Restarts(self._begin(self.swarm_size, context))

    def ask(self, state: Restarts) -> Array:
        return state.descent.x

    def relocate(self, state: Restarts, positions: Array) -> None:
        """The samples stay as they were drawn, and are set back by how far they were moved."""
        state.descent.x = positions

    def warm_start(self, state: Restarts, scores: Scores, context: Context) -> None:
        """The user's points are no samples to adapt to, but the best one is where to begin."""
        state.descent = self._begin(len(state.descent.y), context, *context.elite)

    def tell(self, state: Restarts, scores: Scores, context: Context) -> None:
        run, box = state.descent, context.box
        population, order = len(run.y), _order(run, scores, box)
        step = run.gaussian.adapt(run.y[order], rates(box.dimensions, population, self.active))
        run.mean = run.mean + step * box.width
        run.gaussian.narrow_to(WIDEST)
        _note(run, scores.take(np.array([ranking.best(scores)])))
        if _settled(run, box):
            state.descent = self._begin(_grown(population, box), context)
        else:
            run.y, run.x = _sample(run.mean, run.gaussian, population, box, context.rng)

    def _begin(self, population: int, context: Context, mean: Array | None = None) -> Descent:
        box, rng = context.box, context.rng
        mean = box.sample(1, rng)[0] if mean is None else mean
        gaussian = Gaussian.round(box.dimensions, self.sigma)
        y, x = _sample(mean, gaussian, population, box, rng)
        return Descent(mean, gaussian, y, x, Scores.unknown(1), Scores.unknown(1))


def _sample(
    mean: Array, gaussian: Gaussian, count: int, box: Box, rng: Random
) -> tuple[Array, Array]:
    y = gaussian.sample(count, rng)
    return y, fold(mean + gaussian.steps(y) * box.width, box)


def _order(run: Descent, scores: Scores, box: Box) -> Indices:
    """The samples, best first, with those far out in the box's mirror images set back.

    Without that, a wide distribution takes a basin and its image for one, centred on the wall.
    The setback is in box widths, so it fades as the distribution narrows to an optimum there.
    """
    strayed = (run.mean - run.x) / box.width + run.gaussian.steps(run.y)
    places = ranking.places(ranking.merit(scores)) / len(run.y)
    return np.argsort(places + SETBACK * (strayed * strayed).sum(axis=1), kind="stable")


def _note(run: Descent, winner: Scores) -> None:
    """Keep track of how long ago the generations' best last gained, and last changed."""
    if ranking.better(winner, run.best)[0]:
        run.best, run.gained_at = winner, run.gaussian.generation
    pairs = (winner.value, run.latest.value), (winner.violation, run.latest.violation)
    if not all(isclose(new[0], old[0], rel_tol=LEVEL) for new, old in pairs):
        run.latest, run.level_since = winner, run.gaussian.generation


def _settled(run: Descent, box: Box) -> bool:
    gaussian, deviations = run.gaussian, run.gaussian.deviations
    patience = 30 * box.dimensions / len(run.y)
    return bool(
        gaussian.generation - run.level_since > 10 + patience
        or gaussian.generation - run.gained_at > 120 + patience
        or gaussian.degenerate
        or deviations.max() < NARROWEST
        or np.array_equal(run.mean + 0.2 * deviations * box.width, run.mean)
    )


def _grown(population: int, box: Box) -> int:
    return 2 * population if 2 * population <= _room(box.dimensions) else population


def _room(dimensions: int) -> int:
    return min(MAX_GROWN_POINTS, MAX_GROWN_CELLS // dimensions)
