"""A swarm's state."""

from dataclasses import dataclass

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.fast import accelerated
from pso.types import Array, Mask


@stored("particles")
@dataclass
class Particles:
    """One row per particle, under the papers' symbols."""

    x: Array  # position
    v: Array  # velocity
    p: Array  # the best position that each has visited
    x_scores: Scores
    p_scores: Scores

    def improve(self, scores: Scores) -> Mask:
        """Of one objective: `remember` the positions that are better, and return which."""
        if scores.sound and self.p_scores.sound:
            self.x_scores = scores
            return keep_lower(self.p, self.p_scores.value, self.x, scores.value)
        improved = ranking.better(scores, self.p_scores)
        self.remember(scores, improved)
        return improved

    def remember(self, scores: Scores, replaced: Mask) -> None:
        """Take the scores of the current positions, and make those marked the new bests."""
        _copy_rows(self.p, self.x, replaced)
        self.p_scores.adopt(scores, replaced)
        self.x_scores = scores


@accelerated
def keep_lower(p: Array, p_values: Array, x: Array, values: Array) -> Mask:
    """Where values alone rank: put each lower one, and its position, in its best's place."""
    lower = values < p_values
    _copy_rows(p, x, lower)
    np.putmask(p_values, lower, values)
    return lower


def _copy_rows(target: Array, source: Array, marked: Mask) -> None:
    (rows,) = marked.nonzero()
    target[rows] = source.take(rows, axis=0)
