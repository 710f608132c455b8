"""A run's running totals, and the best that it has seen."""

from dataclasses import dataclass
from math import inf

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.multi.front import Front
from pso.types import Array


@stored("best")
@dataclass(frozen=True)
class Best:
    """What a front is to several objectives: one row, or none before a point is valid."""

    positions: Array
    scores: Scores

    @property
    def level(self) -> float:
        """What has to fall for the run to gain."""
        return float(self.scores.value[0]) if len(self.positions) else inf

    def including(self, positions: Array, scores: Scores) -> "Best":
        """This very best, if the batch does not beat it."""
        winner = np.array([ranking.best(scores)])
        candidate = scores.take(winner)
        wins = ranking.better(candidate, self.scores) if len(self.positions) else candidate.valid
        return Best(positions[winner], candidate) if wins[0] else self


@stored("tally")
@dataclass
class Tally:
    """Kept apart from any algorithm, so that a result holds only pairs that were evaluated."""

    elite: Best | Front
    iteration: int = -1  # the first batch is iteration 0
    evaluations: int = 0
    invalid: int = 0
    # The last iteration to gain more than the stall tolerance, and the level then.
    gained_at: int = 0
    gained_level: float = inf

    @property
    def found(self) -> bool:
        """Whether any point was valid."""
        return self.invalid < self.evaluations

    def add(self, positions: Array, scores: Scores, stall_tolerance: float) -> None:
        self.iteration += 1
        self.evaluations += len(positions)
        self.invalid += len(positions) - int(np.count_nonzero(scores.valid))
        before, self.elite = self.elite, self.elite.including(positions, scores)
        level = self.elite.level
        # A level that is not finite measures nothing, and then any change is a gain.
        if self.elite is not before and (
            abs(level) == inf or self.gained_level - level > stall_tolerance
        ):
            self.gained_at, self.gained_level = self.iteration, level
