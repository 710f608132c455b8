"""The stages of `auto` and `polish`. Each starts a strategy, or returns None to be skipped."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np

from pso.algorithms.auto import budget
from pso.algorithms.auto.edge_search import EdgeSearch
from pso.algorithms.auto.facts import LandscapeFacts
from pso.algorithms.base import Context, Strategy
from pso.algorithms.box_transform import unfold
from pso.algorithms.cmaes.cmaes import CmaRun, default_popsize
from pso.algorithms.cmaes.distribution import DiagonalGaussian, Gaussian
from pso.algorithms.cmaes.quadratic_model import Surrogate
from pso.algorithms.cmaes.surrogate_assisted import SurrogateCmaRun, max_popsize
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.local.neighbour_search import NeighbourSearch
from pso.algorithms.local.noise import FIRST_LENGTH, Noise, NoiseTest
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.local.separability import SeparabilityTest
from pso.algorithms.region import ScaleSearch
from pso.algorithms.sampling import Exploration, Sample, SampleThenCentroid, exploring
from pso.algorithms.swarm.mutation import VelocityReset
from pso.algorithms.swarm.state import Particles
from pso.algorithms.swarm.swarm import Swarm
from pso.algorithms.swarm.velocity import Constriction
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.subspace import Subspace
from pso.types import Array, Indices

MAX_FULL_COVARIANCE = 100  # with more variables, CMA-ES adapts a diagonal covariance
WIDE, NARROW = 0.2, 0.05  # initial standard deviations, in box widths
UNMEASURED_NOISE = 1e-6  # with no continuous variable to measure along, six digits are assumed
COARSE_LINE_BUDGET = 15
MIN_SWARM_SIZE = 20
SWARM_PATIENCE = 30  # the swarm ends after this many iterations without improvement


class Stage(NamedTuple):
    strategy: Strategy
    allowance: float = inf  # the evaluations after which the strategy is cut short


StageFactory = Callable[[LandscapeFacts, Context], Stage | None]
# Checkpoints refer to stages by their function names, so renaming one needs a migration.
STAGES: dict[str, StageFactory] = {}


def _stage(factory: StageFactory) -> StageFactory:
    STAGES[factory.__name__] = factory
    return factory


@_stage
def sample(facts: LandscapeFacts, context: Context) -> Stage:
    return Stage(SampleThenCentroid.everywhere(max(facts.sample_size, facts.min_batch), context))


@_stage
def random_restart(facts: LandscapeFacts, context: Context) -> Stage:
    if context.rng.random() < 0.5:
        return Stage(Sample.near(context.incumbent[0], facts.min_batch, context))
    return Stage(Sample.everywhere(facts.min_batch, context))


@_stage
def valley_stride(facts: LandscapeFacts, context: Context) -> Stage:
    subspace = Subspace(context.structure, context.structure.reals)
    with np.errstate(all="ignore"):
        return Stage(Sample(facts.valley.stride(subspace)))


@_stage
def exploration(facts: LandscapeFacts, context: Context) -> Stage | None:
    if not facts.on_plateau:
        return None
    level = context.incumbent_scores if len(context.incumbent) else Scores.unknown(1)
    return Stage(Exploration(exploring(max(facts.sample_size, facts.min_batch), context), level))


@_stage
def scale_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    search = None if facts.region else ScaleSearch.at_guess(context)
    return Stage(search) if search else None


@_stage
def noise_test(facts: LandscapeFacts, context: Context) -> Stage | None:
    """A plateau or an invalid region may be local, so the test repeats at doubling intervals."""
    structure = context.structure
    is_due = not (facts.smooth or facts.noisy) and context.spent >= facts.retest_at
    if not (is_due and facts.can_refine and len(structure.reals)):
        return None
    facts.retest_at = 2 * context.spent
    (outputs,) = structure.objective_and_constraints(facts.base.scores)
    return Stage(NoiseTest.at(facts.base.points[0], outputs, context, FIRST_LENGTH))


@_stage
def separability_test(facts: LandscapeFacts, context: Context) -> Stage | None:
    if context.structure.inequalities or not _can_search_coordinates(facts, context):
        return None
    facts.separable = context.box.dimensions == 1
    return None if facts.separable else Stage(SeparabilityTest.at(facts.base, context))


@_stage
def quasi_newton(facts: LandscapeFacts, context: Context) -> Stage | None:
    if not (facts.noise and facts.can_refine):
        return None
    return _quasi_newton_in(context.structure.reals, facts.noise, facts, context)


@_stage
def short_quasi_newton(facts: LandscapeFacts, context: Context) -> Stage | None:
    """Before a coordinate search, try the few steps that solve a simple bowl or a linear slope."""
    stage = quasi_newton(facts, context) if facts.separable else None
    return stage and Stage(stage.strategy, 5 * budget.quasi_newton_step(facts, context))


@_stage
def relaxed_quasi_newton(facts: LandscapeFacts, context: Context) -> Stage | None:
    """Move the discrete variables that have many values together with the continuous ones."""
    structure = context.structure
    if len(structure.fine) == len(structure.reals) or not facts.can_move_on_grid:
        return None
    if len(structure.reals) and not facts.smooth:
        return None
    (outputs,) = structure.objective_and_constraints(facts.base.scores)
    noise = facts.noise or Noise(0 * outputs, UNMEASURED_NOISE)
    return _quasi_newton_in(structure.fine, noise, facts, context)


@_stage
def edge_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    """Only the incumbent is worth the milliseconds that the model takes for each point."""
    is_blocked, facts.is_blocked = facts.is_blocked, False
    if not (is_blocked and facts.can_refine) or facts.noisy:
        return None
    allowance = budget.for_edge_search(context)
    if not allowance or ranking.better(context.incumbent_scores, facts.base.scores)[0]:
        return None
    return Stage(EdgeSearch.at(facts.base, context), allowance)


@_stage
def neighbour_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    cost = NeighbourSearch.cost(context.structure)
    if not (facts.can_move_on_grid and 0 < cost <= 2 * context.left):
        return None
    return Stage(
        NeighbourSearch.at(facts.base, max(facts.min_batch, facts.slots), context), 10 * cost
    )


@_stage
def coordinate_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    if not _can_search_coordinates(facts, context):
        return None
    has_improved = ranking.better(facts.base.scores, facts.searched_from)[0]
    if not (has_improved or len(context.structure.reals)):
        return None  # the search would only repeat the same grid points
    line_budget = budget.line_budget(facts, context)
    order = context.rng.permutation(np.flatnonzero(~context.structure.unordered))
    facts.coordinate_searches += 1
    facts.searched_from, size = facts.base.scores, max(facts.min_batch, facts.slots)
    return Stage(CoordinateSearch.at(facts.base, order, line_budget, size, context))


@_stage
def coarse_coordinate_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    """Ripples mislead the scale search, so how far this one moves sets the region for the next."""
    order = context.structure.fine
    is_affordable = context.left >= 4 * COARSE_LINE_BUDGET * len(order)
    if not (facts.region and facts.separable and facts.has_base and is_affordable):
        return None
    return Stage(
        CoordinateSearch.at(facts.base, order, COARSE_LINE_BUDGET, facts.min_batch, context)
    )


@_stage
def initial_coordinate_search(facts: LandscapeFacts, context: Context) -> Stage | None:
    applies = facts.separable or len(context.structure.fine) < context.box.dimensions
    return coordinate_search(facts, context) if applies else None


@_stage
def cmaes(facts: LandscapeFacts, context: Context) -> Stage:
    """Start at the incumbent if its basin is unexplored or the budget is short, else at random."""
    box, is_unexplored = context.structure.region, not (facts.smooth or facts.popsize)
    if is_unexplored and len(context.structure.guesses) and not facts.region:
        start, sigma = context.incumbent[0], NARROW
    elif not budget.fits_cmaes(context.left, context):
        start, sigma = context.incumbent[0], WIDE / 2
    elif is_unexplored:
        start, sigma = context.incumbent[0], WIDE
    else:
        start, sigma = box.at(context.rng.uniform(0.1, 0.9, box.dimensions)), WIDE
    facts.popsize = budget.next_popsize(facts, context)
    return _cmaes_at(start, sigma, facts.popsize, facts, context)


@_stage
def local_cmaes(facts: LandscapeFacts, context: Context) -> Stage | None:
    """Run a narrow CMA-ES at the base point, for when gradients have failed or are unavailable."""
    is_final = facts.refined and not (context.structure.discrete or facts.rounded)
    if is_final or not facts.has_base:
        return None
    # Too small a σ converges on the edge of an invalid region or a jump instead of following it.
    sigma = max(facts.basin_radius, NARROW * facts.has_cliff)
    popsize = default_popsize(context.box.dimensions)
    return _cmaes_at(facts.base.points[0], sigma, popsize, facts, context)


@_stage
def cmaes_after_stall(facts: LandscapeFacts, context: Context) -> Stage | None:
    """A quasi-Newton run stalls on a ridge or an edge, where CMA-ES can still make progress."""
    has_stalled = facts.smooth and not (facts.refined or facts.valley.is_promising(context))
    return local_cmaes(facts, context) if has_stalled else None


@_stage
def swarm(facts: LandscapeFacts, context: Context) -> Stage:
    size = max(facts.sample_size, facts.min_batch, MIN_SWARM_SIZE)
    return Stage(SwarmStage.begin(size, context), max(context.left / 5, 20 * size))


def spare_cmaes(facts: LandscapeFacts, context: Context, *, is_first: bool) -> CmaRun:
    """Start a run for the slots of a parallel job that the stages leave free."""
    box, n = context.structure.region, context.box.dimensions
    size = default_popsize(n) if is_first else budget.next_popsize(facts, context)
    facts.popsize = size = max(size, min(facts.slots, max_popsize(n)))
    if is_first or not (facts.smooth or budget.fits_cmaes(context.left, context)):
        return _cma_run(context.incumbent[0], WIDE if is_first else WIDE / 2, size, facts, context)
    return _cma_run(box.at(context.rng.uniform(0.1, 0.9, n)), WIDE, size, facts, context)


@stored("swarm_stage")
@dataclass
class SwarmStage(Strategy):
    """A ring swarm with constriction. It needs only a ranking, and suits unordered variables."""

    phase = "swarm"

    particles: Particles
    stalled_for: int = 0  # iterations

    @classmethod
    def begin(cls, size: int, context: Context) -> Self:
        particles = _ring_swarm(size).start(_in_region(context))
        return cls(particles.x, particles)

    def tell(self, scores: Scores, context: Context) -> None:
        improved = ranking.better(scores, ranking.winner(self.particles.p_scores)).any()
        self.stalled_for = 0 if improved else self.stalled_for + 1
        self.particles.x = self.x
        _ring_swarm(len(self.x)).tell(self.particles, scores, _in_region(context))
        self.x = self.particles.x
        if self.stalled_for >= SWARM_PATIENCE:
            self.end()


def _in_region(context: Context) -> Context:
    return replace(context, box=context.structure.region)


def _ring_swarm(size: int) -> Swarm:
    return Swarm(Constriction(), swarm_size=size, topology="ring", mutation=VelocityReset())


def _quasi_newton_in(
    variables: Indices, noise: Noise, facts: LandscapeFacts, context: Context
) -> Stage | None:
    is_affordable = context.left >= budget.quasi_newton_step(facts, context)
    if not (is_affordable and QuasiNewton.suits(variables, context.structure)):
        return None
    search = QuasiNewton.at(facts.base, variables, noise, facts.min_batch, context)
    return Stage(search, budget.for_quasi_newton(facts, context))


def _can_search_coordinates(facts: LandscapeFacts, context: Context) -> bool:
    is_affordable = context.left >= 2 * budget.MIN_LINE_BUDGET * context.box.dimensions
    return facts.has_base and not facts.noisy and is_affordable


def _cmaes_at(x: Array, sigma: float, size: int, facts: LandscapeFacts, context: Context) -> Stage:
    return Stage(_cma_run(x, sigma, size, facts, context), budget.for_cmaes(facts, context))


def _cma_run(x: Array, sigma: float, size: int, facts: LandscapeFacts, context: Context) -> CmaRun:
    n, mean, size = context.box.dimensions, unfold(x, context.box), max(size, facts.min_batch)
    gaussian = (Gaussian if n <= MAX_FULL_COVARIANCE else DiagonalGaussian).isotropic(n, sigma)
    if facts.region:
        lower, upper = unfold(np.array([facts.region.lower, facts.region.upper]), context.box)
        gaussian.scale = np.minimum((upper - lower) / context.box.width, 1)
    model = Surrogate.empty(n) if budget.wants_surrogate(facts, context) else None
    return SurrogateCmaRun.begin(mean, gaussian, size, context, noisy=facts.noisy, surrogate=model)
