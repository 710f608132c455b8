"""The archive: the points of a run that no other of them is better than."""

from dataclasses import dataclass, replace

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.multi import crowding, metrics, worth
from pso.types import Array

# Thinning drops one point at a time, so a batch must not be able to bring too many.
MAX_BATCH = 10_000
THINNINGS = {"crowding": crowding.thin, "worth": worth.thin}


@stored("front")
@dataclass(frozen=True)
class Front:
    points: Array
    scores: Scores
    capacity: int
    reference: Array | None  # unless given, fixed by the first batch that has a feasible point
    thinning: str = "crowding"
    hypervolume: float = 0.0

    @property
    def level(self) -> float:
        """What has to fall for the run to gain; inf while no point is inside the reference."""
        return -self.hypervolume if self.hypervolume else np.inf

    def including(self, points: Array, scores: Scores) -> "Front":
        """This very front, if the batch adds nothing to it."""
        pool = self.scores.followed_by(scores)
        rows = ranking.unbeaten(pool)
        rows = rows[THINNINGS[self.thinning](pool.value[rows], self.capacity)]
        if not (rows >= len(self.points)).any():
            return self
        best = replace(
            self, points=np.concatenate([self.points, points])[rows], scores=pool.take(rows)
        )
        if best.scores.violation[0]:
            return replace(best, hypervolume=0.0)
        reference = self.reference
        if reference is None:
            reference = metrics.reference_beyond(scores.value[scores.valid])
        volume = metrics.hypervolume(best.scores.value, reference)
        return replace(best, reference=reference, hypervolume=volume)
