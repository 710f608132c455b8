"""Active CMA-ES in a box, restarted with twice the population whenever it converges or stalls.

Hansen and Kern (2004), Evaluating the CMA evolution strategy on multimodal test functions.
"""

from dataclasses import dataclass, replace
from math import isclose, log
from typing import Annotated, Any, Self

import numpy as np

from pso.algorithms.base import MAX_BATCH_CELLS, BatchAlgorithm, Context, MemoryBound, Strategy
from pso.algorithms.box_transform import fold, unfold
from pso.algorithms.cmaes.distribution import Gaussian
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.schema.fields import Boolean, PointCount, Real
from pso.types import Array, Indices

# These limit the standard deviations, in box widths. Wider samples mostly fall outside the box.
MIN_SIGMA, MAX_SIGMA = 1e-30, 0.5
# With this weight, a sample a quarter of the width from its folded position is ranked last.
BOUNDARY_PENALTY = 16.0
PLATEAU_TOLERANCE = 1e-12  # a relative tolerance, so that the objective's scale does not matter
MAX_RESTART_POPSIZE = 10_000


def default_popsize(dimensions: int) -> int:
    """Return the standard population size, λ = 4 + ⌊3 ln n⌋."""
    return 4 + int(3 * log(dimensions))


@stored("cma_run")
@dataclass
class CmaRun(Strategy):
    """One run of CMA-ES, from its initial distribution until a termination criterion is met."""

    phase = "cma_es"

    y: Array  # the pending batch as it was drawn from N(0, C)
    mean: Array  # the distribution's mean, in the problem's units and before folding
    gaussian: Gaussian
    best: Scores
    plateau: Scores  # the best scores of the generation that began the current plateau
    active: bool = True
    improved_at: int = 0  # the generation in which `best` last improved
    plateau_since: int = 0  # the generation in which the plateau began
    has_stale_samples: bool = False  # whether a batch may hold samples of an earlier distribution

    @classmethod
    def begin(
        cls, mean: Array, gaussian: Gaussian, popsize: int, context: Context, **options: Any
    ) -> Self:
        empty, unknown = np.empty((popsize, 0)), Scores.unknown(1)
        run = cls(empty, empty, mean, gaussian, unknown, unknown, **options)
        run._draw(context)
        return run

    def tell(self, scores: Scores, context: Context) -> None:
        y = self.gaussian.clipped(self.y) if self.has_stale_samples else self.y
        self._adapt(y[self._order(scores, context.box)], context.box)
        self._track_progress(ranking.winner(scores))
        if self._should_stop(context):
            self.end()
        else:
            self._draw(context)

    def replace_batch(self, unfolded: Array, positions: Array, box: Box) -> None:
        """Take other samples as the pending batch, as if this distribution had drawn them."""
        self.x = positions
        self.y = (unfolded - self.mean) / box.width / self.gaussian.steps(np.ones(1))

    def _adapt(self, best_first: Array, box: Box) -> None:
        self.mean = self.mean + self.gaussian.adapt(best_first, active=self.active) * box.width
        self.gaussian.narrow_to(MAX_SIGMA)

    def unfolded(self, y: Array, box: Box) -> Array:
        return self.mean + self.gaussian.steps(y) * box.width

    def _draw(self, context: Context) -> None:
        self.y = self._samples(context)
        self.x = fold(self.unfolded(self.y, context.box), context.box)

    def _samples(self, context: Context) -> Array:
        return self.gaussian.sample(len(self.y), context.rng)

    def _order(self, scores: Scores, box: Box) -> Indices:
        """Sort the samples, best first, with a penalty for lying far outside the box.

        Without it, a wide distribution takes a basin and its mirror image for one basin centred on
        the bound. The penalty is in box widths, so it fades as the run converges on a bound.
        """
        outside = (self.mean - self.x) / box.width + self.gaussian.steps(self.y)
        ranks = ranking.ranks(ranking.fitness(scores)) / len(self.y)
        return np.argsort(ranks + BOUNDARY_PENALTY * (outside * outside).sum(axis=1), kind="stable")

    def _track_progress(self, winner: Scores) -> None:
        if ranking.better(winner, self.best)[0]:
            self.best, self.improved_at = winner, self.gaussian.generation
        pairs = (winner.value, self.plateau.value), (winner.violation, self.plateau.violation)
        if not all(isclose(new[0], old[0], rel_tol=PLATEAU_TOLERANCE) for new, old in pairs):
            self.plateau, self.plateau_since = winner, self.gaussian.generation

    def _should_stop(self, context: Context) -> bool:
        gaussian, deviations = self.gaussian, self.gaussian.deviations
        patience = 30 * context.box.dimensions / len(self.y)
        return bool(
            gaussian.generation - self.plateau_since > 10 + patience
            or gaussian.generation - self.improved_at > 120 + patience
            or gaussian.degenerate
            or deviations.max() < MIN_SIGMA
            or np.array_equal(self.mean + 0.2 * deviations * context.box.width, self.mean)
        )


