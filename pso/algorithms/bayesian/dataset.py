"""The evaluated points that the models are fitted to. Their number is bounded."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian.kernel import Features
from pso.checkpoint import restartable
from pso.problem import penalties, ranking
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

MAX_POINTS = 300
MAX_FITTED = 180  # the most points that a Gaussian process is fitted to
MIN_SPACING = 0.01  # the least distance of a fitted point from a better one, in box widths
RECENT = 120  # the number of latest points that are always kept, since a local search needs them


@restartable
@dataclass
class Dataset:
    """Evaluated positions with their scores, in order of evaluation."""

    positions: Array  # the snapped positions, so that equal points have equal rows
    scores: Scores
    tabu: Mask  # a mask of the points from which no local search should start any more

    @classmethod
    def empty(cls, context: Context) -> Self:
        scores = context.incumbent_scores.take(slice(0))
        return cls(context.incumbent[:0], scores, np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Indices | Mask) -> "Dataset":
        return Dataset(self.positions[rows], self.scores.take(rows), self.tabu[rows])

    def extended(self, positions: Array, scores: Scores, structure: ProblemStructure) -> "Dataset":
        """Add a batch. A repeated point is news only if the objective is noisy."""
        box = structure.space.box
        # A row of history may lie where no step could go.
        is_inside = ((positions >= box.lower) & (positions <= box.upper)).all(axis=1)
        tabu = ~(is_inside & structure.allows(positions))
        batch = Dataset(structure.snapped(positions), scores, tabu)
        if len(batch) > MAX_POINTS:
            # Keep the best, and an even sample of the others, before any distances are computed.
            best, others = np.split(ranking.order(scores), [MAX_POINTS // 2])
            sample = others[np.linspace(0, len(others) - 1, MAX_POINTS // 2).astype(int)]
            batch = batch.take(np.concatenate([sample, best[::-1]]))
        data = Dataset(
            np.vstack([self.positions, batch.positions]),
            self.scores.concatenated(batch.scores),
            np.append(self.tabu, batch.tabu),
        )
        if not structure.noisy:
            data = data.take(np.sort(np.unique(data.positions, axis=0, return_index=True)[1]))
        if len(data) <= MAX_POINTS:
            return data
        priority = data._priority(structure)
        priority[-RECENT:] = np.inf
        return data.take(np.sort((-priority).argsort(kind="stable")[:MAX_POINTS]))

    @property
    def thresholds(self) -> list[float]:
        """The lowest value of each objective that is a penalty."""
        columns = np.atleast_2d(self.scores.value.T)
        return [penalties.threshold(penalties.summary(column)) for column in columns]

    def without_penalties(self) -> "Dataset":
        """Return a view in which penalized points are invalid. The view shares `tabu`."""
        return replace(self, scores=penalties.invalidated(self.scores, self.thresholds))

    def near_region(self, structure: ProblemStructure) -> Mask:
        """Mark the points within one width of the search region. Others would swamp a model."""
        region = structure.region
        beyond = np.abs(self.positions - self.positions.clip(region.lower, region.upper))
        is_near: Mask = (beyond <= region.width).all(axis=1)
        return is_near

    def subset(self, structure: ProblemStructure, *, spaced: bool) -> "Dataset":
        """Select the points to fit. If `spaced`, none lies right beside a better one."""
        priority = self._priority(structure)
        rows = (-priority).argsort(kind="stable")
        rows = rows[self.near_region(structure)[rows]][:MAX_FITTED]
        return self.take(rows[priority[rows] > MIN_SPACING] if spaced else rows)

    def isolation(self, structure: ProblemStructure) -> Array:
        """Return each point's distance to the nearest better one, which is inf for the best."""
        features = Features.of(self.positions, structure)
        places = ranking.order(self.scores).argsort()
        is_better = places < places[:, np.newaxis]
        squares = features.squared_distances(features).min(axis=1, where=is_better, initial=np.inf)
        distances: Array = np.sqrt(squares)
        return distances

    def outputs(self, structure: ProblemStructure) -> Array:
        """Return the objectives and the constraints, clipped so that no difference overflows."""
        return structure.objective_and_constraints(self.scores).clip(-1e290, 1e290)

    def _priority(self, structure: ProblemStructure) -> Array:
        """Rate how much each point adds to the others. The best point always comes first."""
        if not structure.noisy:
            return self.isolation(structure)
        # Choosing by noisy values would keep the lucky draws. So keep the first points, which
        # cover the box, and the latest, which lie where the search has concentrated.
        rows = np.arange(len(self), dtype=float)
        priority: Array = -np.minimum(2 * rows, rows[::-1])
        priority[ranking.order(self.scores)[0]] = np.inf
        return priority
