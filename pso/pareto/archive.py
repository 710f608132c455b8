"""The Pareto archive, which holds the non-dominated points of a run up to a fixed capacity."""

from dataclasses import dataclass, replace

import numpy as np

from pso.checkpoint import stored
from pso.pareto import metrics
from pso.pareto.thinning import thin_by_crowding, thin_by_hypervolume
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array

# Thinning drops one point at a time, so its cost is bounded by limiting the size of a batch.
MAX_BATCH = 10_000
THINNINGS = {"crowding": thin_by_crowding, "hypervolume": thin_by_hypervolume}


@stored("front")
@dataclass(frozen=True)
class Front:
    """The non-dominated points so far, with their hypervolume. An update returns a new front."""

    points: Array
    scores: Scores
    capacity: int
    reference: Array | None  # the reference point, or None until a batch has a feasible point
    thinning: str = "crowding"
    hypervolume: float = 0.0

    @property
    def loss(self) -> float:
        """The negated hypervolume, or inf while no point dominates the reference point."""
        return -self.hypervolume if self.hypervolume else np.inf

    def updated(self, points: Array, scores: Scores) -> "Front":
        """Return the archive with a batch merged in, or `self` if no point of the batch is kept."""
        pool = self.scores.concatenated(scores)
        rows = ranking.non_dominated(pool)
        rows = rows[THINNINGS[self.thinning](pool.value[rows], self.capacity)]
        if not (rows >= len(self.points)).any():
            return self
        pool_points = np.concatenate([self.points, points])
        front = replace(self, points=pool_points[rows], scores=pool.take(rows))
        if front.scores.violation[0]:
            return replace(front, hypervolume=0.0)
        reference = self.reference
        if reference is None:
            reference = metrics.reference_beyond(scores.value[scores.valid])
        volume = metrics.hypervolume(front.scores.value, reference)
        return replace(front, reference=reference, hypervolume=volume)
