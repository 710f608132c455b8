"""What the stages have learned about the objective so far, which decides what runs next."""

from dataclasses import dataclass, field

from pso.algorithms.base import Context, Strategy
from pso.algorithms.cmaes.cmaes import CmaRun
from pso.algorithms.local.diagnostics import SeparabilityTest, SmoothnessTest
from pso.algorithms.local.nelder_mead import NelderMead
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.checkpoint import stored
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array


@stored("landscape_facts")
@dataclass
class LandscapeFacts:
    sample_size: int
    min_batch: int
    base: Incumbent  # the best point since the last restart, where local searches start
    refined: bool = False  # whether a local search has converged at `base`
    surface: str = "unknown"  # the verdict of the last smoothness test
    retest_at: int = 0  # the evaluation count from which that test may be repeated
    precision: float = 1.0  # the relative error of the objective's values
    has_initial_points: bool = False
    separable: bool = False
    has_invalid_region: bool = False  # also set if a quasi-Newton run stalled at a discontinuity
    popsize: int = 0  # the population size of the last CMA-ES restart
    coordinate_searches: int = 0
    searched_from: Scores = field(default_factory=lambda: Scores.unknown(1))  # the last one's start
    basin_radius: float = 0.003  # the likely distance from `base` to a minimum, in box widths

    @property
    def smooth(self) -> bool:
        return self.surface == "smooth"

    @property
    def noisy(self) -> bool:
        return self.surface == "noisy"

    @property
    def gradients_suffice(self) -> bool:
        return self.smooth and not self.has_invalid_region

    @property
    def has_base(self) -> bool:
        return len(self.base.points) > 0

    @property
    def can_refine(self) -> bool:
        return self.has_base and not self.refined

    def wants_nelder_mead(self, context: Context) -> bool:
        return not (self.smooth or self.noisy) and NelderMead.suits(context.structure)

    def record_batch(self, positions: Array, scores: Scores) -> None:
        self.has_invalid_region |= not scores.valid.all()
        if (base := self.base.updated(positions, scores)) is not self.base:
            self.base, self.refined = base, False

    def record_outcome(self, strategy: Strategy) -> None:
        """Record what a strategy found out, once it has ended or has used up its budget."""
        match strategy:
            case SmoothnessTest():
                self.surface, self.precision = strategy.surface, strategy.precision
            case SeparabilityTest():
                self.separable = strategy.separable
            case QuasiNewton():
                self.refined = strategy.converged
                self.has_invalid_region |= strategy.poor_steps > 1 and not strategy.converged
            case CmaRun() | NelderMead():
                self.refined = strategy.ended
