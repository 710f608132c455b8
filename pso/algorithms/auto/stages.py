"""The stages of `auto` and `polish`. Each starts a strategy, or returns None to be skipped."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from pso.algorithms.auto import budget
from pso.algorithms.auto.edge_search import EdgeSearch
from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.base import Context, Strategy
from pso.algorithms.box_transform import unfold
from pso.algorithms.cmaes.cmaes import CmaRun, default_popsize
from pso.algorithms.cmaes.distribution import DiagonalGaussian, Gaussian
from pso.algorithms.cmaes.quadratic_model import Surrogate
from pso.algorithms.cmaes.surrogate_assisted import SurrogateCmaRun, max_popsize
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.local.neighbour_search import NeighbourSearch
from pso.algorithms.local.noise import FIRST_LENGTH, UNMEASURED_NOISE, Noise, NoiseTest
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.local.separability import SeparabilityTest
from pso.algorithms.region import ScaleSearch
from pso.algorithms.sampling import Exploration, Sample, exploring, mutated
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.subspace import Subspace
from pso.types import Array, Indices

MAX_FULL_COVARIANCE = 100  # With more variables, CMA-ES adapts a diagonal covariance.
WIDE, NARROW = 0.2, 0.05  # initial standard deviations, in box widths
COARSE_LINE_BUDGET = 15


class Stage(NamedTuple):
    """A strategy that has been started, with its share of the budget."""

    strategy: Strategy
    allowance: float = inf  # the evaluations after which the strategy is cut short


StageFactory = Callable[[Landscape, Context], Stage | None]
STAGES: dict[str, StageFactory] = {}


def _stage(factory: StageFactory) -> StageFactory:
    STAGES[factory.__name__] = factory
    return restartable(factory)  # A checkpoint names the stages that are queued.


@_stage
def random_restart(landscape: Landscape, context: Context) -> Stage:
    """Sample near the incumbent or over the whole search region, with equal probability."""
    if context.rng.random() < 0.5:
        return Stage(Sample(mutated(context.incumbent, landscape.min_batch, context)))
    return Stage(Sample.everywhere(landscape.min_batch, context))


@_stage
def valley_stride(landscape: Landscape, context: Context) -> Stage:
    """Extrapolate along the floor of a valley, to find the start of the next local search."""
    subspace = Subspace(context.structure, context.structure.reals)
    with np.errstate(all="ignore"):
        return Stage(Sample(landscape.valley.stride(subspace)))


@_stage
def exploration(landscape: Landscape, context: Context) -> Stage | None:
    """Sample at random if all points so far lie on a plateau."""
    if len(context.incumbent) and not landscape.on_plateau:
        return None
    plateau = context.incumbent_scores if len(context.incumbent) else Scores.unknown(1)
    size = max(landscape.sample_size, landscape.min_batch)
    return Stage(Exploration(exploring(size, context), plateau))


@_stage
def scale_search(landscape: Landscape, context: Context) -> Stage | None:
    """Measure a search region around the user's guess, unless that has been tried."""
    search = None if landscape.has_scale else ScaleSearch.at_guess(context)
    return Stage(search) if search else None


@_stage
def noise_test(landscape: Landscape, context: Context) -> Stage | None:
    """A plateau or an invalid region may be local, so the test repeats at doubling intervals."""
    structure = context.structure
    is_due = not (landscape.smooth or landscape.noisy) and context.spent >= landscape.retest_at
    if not (is_due and landscape.can_refine and len(structure.reals)):
        return None
    landscape.retest_at = 2 * context.spent
    (outputs,) = structure.objective_and_constraints(landscape.base.scores)
    return Stage(NoiseTest.at(landscape.base.points[0], outputs, context, FIRST_LENGTH))


@_stage
def separability_test(landscape: Landscape, context: Context) -> Stage | None:
    """Test whether the objective is separable, if a coordinate search could make use of that."""
    if context.structure.inequalities or not _can_search_coordinates(landscape, context):
        return None
    landscape.separable = context.box.dimensions == 1
    return None if landscape.separable else Stage(SeparabilityTest.at(landscape.base, context))


