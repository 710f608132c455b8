"""A run's running totals, and the best points that it has seen."""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from pso.checkpoint import stored
from pso.pareto.archive import Front
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array


@stored("estimates")
@dataclass(frozen=True)
class Estimates:
    """The statistics of each incumbent point, once its values are means of repeats."""

    repeats: list[int]
    standard_errors: Array


@stored("totals")
@dataclass
class RunTotals:
    """These are kept apart from the algorithm, so that a result holds only evaluated points."""

    incumbent: Incumbent | Front
    iteration: int = -1  # the first batch is iteration 0
    evaluations: int = 0
    invalid: int = 0
    idle: int = 0  # consecutive iterations without a point to evaluate
    estimates: Estimates | None = None
    # The last iteration that improved by more than the stall tolerance, and the loss after it.
    improved_at: int = 0
    improved_loss: float = inf

    @property
    def found(self) -> bool:
        """Whether any point was valid."""
        return self.invalid < self.evaluations

    @property
    def violation(self) -> float:
        """The incumbent's violation, which is NaN until a point is valid."""
        return self.incumbent.scores.violation.item(0) if self.found else nan

    def count(self, scores: Scores, continues: bool = False) -> None:
        """The scores begin an iteration, unless that `continues`."""
        count = len(scores.value)
        self.iteration += not continues
        self.evaluations += count
        self.invalid += 0 if scores.all_feasible else count - int(np.count_nonzero(scores.valid))
        self.idle = 0 if count else self.idle + 1

    def add(
        self, points: Array, scores: Scores, stall_tolerance: float, continues: bool = False
    ) -> None:
        self.count(scores, continues)
        incumbent = self.incumbent.updated(points, scores) if len(points) else self.incumbent
        if incumbent is self.incumbent:
            return
        self.incumbent, self.estimates = incumbent, None
        # An infinite loss cannot measure progress, so any new incumbent then counts as progress.
        if abs(loss := incumbent.loss) == inf or self.improved_loss - loss > stall_tolerance:
            self.improved_at, self.improved_loss = self.iteration, loss
