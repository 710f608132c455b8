"""A swarm's state."""

from dataclasses import dataclass

from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.types import Array


@stored("particles")
@dataclass
class Particles:
    """One row per particle, under the papers' symbols."""

    x: Array  # position
    v: Array  # velocity
    p: Array  # the best position that each has visited
    x_scores: Scores
    p_scores: Scores
