"""Active CMA-ES in a box, restarted with twice the population whenever it settles."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from pso.algorithm import Algorithm, Context, Footprint
from pso.box import Box
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.request.fields import Flag, PointCount, Real
from pso.strategies.descent import WIDEST, Descent, usual_points
from pso.strategies.folding import unfold
from pso.strategies.gaussian import Gaussian
from pso.strategies.strategy import BATCH_CELLS
from pso.types import Array

MAX_GROWN_POINTS = 10_000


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
        return replace(self, swarm_size=self.swarm_size or usual_points(dimensions))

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
        state.descent.tell(scores, context)
        if state.descent.ended:
            state.descent = self._begin(_grown(len(state.descent.y), context.box), context)

    def _begin(self, population: int, context: Context, start: Array | None = None) -> Descent:
        box = context.box
        mean = box.sample(1, context.rng)[0] if start is None else unfold(start, box)
        gaussian = Gaussian.round(box.dimensions, self.sigma)
        return Descent.begin(mean, gaussian, population, context, active=self.active)


def _grown(population: int, box: Box) -> int:
    return 2 * population if 2 * population <= _room(box.dimensions) else population


def _room(dimensions: int) -> int:
    return min(MAX_GROWN_POINTS, BATCH_CELLS // dimensions)
