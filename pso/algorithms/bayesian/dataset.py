"""The evaluated points that the models are fitted to. Their number is bounded."""

from dataclasses import dataclass, replace
from typing import Self
from zlib import crc32

import numpy as np

from pso.algorithms.base import MAX_BATCH_CELLS, Context
from pso.algorithms.bayesian.kernel import Features
from pso.checkpoint import restartable
from pso.problem import penalties, ranking
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

MAX_POINTS = 300
MIN_SIMULATIONS = 4  # However long its series are, a fit keeps so many points for each variable.
MAX_FITTED = 180  # the most points that a Gaussian process is fitted to
MIN_SPACING = 0.01  # the least distance of a fitted point from a better one, in box widths
RECENT = 0.4  # the share of the points that are kept for being the latest, for a local search
MAX_KEYS = 5000  # So many of the latest points are remembered, so that none is proposed again.
# A row of history may lie where no step could go. This violation ranks it behind all others.
OUTSIDE = 1e308


def capacity(dimensions: int, outputs: OutputSpec | None = None) -> int:
    """Return the most points that a dataset holds. Long series leave room for fewer."""
    limit = min(MAX_POINTS, MAX_BATCH_CELLS // dimensions)
    if not (outputs and outputs.simulated):
        return limit
    return min(limit, max(MAX_BATCH_CELLS // outputs.simulated, MIN_SIMULATIONS * (dimensions + 1)))


def keys_of(positions: Array) -> Indices:
    """Return a checksum of each position. Adding 0 turns −0 into 0."""
    return np.array([crc32(row) for row in np.add(positions, 0.0, order="C")], np.int64)


def are_new(positions: Array, taken: Indices) -> Mask:
    """Mark the first occurrence of each position whose key is not among those `taken`."""
    keys, is_new = keys_of(positions), np.zeros(len(positions), bool)
    is_new[np.unique(keys, return_index=True)[1]] = True
    return is_new & ~np.isin(keys, taken, kind="sort")


@restartable
@dataclass
class Dataset:
    """Evaluated positions with their scores, in order of evaluation."""

    positions: Array  # the snapped positions, so that equal points have equal rows
    scores: Scores
    tabu: Mask  # a mask of the points from which no local search should start any more
    keys: Indices  # the keys of the evaluated points, including those that are no longer held

    @classmethod
    def empty(cls, context: Context) -> Self:
        scores = context.incumbent_scores.take(slice(0))
        return cls(context.incumbent[:0], scores, np.empty(0, bool), np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Indices | Mask) -> "Dataset":
        return Dataset(self.positions[rows], self.scores.take(rows), self.tabu[rows], self.keys)

    def extended(self, positions: Array, scores: Scores, structure: ProblemStructure) -> "Dataset":
        """Add a batch. A repeated point is news only if the objective is noisy."""
        box, limit = structure.space.box, capacity(positions.shape[1], structure.outputs)
        is_inside = (box.wrapped(positions) == box.clipped(positions)).all(axis=1)
        tabu, positions = ~(is_inside & structure.allows(positions)), structure.snapped(positions)
        violation = np.maximum(scores.violation, OUTSIDE * tabu)
        scores = replace(scores, violation=violation, all_feasible=False)
        batch = Dataset(positions, scores, tabu, keys_of(positions))
        held = self._without_sums_of(batch) if structure.outputs.fit else self
        if not structure.noisy:
            batch = batch.take(are_new(positions, keys_of(held.positions)))
        if len(batch) > limit:  # This comes before any distances are computed.
            batch = batch.take(ranking.best_and_sample(ranking.order(batch.scores), limit)[::-1])
        data = Dataset(
            np.vstack([held.positions, batch.positions]),
            held.scores.concatenated(batch.scores),
            np.append(held.tabu, batch.tabu),
            np.append(self.keys, batch.keys)[-MAX_KEYS:],
        )
        if len(data) <= limit:
            return data
        priority = data._priority(structure)
        priority[-int(RECENT * limit) :] = np.inf
        return data.take(np.sort((-priority).argsort(kind="stable")[:limit]))

    @property
    def eligible(self) -> Mask:
        """Marks the valid points that could be the result."""
        return self.scores.violation < OUTSIDE

    @property
    def is_best_tabu(self) -> bool:
        """Whether the local search at the best point has ended."""
        return bool(self.eligible.any() and self.tabu[ranking.best(self.scores)])

    @property
    def has_outputs(self) -> bool:
        """Whether some point is valid, or is invalid but has a value for some constraint."""
        constraints = self.scores.constraints
        has_constraint = constraints is not None and np.isfinite(constraints).any()
        return bool(has_constraint or self.scores.valid.any())

    @property
    def thresholds(self) -> list[float]:
        """The lowest value of each objective that is a penalty."""
        columns = np.atleast_2d(self.scores.value.T)
        return [penalties.threshold(penalties.summary(column)) for column in columns]

    def without_penalties(self) -> "Dataset":
        """Return a view in which penalized points are invalid. The view shares `tabu`."""
        scores = penalties.invalidated(self.scores, self.thresholds)
        if scores.constraints is not None:  # Beside a penalty, these may be stand-ins too.
            is_kept = (scores.valid == self.scores.valid)[:, np.newaxis]
            scores = replace(scores, constraints=np.where(is_kept, scores.constraints, np.nan))
        return replace(self, scores=scores)

    def with_series_first(self) -> "Dataset":
        """Return a view in which a fit's rows that have only a sum rank last. It shares `tabu`."""
        violation = np.where(self.scores.lacks_series, OUTSIDE, self.scores.violation)
        return replace(self, scores=replace(self.scores, violation=violation))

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
        """Return the objectives and the constraints, clipped so that no difference overflows.

        An output that is not finite is NaN.
        """
        outputs = structure.objective_and_constraints(self.scores)
        return np.where(np.isfinite(outputs), outputs.clip(-1e290, 1e290), np.nan)

    def _without_sums_of(self, batch: "Dataset") -> "Dataset":
        """Drop the rows that have only a sum of squares, if the batch has their series."""
        simulated = batch.keys[batch.scores.valid & ~batch.scores.lacks_series]
        is_replaced = self.scores.lacks_series & np.isin(keys_of(self.positions), simulated)
        return self.take(~is_replaced) if is_replaced.any() else self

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
