"""The one meaning of "better": valid before invalid, then less violation, then a lower value."""

import numpy as np

from pso.evaluation import Scores
from pso.types import Array, Mask


def better(new: Scores, old: Scores) -> Mask:
    """Where `new` is strictly better than `old`."""
    tied = new.violation == old.violation
    return np.where(tied, new.value < old.value, new.violation < old.violation)


def merit(scores: Scores) -> Array:
    """A finite number per point, lowest for the best, for rules that sort or do arithmetic.

    It is the value itself if every point is valid and feasible, and else the rank.
    """
    return _ranks(scores) if scores.violation.any() else scores.value


def best(scores: Scores) -> int:
    """The index of the best point; of equals, the first."""
    return int(merit(scores).argmin())


def _ranks(scores: Scores) -> Array:
    """For each point, how many distinct scores are better."""
    order = np.lexsort((scores.value, scores.violation))
    steps = better(scores.take(order[:-1]), scores.take(order[1:]))
    ranks = np.zeros(len(order))
    ranks[order[1:]] = np.cumsum(steps)
    return ranks
