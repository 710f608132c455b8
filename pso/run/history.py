"""Evaluations that a run did not propose, and that cost it no budget.

They count in the incumbent at once. The algorithm learns of them when it next proposes. Row k of a
run's history has the id −1 − k, which only the service's own code sees.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pso.algorithms.base import MAX_BATCH_CELLS
from pso.checkpoint import stored
from pso.pareto.archive import MAX_BATCH
from pso.problem import ranking
from pso.problem.spec import ProblemSpec
from pso.run.arrivals import EvaluatedPoints
from pso.run.batch import repaired
from pso.run.plan import Plan
from pso.types import Array, Indices, Mask

MAX_LEARNED = 300  # the rows that an algorithm is given at once: no model is fitted to more
MAX_GUESSES = 3
MAX_OVERHANG = 0.25  # a model is not fitted to rows further outside the box, in its widths
_CHUNK_NUMBERS = 1_000_000


def rows_per_chunk(problem: ProblemSpec) -> int:
    """Rows are taken in chunks of this size wherever they come from, so that results agree."""
    return max(min(MAX_BATCH, _CHUNK_NUMBERS // (problem.dimensions + problem.outputs.width)), 1)


def history_ids(first: int, count: int) -> range:
    return range(-1 - first, -1 - first - count, -1)


class Lesson(NamedTuple):
    rows: EvaluatedPoints  # for the algorithm, best first
    guesses: Array  # points to evaluate: the nearest allowed ones to better rows that are not


@stored("history")
@dataclass
class HistoryState:
    unlearned: EvaluatedPoints  # a bounded selection of the rows that the algorithm has not had
    count: int = 0  # of all the rows so far
    # While the first batch is pending: the rows that stand for its first points, and its guesses.
    first_rows: EvaluatedPoints | None = None
    first_guesses: Array | None = None

    @classmethod
    def empty(cls, plan: Plan) -> Self:
        return cls(
            EvaluatedPoints(np.empty((0, plan.problem.dimensions)), plan.problem.outputs.stack([]))
        )

    def add(self, plan: Plan, points: Array, observations: Array) -> None:
        self.count += len(points)
        rows = self.unlearned.plus(points, observations)
        limit = max(plan.swarm_size, min(MAX_LEARNED, MAX_BATCH_CELLS // plan.problem.dimensions))
        order = ranking.order(plan.problem.outputs.score(rows.observations))
        is_allowed = plan.problem.allows(rows.points)[order]
        kept = np.concatenate([_thinned(order[part], limit) for part in (is_allowed, ~is_allowed)])
        self.unlearned = rows.take(np.sort(kept))

    def take_lesson(self, plan: Plan, *, for_model: bool) -> Lesson:
        """A model may also use rows that are not allowed, if they cannot lure it out of the box."""
        rows, self.unlearned = self.unlearned, self.unlearned.emptied()
        scores = plan.problem.outputs.score(rows.observations)
        rows, is_valid = rows.take(order := ranking.order(scores)), scores.valid[order]
        is_useful = plan.problem.allows(rows.points)
        is_ahead = ~is_useful.cumsum().astype(bool)  # of every row that is allowed
        if for_model and plan.problem.objectives == 1 and not plan.problem.noisy:
            is_useful |= ~is_ahead & _have_positions(plan, rows.points)
        guesses = _nearest_allowed(plan, rows.points[is_ahead & is_valid][:MAX_GUESSES])
        return Lesson(rows.take(np.flatnonzero(is_useful)), guesses)


def _thinned(best_first: Indices, limit: int) -> Indices:
    """Keep the best, and an even sample of the others."""
    if len(best_first) <= limit:
        return best_first
    best, others = np.split(best_first, [limit // 2])
    return np.append(best, others[np.linspace(0, len(others) - 1, limit - len(best)).astype(int)])


def _have_positions(plan: Plan, points: Array) -> Mask:
    """Mark the rows that differ from points of the space only by a little, in real variables."""
    space, box = plan.problem.space, plan.problem.space.box
    is_real = space.free.copy()
    is_real[space.discrete] = False
    with np.errstate(invalid="ignore", divide="ignore"):  # a log scale has no place for 0
        positions = space.positions(points)
        is_near = (
            np.abs(positions - positions.clip(box.lower, box.upper)) <= MAX_OVERHANG * box.width
        )
    fits: Mask = is_near.all(axis=1) & ((points == space.nearest(points)) | is_real).all(axis=1)
    return fits


def _nearest_allowed(plan: Plan, rows: Array) -> Array:
    if not len(rows):
        return rows
    positions = plan.problem.space.positions(plan.problem.space.nearest(rows))
    points, _, allowed = repaired(plan, positions, needs_feasible=False)
    distinct: Array = np.unique(points[allowed], axis=0)
    return distinct
