"""The one meaning of "better": valid before invalid, then less violation, then a lower value.

With several objectives, lower means dominating: lower in one, and higher in none.
"""

from typing import Any

import moocore
import numpy as np

from pso.evaluation import Scores
from pso.types import Array, Indices, Mask


def better(new: Scores, old: Scores) -> Mask:
    """Where `new` is strictly better than `old`."""
    lower: Any = new.value < old.value
    if new.value.ndim > new.violation.ndim:
        lower = lower.any(axis=-1) & (new.value <= old.value).all(axis=-1)
    if not (new.sound and old.sound):
        lower = np.where(new.violation == old.violation, lower, new.violation < old.violation)
    wins: Mask = lower
    return wins


def unbeaten(scores: Scores) -> Indices:
    """Of several objectives: the valid points that none is better than; of equals, the first."""
    rows = np.flatnonzero(scores.valid & (scores.violation == scores.violation.min()))
    kept: Indices = rows[moocore.is_nondominated(scores.value[rows])] if len(rows) else rows
    return kept


def merit(scores: Scores) -> Array:
    """Of one objective: a finite number per point, lowest for the best, to sort or compute with.

    It is the value itself if every point is valid and feasible, and else the rank.
    """
    return _ranks(scores) if not scores.sound and scores.violation.any() else scores.value


def best(scores: Scores) -> int:
    """Of one objective: the index of the best point; of equals, the first."""
    return int((scores.value if scores.sound else merit(scores)).argmin())


def winner(scores: Scores) -> Scores:
    """Of one objective: the scores of the best point alone."""
    return scores.take(np.array([best(scores)]))


def order(scores: Scores) -> Indices:
    """The points, best first. Of several objectives, front by front."""
    if scores.value.ndim == 1:
        return merit(scores).argsort(kind="stable")
    depth = np.zeros(len(scores.value))
    if (feasible := scores.violation == 0).any():
        depth[feasible] = moocore.pareto_rank(scores.value[feasible])
    return np.lexsort((depth, scores.violation))


def places(merits: Array) -> Array:
    """1 for the best along the last axis, 2 for the next, and so on. Of equals, the first leads."""
    ahead: Array = merits.argsort(kind="stable").argsort().astype(float)
    return ahead + 1


def _ranks(scores: Scores) -> Array:
    """For each point, how many distinct scores are better."""
    order = np.lexsort((scores.value, scores.violation))
    steps = better(scores.take(order[:-1]), scores.take(order[1:]))
    ranks = np.zeros(len(order))
    ranks[order[1:]] = np.cumsum(steps)
    return ranks
