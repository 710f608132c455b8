"""The points of a noisy run that are worth measuring again."""

from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from pso import ranking
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.outputs import Outputs
from pso.types import Array, Indices, Mask

MOST_FINALISTS = 8
MOST_KEPT = 64


@stored("shortlist")
@dataclass(frozen=True)
class Shortlist:
    """Different points, by their best draw, best first. For one objective."""

    points: Array
    scores: Scores

    def including(self, points: Array, scores: Scores, outputs: Outputs) -> "Shortlist":
        points, scores = np.concatenate([self.points, points]), self.scores.followed_by(scores)
        order = ranking.order(scores)[: np.count_nonzero(scores.valid)]
        firsts = {points[row].tobytes(): row for row in order[::-1]}
        order = order[np.isin(order, list(firsts.values()))]
        places = np.union1d(
            np.arange(min(len(order), MOST_FINALISTS)), _safer(scores.take(order), outputs)
        )
        rows = order[places[:MOST_KEPT]]
        return Shortlist(points[rows], scores.take(rows))

    def finalists(self, most: int, outputs: Outputs) -> Array:
        """The best, in turn with ever safer ones: a lucky draw may also have hidden a violation."""
        safer, most = _safer(self.scores, outputs), min(most, MOST_FINALISTS)
        ladder = (
            safer[np.geomspace(1, len(safer), most).astype(int)[most // 2 :] - 1]
            if len(safer)
            else []
        )
        turns = chain(*zip_longest(range(len(self.points)), ladder, fillvalue=0))
        return self.points[list(dict.fromkeys(turns))[:most]]


def _safer(scores: Scores, outputs: Outputs) -> Indices:
    """The feasible points that are further from their nearest limit than any better one is."""
    feasible = np.flatnonzero(scores.violation == 0)
    if scores.constraints is None or not len(feasible):
        return feasible[:0]
    nearest = outputs.excess(scores.constraints[feasible]).max(axis=1)
    is_safer: Mask = nearest < np.minimum.accumulate(np.append(np.inf, nearest[:-1]))
    return feasible[is_safer]
