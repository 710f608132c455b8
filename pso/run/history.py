"""Evaluations that a run did not propose, and that cost it no budget.

They count in the incumbent at once. The algorithm learns of them when it next proposes. Row k of a
run's history has the id −1 − k, which only the service's own code sees.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pso.algorithms.bayesian.dataset import capacity
from pso.checkpoint import stored
from pso.pareto.archive import MAX_BATCH
from pso.problem import ranking
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.space import Space
from pso.problem.spec import ProblemSpec
from pso.run.log import row_keys
from pso.run.pending import repaired
from pso.run.plan import Plan
from pso.types import Array, Mask

MAX_GUESSES = 3
MAX_WATCHED = 1000
MAX_OVERHANG = 0.25  # A model ignores rows that lie more box widths than this outside the box.
_CHUNK_NUMBERS = 1_000_000


def rows_per_chunk(problem: ProblemSpec) -> int:
    """Rows are taken in chunks of this size wherever they come from, so that results agree."""
    return max(min(MAX_BATCH, _CHUNK_NUMBERS // (problem.dimensions + problem.outputs.width)), 1)


def history_ids(first: int, count: int) -> range:
    """Return the ids of `count` rows of history, from row `first` on."""
    return range(-1 - first, -1 - first - count, -1)


class WarmStart(NamedTuple):
    """What an algorithm takes from rows that it has not had."""

    rows: EvaluatedPoints  # the rows that the algorithm can use, best first
    guesses: Array  # the allowed points nearest to better rows that are not allowed


@stored("history")
@dataclass
class HistoryState:
    """The part of a run's history that its checkpoint holds. The caller keeps the whole."""

    unlearned: EvaluatedPoints  # a bounded selection of the rows that the algorithm has not had
    count: int = 0  # the number of all rows so far
    # These two hold the `WarmStart` of a first batch while that batch is pending.
    first_rows: EvaluatedPoints | None = None
    first_guesses: Array | None = None
    # The `row_keys` of the rows that can affect the search or the result. A fresh value for one of
    # these points overrules its row, and the sequences of all such rows are in `overruled`.
    watched: dict[str, str] = field(default_factory=dict)
    overruled: list[int] = field(default_factory=list)

    def watch(self, problem: ProblemSpec, rows: EvaluatedPoints) -> None:
        """Remember the best of these rows, and an even sample of the others."""
        if problem.noisy:
            return
        order = ranking.order(problem.outputs.score(rows.observations))
        rows = problem.outputs.without_series(rows)
        for point, value in row_keys(rows.take(ranking.best_and_sample(order, MAX_WATCHED)[::-1])):
            # If two rows disagree, every fresh value differs from one of them.
            self.watched[point] = value if self.watched.pop(point, value) == value else ""
        self.watched = dict(list(self.watched.items())[-MAX_WATCHED:])

    def is_overruled_by(self, fresh: EvaluatedPoints) -> bool:
        keys = row_keys(fresh.valid())
        return any(self.watched.get(point, value) != value for point, value in keys)

    def keep(self, plan: Plan, new: EvaluatedPoints) -> None:
        """Add rows to the selection, and thin it to as many as a model or a swarm can hold."""
        problem, rows = plan.problem, self.unlearned.plus(new)
        limit = max(plan.swarm_size, capacity(problem.dimensions, problem.outputs))
        order = ranking.order(problem.outputs.score(rows.observations))
        is_allowed = problem.allows(rows.points)[order]
        kept = np.concatenate(
            [ranking.best_and_sample(order[part], limit) for part in (is_allowed, ~is_allowed)]
        )
        self.unlearned = rows.take(np.sort(kept))

    def take(self, problem: ProblemSpec, *, for_model: bool) -> WarmStart:
        """A model also learns from the rows that are not allowed, if they lie near the space."""
        rows, self.unlearned = self._best_first(problem), problem.no_rows
        is_useful = problem.allows(rows.points)
        guesses = _nearest_allowed(
            problem, rows.points[_yield_guesses(problem, rows)][:MAX_GUESSES]
        )
        if for_model:
            is_useful |= _have_positions(problem.space, rows.points)
        return WarmStart(rows.take(is_useful), guesses)

    def drop_guesses(self, problem: ProblemSpec) -> None:
        """Drop the rows that would yield guesses."""
        rows = self._best_first(problem)
        self.unlearned = rows.take(~_yield_guesses(problem, rows))

    def _best_first(self, problem: ProblemSpec) -> EvaluatedPoints:
        rows = self.unlearned
        return rows.take(ranking.order(problem.outputs.score(rows.observations)))


def _yield_guesses(problem: ProblemSpec, best_first: EvaluatedPoints) -> Mask:
    """Mark the valid rows that are better than every allowed one."""
    is_valid = problem.outputs.score(best_first.observations).valid
    return is_valid & ~np.logical_or.accumulate(problem.allows(best_first.points))


def _have_positions(space: Space, points: Array) -> Mask:
    """Mark the rows that differ from points of the space only by a little, in real variables."""
    box, is_real = space.box, space.free.copy()
    is_real[space.discrete] = False
    with np.errstate(invalid="ignore", divide="ignore"):  # A log scale has no place for 0.
        positions = space.positions(points)
        is_near = (
            np.abs(positions - positions.clip(box.lower, box.upper)) <= MAX_OVERHANG * box.width
        )
    fits: Mask = is_near.all(axis=1) & ((points == space.nearest(points)) | is_real).all(axis=1)
    return fits


def _nearest_allowed(problem: ProblemSpec, rows: Array) -> Array:
    if not len(rows):
        return rows
    positions = problem.space.positions(problem.space.nearest(rows))
    points, _, allowed = repaired(problem, positions, needs_feasible=False)
    distinct: Array = np.unique(points[allowed], axis=0)
    return distinct
