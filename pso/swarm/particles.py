"""A swarm's state."""

from dataclasses import dataclass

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

    def remember(self, scores: Scores, replaced: Mask) -> None:
        """Take the scores of the current positions, and make those marked the new bests."""
        copy_rows(self.p, self.x, replaced)
        self.p_scores.adopt(scores, replaced)
        self.x_scores = scores


@accelerated
def copy_rows(target: Array, source: Array, marked: Mask) -> None:
    (rows,) = marked.nonzero()
    target[rows] = source.take(rows, axis=0)
