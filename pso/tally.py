"""A run's running totals, and the best that it has seen."""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.multi.front import Front
from pso.types import Array


@stored("best")
@dataclass
class Best:
    """What a front is to several objectives: one row, or none before a point is valid."""

    points: Array
    scores: Scores

    @property
    def figures(self) -> tuple[float, float]:
        """Its value and its violation; NaN before a point is valid."""
        scores = self.scores
        return (scores.value.item(), scores.violation.item()) if len(self.points) else (nan, nan)

    @property
    def level(self) -> float:
        """What has to fall for the run to gain; inf until a point is feasible."""
        value, violation = self.figures
        return value if violation == 0 else inf

    def including(self, points: Array, scores: Scores) -> "Best":
        """This very best, if the batch does not beat it."""
        row = ranking.best(scores)
        if not len(self.points):
            wins = scores.valid[row]
        elif scores.sound and self.scores.sound:
            wins = scores.value.item(row) < self.scores.value.item()
        else:
            (wins,) = ranking.better(scores.take(slice(row, row + 1)), self.scores)
        if not wins:
            return self
        return Best(points[row : row + 1].copy(), scores.take(np.array([row])))


@stored("estimates")
@dataclass(frozen=True)
class Estimates:
    """For each of an elite's points, where its values are means."""

    repeats: list[int]
    standard_errors: Array


@stored("tally")
@dataclass
class Tally:
    """Kept apart from any algorithm, so that a result holds only pairs that were evaluated."""

    elite: Best | Front
    iteration: int = -1  # the first batch is iteration 0
    evaluations: int = 0
    invalid: int = 0
    idle: int = 0  # iterations since one last had a point to evaluate
    estimates: Estimates | None = None
    # The last iteration to gain more than the stall tolerance, and the level then.
    gained_at: int = 0
    gained_level: float = inf

    @property
    def found(self) -> bool:
        """Whether any point was valid."""
        return self.invalid < self.evaluations

    @property
    def violation(self) -> float:
        """The least of any point; NaN until one is valid."""
        return self.elite.scores.violation.item(0) if self.found else nan

    def count(self, scores: Scores) -> None:
        count = len(scores.value)
        self.iteration += 1
        self.evaluations += count
        self.invalid += 0 if scores.sound else count - int(np.count_nonzero(scores.valid))
        self.idle = 0 if count else self.idle + 1

    def add(self, points: Array, scores: Scores, stall_tolerance: float) -> None:
        self.count(scores)
        elite = self.elite.including(points, scores) if len(points) else self.elite
        if elite is self.elite:
            return
        self.elite, self.estimates = elite, None
        # A level that is not finite measures nothing, and then any change is a gain.
        if abs(level := elite.level) == inf or self.gained_level - level > stall_tolerance:
            self.gained_at, self.gained_level = self.iteration, level
