"""A run's running totals, and the best point that it has seen."""

from dataclasses import dataclass

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.types import Array


@stored("tally")
@dataclass
class Tally:
    """Kept apart from any algorithm, so that the result is always a pair that was evaluated."""

    best: Scores  # of one point
    best_point: Array | None = None
    iteration: int = -1  # the first batch is iteration 0
    evaluations: int = 0
    invalid: int = 0
    # The last iteration to gain more than the stall tolerance, and the best value then.
    gained_at: int = 0
    gained_value: float = np.inf

    @classmethod
    def empty(cls) -> "Tally":
        return cls(Scores.of(np.array([np.nan])))

    @property
    def best_value(self) -> float:
        return float(self.best.value[0])

    def add(self, points: Array, scores: Scores, stall_tolerance: float) -> None:
        self.iteration += 1
        self.evaluations += len(points)
        self.invalid += len(points) - int(np.count_nonzero(scores.valid))
        winner = ranking.best(scores)
        candidate = scores.take(slice(winner, winner + 1))
        if ranking.better(candidate, self.best)[0]:
            self.best, self.best_point = candidate, points[winner].copy()
            if self.gained_value - self.best_value > stall_tolerance:
                self.gained_at, self.gained_value = self.iteration, self.best_value
