"""What the stages have learned about the objective so far, which decides what runs next."""

from dataclasses import dataclass, field, replace

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.algorithms.bayesian.search import BayesianSearch
from pso.algorithms.cmaes.cmaes import CmaRun
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.local.neighbour_search import NeighbourSearch
from pso.algorithms.local.noise import Noise, NoiseTest
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.local.separability import SeparabilityTest
from pso.algorithms.local.valley import Valley
from pso.algorithms.region import Region, ScaleSearch
from pso.algorithms.sampling import is_plateau
from pso.checkpoint import restartable
from pso.problem import penalties, ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.problem.subspace import Subspace
from pso.types import Array

# A coordinate search costs little, so it may cover a region that is this many times as wide.
SEPARABLE_WIDENING = 2.5
MAX_EXACT_NOISE = 1e-9  # the highest noise level that counts as exact, relative to the value


@restartable
@dataclass
class Landscape:
    """The state that all stages share: the results of their tests, and where to search from."""

    sample_size: int
    min_batch: int
    base: Incumbent  # the best point since the last restart, where local searches start
    refined: bool = False  # whether a local search has converged at `base`
    surface: str = "unknown"  # the verdict of the last noise test
    retest_at: int = 0  # the evaluation count from which the noise test may be repeated
    noise: Noise | None = None  # the noise level that the test measured, if the surface is smooth
    noisy: bool = False  # whether noise is declared, or a point has had two different values
    region: Region | None = None  # the search region, if the box is far too wide for the guess
    values: Array = field(default_factory=lambda: np.empty(0))  # a summary, for finding penalties
    on_plateau: bool = False  # whether the first points said nothing about where to search
    has_scale: bool = False  # whether the Bayesian search has measured the scale of a guess
    separable: bool = False
    has_cliff: bool = False  # whether a quasi-Newton run stalled at invalid points or at a jump
    # This is true if a cliff blocked the last quasi-Newton run, and no edge search has followed.
    is_blocked: bool = False
    valley: Valley = field(default_factory=Valley)
    popsize: int = 0  # the population size of the last CMA-ES restart
    # Once CMA-ES has only found the incumbent again, other basins need random restarts.
    cmaes_has_returned: bool = False
    coordinate_searches: int = 0
    # These are the scores of the point at which the last coordinate search started.
    searched_from: Scores = field(default_factory=lambda: Scores.unknown(1))
    # These are the scores of the best point that is known to have no better neighbour on the grid.
    grid_optimum: Scores = field(default_factory=lambda: Scores.unknown(1))
    basin_radius: float = 0.003  # the likely distance from `base` to a minimum, in region widths

    @property
    def smooth(self) -> bool:
        return self.surface == "smooth"

    @property
    def rounded(self) -> bool:
        return bool(
            self.noise and (self.noise.absolute[0] or self.noise.relative > MAX_EXACT_NOISE)
        )

    @property
    def gradients_suffice(self) -> bool:
        return self.smooth and not (self.has_cliff or self.noisy)

    @property
    def has_base(self) -> bool:
        return len(self.base.points) > 0

    @property
    def can_refine(self) -> bool:
        return self.has_base and not self.refined

    @property
    def can_move_on_grid(self) -> bool:
        """A search from a known grid optimum would only repeat the same points."""
        is_known = np.array_equal(self.base.scores.value, self.grid_optimum.value)
        return self.has_base and not (self.noisy or is_known)

    def take_over(self, search: BayesianSearch) -> None:
        """Adopt the search region, the noise and the penalties that the search has found."""
        if scale := search.scale_search:  # The search's own region widens far sooner than this may.
            self.region, self.has_scale = scale.region, True
        self.noisy, self.values = search.found_noise, penalties.summary(search.data.scores.value)
        self.on_plateau = is_plateau(search.data.without_penalties().scores)

    def without_penalties(self, scores: Scores) -> Scores:
        """Make the penalized points invalid, and drop `base` if it turns out to be one."""
        self.values = penalties.summary(np.append(self.values, scores.value))
        threshold = penalties.threshold(self.values)
        if self.has_base and self.base.scores.value[0] >= threshold:
            self.base = Incumbent(self.base.points[:0], self.base.scores.take(slice(0)))
        return penalties.invalidated(scores, [threshold])

    def update_region(self, context: Context) -> None:
        """Centre the region on the incumbent. A tentative one serves a single local search."""
        if region := self.region:
            is_done = region.is_tentative and self.refined
            self.region = None if is_done else region.following(context)

    def record_batch(self, positions: Array, scores: Scores) -> None:
        if (base := self.base.updated(positions, scores)) is not self.base:
            self.base, self.refined = base, False

    def record_outcome(self, strategy: Strategy, structure: ProblemStructure) -> None:
        """Record what a strategy found out, once it has ended or has used up its budget."""
        match strategy:
            case ScaleSearch():
                self.region = strategy.region
            case NoiseTest():
                self.surface, self.noisy = strategy.surface, self.noisy or strategy.is_random
                self.noise = Noise.measured_by(strategy) if self.smooth else None
            case SeparabilityTest():
                self._record_separability(strategy)
            case CoordinateSearch() if self.region and not self.coordinate_searches:
                self.region = self.region.spanning(strategy.best.points[0], structure)
            case QuasiNewton():
                self._record_descent(strategy, structure)
            case NeighbourSearch() if strategy.ended:
                if ranking.better(strategy.best.scores, self.grid_optimum)[0]:
                    self.grid_optimum = strategy.best.scores
            case CmaRun():
                self.refined = strategy.ended

    def _record_separability(self, test: SeparabilityTest) -> None:
        self.separable = test.separable
        if self.separable and self.region:
            radius = SEPARABLE_WIDENING * self.region.least_radius
            self.region = replace(self.region, least_radius=radius)

    def _record_descent(self, search: QuasiNewton, structure: ProblemStructure) -> None:
        is_continuous = len(search.variables) == len(structure.reals)
        self.refined = search.converged and is_continuous
        self.noisy |= search.is_random
        self.is_blocked = search.is_blocked and not search.converged
        self.has_cliff |= search.poor_steps > 1 and not search.converged
        is_on_floor = search.is_in_valley or self.valley.floor
        if is_on_floor and is_continuous and not structure.inequalities:
            # A first run that has crawled shows the valley's direction by itself.
            shows_direction = search.milestones.is_crawling and not self.valley.floor
            for point in search.milestones.points[::2] if shows_direction else [search.point]:
                self.valley.add(point, Subspace(structure, structure.reals))
