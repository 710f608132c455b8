"""The incumbent: the best point that has been evaluated, for one objective."""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array


@stored("incumbent")
@dataclass
class Incumbent:
    """Holds one row, or none until a point is valid. `Front` does this for several objectives."""

    points: Array
    scores: Scores

    @property
    def value_and_violation(self) -> tuple[float, float]:
        """The best point's value and violation. Both are NaN until a point is valid."""
        scores = self.scores
        return (scores.value.item(), scores.violation.item()) if len(self.points) else (nan, nan)

    @property
    def loss(self) -> float:
        """The value that the target and stall rules watch. It is inf until a point is feasible."""
        value, violation = self.value_and_violation
        return value if violation == 0 else inf

    def updated(self, points: Array, scores: Scores) -> "Incumbent":
        """Return the incumbent after a batch. It is `self` if no point of the batch is better."""
        row = ranking.best(scores)
        if not len(self.points):
            wins = scores.valid[row]
        elif scores.all_feasible and self.scores.all_feasible:
            wins = scores.value.item(row) < self.scores.value.item()
        else:
            (wins,) = ranking.better(scores.take(slice(row, row + 1)), self.scores)
        if not (wins or (scores.simulated is not None and self._gains_series(scores, row))):
            return self
        return Incumbent(points[row : row + 1].copy(), scores.take(np.array([row])))

    def _gains_series(self, scores: Scores, row: int) -> bool:
        """In a fit, a point with its series wins a tie with a row of history that has none."""
        if not self.scores.lacks_series.any() or scores.lacks_series[row]:
            return False
        return not ranking.better(self.scores, scores.take(slice(row, row + 1)))[0]
