"""A swarm's state."""

from dataclasses import dataclass

import numpy as np

from pso.checkpoint import stored
from pso.evaluation import Scores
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
        np.copyto(self.p, self.x, where=replaced[:, np.newaxis])
        self.x_scores, self.p_scores = scores, self.p_scores.merged(scores, replaced)