@_stage
def quasi_newton(landscape: Landscape, context: Context) -> Stage | None:
    """Descend in the continuous variables, if a noise test has found the objective smooth."""
    if not (landscape.noise and landscape.can_refine):
        return None
    return _quasi_newton_in(context.structure.reals, landscape.noise, landscape, context)


@_stage
def relaxed_quasi_newton(landscape: Landscape, context: Context) -> Stage | None:
    """Move the discrete variables that have many values together with the continuous ones."""
    structure = context.structure
    if len(structure.fine) == len(structure.reals) or not landscape.can_move_on_grid:
        return None
    if len(structure.reals) and not landscape.smooth:
        return None
    (outputs,) = structure.objective_and_constraints(landscape.base.scores)
    noise = landscape.noise or Noise(0 * outputs, UNMEASURED_NOISE)
    return _quasi_newton_in(structure.fine, noise, landscape, context)


@_stage
def edge_search(landscape: Landscape, context: Context) -> Stage | None:
    """Only the incumbent is worth the milliseconds that the model takes for each point."""
    is_blocked, landscape.is_blocked = landscape.is_blocked, False
    if not (is_blocked and landscape.can_refine) or landscape.noisy:
        return None
    allowance = budget.for_edge_search(context)
    if not allowance or ranking.better(context.incumbent_scores, landscape.base.scores)[0]:
        return None
    return Stage(EdgeSearch.at(landscape.base, context), allowance)


@_stage
def neighbour_search(landscape: Landscape, context: Context) -> Stage | None:
    """Try the base point's neighbours on the grid, if the budget covers half a pass over them."""
    cost = NeighbourSearch.cost(context.structure)
    if not (landscape.can_move_on_grid and 0 < cost <= 2 * context.left):
        return None
    size = max(landscape.min_batch, context.parallel)
    return Stage(NeighbourSearch.at(landscape.base, size, context), 10 * cost)


@_stage
def coordinate_search(landscape: Landscape, context: Context) -> Stage | None:
    """Search along each ordered variable in random order, starting from the base point."""
    if not _can_search_coordinates(landscape, context):
        return None
    has_improved = ranking.better(landscape.base.scores, landscape.searched_from)[0]
    if not (has_improved or len(context.structure.reals)):
        return None  # The search would only repeat the same grid points.
    line_budget = budget.line_budget(landscape, context)
    order = context.rng.permutation(np.flatnonzero(~context.structure.unordered))
    landscape.coordinate_searches += 1
    landscape.searched_from = landscape.base.scores
    size = max(landscape.min_batch, context.parallel)
    return Stage(CoordinateSearch.at(landscape.base, order, line_budget, size, context))


@_stage
def coarse_coordinate_search(landscape: Landscape, context: Context) -> Stage | None:
    """Set the search region by how far a coarse search moves, as ripples mislead a scale search."""
    order = context.structure.fine
    is_affordable = context.left >= 4 * COARSE_LINE_BUDGET * len(order)
    if not (landscape.region and landscape.separable and landscape.has_base and is_affordable):
        return None
    return Stage(
        CoordinateSearch.at(landscape.base, order, COARSE_LINE_BUDGET, landscape.min_batch, context)
    )


@_stage
def initial_coordinate_search(landscape: Landscape, context: Context) -> Stage | None:
    """Run a coordinate search if the objective is separable, or gradients miss some variable."""
    applies = landscape.separable or len(context.structure.fine) < context.box.dimensions
    return coordinate_search(landscape, context) if applies else None