@stored("cma_restarts")
@dataclass
class CmaRestarts:
    """The state of `CmaEs`: the current run, which each restart replaces."""

    run: CmaRun


@dataclass(frozen=True)
class CmaEs(BatchAlgorithm[CmaRestarts]):
    """The variant `cma_es`, which starts a new `CmaRun` at a random mean whenever one ends."""

    swarm_size: Annotated[
        int | None, PointCount(2, about="The first population, λ. By default 4 + 3 ln D.")
    ] = None
    sigma: Annotated[
        float,
        Real(1e-9, MAX_SIGMA, about="The initial step size, as a fraction of the box's width."),
    ] = 0.3
    active: Annotated[
        bool, Boolean(about="Also shrink the distribution away from the worst samples.")
    ] = True

    uses_blas = True

    def sized(self, dimensions: int) -> Self:
        return replace(self, swarm_size=self.swarm_size or default_popsize(dimensions))

    def grown(self, dimensions: int) -> Self:
        return replace(self, swarm_size=max(self.swarm_size or 0, _popsize_limit(dimensions)))

    def memory_bound(self, dimensions: int) -> MemoryBound:
        points = self.swarm_size or 0
        return MemoryBound(points, 2 * (points + dimensions + 3) * dimensions)

    def phase(self, state: CmaRestarts) -> str:
        return "cma_es"

    def start(self, context: Context) -> CmaRestarts:
        assert self.swarm_size, "set by `sized`"
        return CmaRestarts(self._begin(self.swarm_size, context))

    def ask(self, state: CmaRestarts) -> Array:
        return state.run.x

    def replace_batch(self, state: CmaRestarts, positions: Array) -> None:
        """Keep the samples as drawn. The boundary penalty accounts for how far they were moved."""
        state.run.x = positions

    def warm_start(self, state: CmaRestarts, scores: Scores, context: Context) -> None:
        """Start at the best initial point. Do not adapt to points that were not sampled."""
        state.run = self._begin(len(state.run.y), context, *context.incumbent)

    def add_evaluations(
        self, state: CmaRestarts, x: Array, scores: Scores, context: Context
    ) -> None:
        """Move the distribution, with the samples that are pending, to a new incumbent."""
        run, box = state.run, context.box
        if not ranking.better(context.incumbent_scores, scores.take(slice(1))).any():
            run.mean = unfold(x[0], box)
            run.x = fold(run.unfolded(run.y, box), box)

    def tell(self, state: CmaRestarts, scores: Scores, context: Context) -> None:
        state.run.tell(scores, context)
        if state.run.ended:
            state.run = self.restarted(state.run, context)

    def restarted(self, run: CmaRun, context: Context) -> CmaRun:
        popsize = len(run.y)
        can_double = 2 * popsize <= _popsize_limit(context.box.dimensions)
        return self._begin(2 * popsize if can_double else popsize, context)

    def _begin(self, popsize: int, context: Context, start: Array | None = None) -> CmaRun:
        box = context.box
        mean = box.sample(1, context.rng)[0] if start is None else unfold(start, box)
        gaussian = Gaussian.isotropic(box.dimensions, self.sigma)
        return CmaRun.begin(mean, gaussian, popsize, context, active=self.active)


def _popsize_limit(dimensions: int) -> int:
    return min(MAX_RESTART_POPSIZE, MAX_BATCH_CELLS // dimensions)
