"""What a chain of strategies has found out, which decides what runs next."""

from dataclasses import dataclass, field

from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.local.newton import Newton
from pso.local.probe import Probe
from pso.local.separability import Separability
from pso.local.simplex import Simplex
from pso.strategies.descent import Descent
from pso.strategies.strategy import Strategy
from pso.tally import Best
from pso.types import Array


@stored("journal")
@dataclass
class Journal:
    sample_size: int
    min_batch: int
    base: Best  # the best point of the present campaign, from which its local searches start
    refined: bool = False  # whether one of them has converged there
    surface: str = "unknown"  # as the last probe saw it
    probe_at: int = 0  # the evaluations before which no other is due
    precision: float = 1.0
    guessed: bool = False  # whether the user gave initial points
    separable: bool = False
    holed: bool = False  # whether any point was invalid, or a descent met a cliff
    population: int = 0  # of the last restart of CMA-ES
    scans: int = 0
    scanned: Scores = field(default_factory=lambda: Scores.unknown(1))  # where the last began
    reach: float = 0.003  # how far from the base the bottom of its basin may be, in box widths

    @property
    def smooth(self) -> bool:
        return self.surface == "smooth"

    @property
    def noisy(self) -> bool:
        return self.surface == "noisy"

    @property
    def has_base(self) -> bool:
        return len(self.base.points) > 0

    def wants_simplex(self, context: Context) -> bool:
        return not (self.smooth or self.noisy) and Simplex.suits(context.shape)

    def see(self, positions: Array, scores: Scores) -> None:
        self.holed |= not scores.valid.all()
        if (base := self.base.including(positions, scores)) is not self.base:
            self.base, self.refined = base, False

    def close(self, strategy: Strategy) -> None:
        """Take note of what a strategy has shown, whether it has ended or is cut short."""
        match strategy:
            case Probe():
                self.surface, self.precision = strategy.surface, strategy.precision
            case Separability():
                self.separable = strategy.found
            case Newton():
                self.refined = strategy.converged
                self.holed |= strategy.setbacks > 1 and not strategy.converged
            case Descent() | Simplex():
                self.refined = strategy.ended