@_stage
def cmaes(landscape: Landscape, context: Context) -> Stage:
    """Start at the incumbent if its basin is unexplored or the budget is short, else at random."""
    box, is_unexplored = context.structure.region, not (landscape.smooth or landscape.popsize)
    if is_unexplored and len(context.structure.guesses) and not landscape.region:
        start, sigma = context.incumbent[0], NARROW
    elif not budget.fits_cmaes(context.left, context):
        start, sigma = context.incumbent[0], WIDE / 2
    elif is_unexplored:
        start, sigma = context.incumbent[0], WIDE
    else:
        start, sigma = box.at(context.rng.uniform(0.1, 0.9, box.dimensions)), WIDE
    landscape.popsize = budget.next_popsize(landscape, context)
    return _cmaes_at(start, sigma, landscape.popsize, landscape, context)


@_stage
def local_cmaes(landscape: Landscape, context: Context) -> Stage | None:
    """Run a narrow CMA-ES at the base point, for when gradients have failed or are unavailable."""
    is_final = landscape.refined and not (context.structure.discrete or landscape.rounded)
    if is_final or not landscape.has_base:
        return None
    # Too small a σ converges on the edge of an invalid region or a jump instead of following it.
    sigma = max(landscape.basin_radius, NARROW * landscape.has_cliff)
    popsize = default_popsize(context.box.dimensions)
    return _cmaes_at(landscape.base.points[0], sigma, popsize, landscape, context)


@_stage
def cmaes_after_stall(landscape: Landscape, context: Context) -> Stage | None:
    """A quasi-Newton run stalls on a ridge or an edge, where CMA-ES can still make progress."""
    has_stalled = landscape.smooth and not (
        landscape.refined or landscape.valley.is_promising(context)
    )
    return local_cmaes(landscape, context) if has_stalled else None


def second_cmaes(landscape: Landscape, context: Context, *, is_first: bool) -> CmaRun:
    """Start a run for the slots of a parallel job that the stages leave free."""
    box, n = context.structure.region, context.box.dimensions
    size = default_popsize(n) if is_first else budget.next_popsize(landscape, context)
    landscape.popsize = size = max(size, min(context.parallel, max_popsize(n)))
    if is_first or not (landscape.smooth or budget.fits_cmaes(context.left, context)):
        sigma = WIDE if is_first else WIDE / 2
        return _cma_run(context.incumbent[0], sigma, size, landscape, context)
    return _cma_run(box.at(context.rng.uniform(0.1, 0.9, n)), WIDE, size, landscape, context)


def _quasi_newton_in(
    variables: Indices, noise: Noise, landscape: Landscape, context: Context
) -> Stage | None:
    is_affordable = context.left >= budget.quasi_newton_step(landscape, context)
    if not (is_affordable and QuasiNewton.suits(variables, context.structure)):
        return None
    search = QuasiNewton.at(landscape.base, variables, noise, landscape.min_batch, context)
    return Stage(search, budget.for_quasi_newton(landscape, context))


def _can_search_coordinates(landscape: Landscape, context: Context) -> bool:
    is_affordable = context.left >= 2 * budget.MIN_LINE_BUDGET * context.box.dimensions
    return landscape.has_base and not landscape.noisy and is_affordable


def _cmaes_at(x: Array, sigma: float, size: int, landscape: Landscape, context: Context) -> Stage:
    return Stage(_cma_run(x, sigma, size, landscape, context), budget.for_cmaes(landscape, context))


def _cma_run(x: Array, sigma: float, size: int, landscape: Landscape, context: Context) -> CmaRun:
    n, mean, size = context.box.dimensions, unfold(x, context.box), max(size, landscape.min_batch)
    gaussian = (Gaussian if n <= MAX_FULL_COVARIANCE else DiagonalGaussian).isotropic(n, sigma)
    if landscape.region:
        lower, upper = unfold(
            np.array([landscape.region.lower, landscape.region.upper]), context.box
        )
        gaussian.scale = np.minimum((upper - lower) / context.box.width, 1)
    model = Surrogate.empty(n) if budget.wants_surrogate(landscape, context) else None
    return SurrogateCmaRun.begin(
        mean, gaussian, size, context, noisy=landscape.noisy, surrogate=model
    )
