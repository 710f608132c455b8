"""Defines "better": a valid point wins, then a smaller violation, then a lower value.

With several objectives, "lower" means Pareto dominance: lower in one objective and higher in none.
`fitness`, `best` and `winner` take only one objective. Among equal points, the first is preferred.
"""

from typing import Any

import moocore
import numpy as np

from pso.problem.scores import Scores
from pso.types import Array, Indices, Mask


def better(new: Scores, old: Scores) -> Mask:
    """Mark the rows in which `new` is strictly better than `old`."""
    lower: Any = new.value < old.value
    if new.value.ndim > new.violation.ndim:
        lower = lower.any(axis=-1) & (new.value <= old.value).all(axis=-1)
    if not (new.all_feasible and old.all_feasible):
        lower = np.where(new.violation == old.violation, lower, new.violation < old.violation)
    wins: Mask = lower
    return wins


def non_dominated(scores: Scores) -> Indices:
    """Return the indices of the valid points on the Pareto front, without duplicates."""
    rows = np.flatnonzero(scores.valid & (scores.violation == scores.violation.min()))
    kept: Indices = rows[moocore.is_nondominated(scores.value[rows])] if len(rows) else rows
    return kept


def fitness(scores: Scores) -> Array:
    """Return a finite number per point, lowest for the best, to sort by or compute with.

    It is the objective value if every point is valid and feasible, and otherwise the rank.
    """
    needs_ranks = not scores.all_feasible and scores.violation.any()
    return _dense_ranks(scores) if needs_ranks else scores.value


def best(scores: Scores) -> int:
    """Return the index of the best point."""
    return int((scores.value if scores.all_feasible else fitness(scores)).argmin())


def winner(scores: Scores) -> Scores:
    """Return the scores of the best point alone."""
    return scores.take(np.array([best(scores)]))


def order(scores: Scores) -> Indices:
    """Return the indices of the points, best first. Several objectives sort by Pareto rank."""
    if scores.value.ndim == 1:
        return fitness(scores).argsort(kind="stable")
    depth = np.zeros(len(scores.value))
    if (feasible := scores.violation == 0).any():
        depth[feasible] = moocore.pareto_rank(scores.value[feasible])
    return np.lexsort((depth, scores.violation))


def best_and_sample(best_first: Indices, limit: int) -> Indices:
    """Keep at most `limit` rows: the best, and an even sample of the others."""
    if len(best_first) <= limit:
        return best_first
    best, others = np.split(best_first, [limit // 2])
    return np.append(best, others[np.linspace(0, len(others) - 1, limit - len(best)).astype(int)])


def ranks(values: Array) -> Array:
    """Rank along the last axis, with 1 for the lowest value."""
    ahead: Array = values.argsort(kind="stable").argsort().astype(float)
    return ahead + 1


def _dense_ranks(scores: Scores) -> Array:
    """Count, for each point, the distinct scores that are better."""
    order = np.lexsort((scores.value, scores.violation))
    steps = better(scores.take(order[:-1]), scores.take(order[1:]))
    ranks = np.zeros(len(order))
    ranks[order[1:]] = np.cumsum(steps)
    return ranks
