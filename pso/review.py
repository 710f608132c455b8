"""The end of a `noisy` run, where the luckiest draws are measured again.

One round of repeats picks the best of a shortlist. A second measures that point afresh, since the
mean that won a race flatters the winner. A front has no winner, and so only one round.
"""

from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from pso import ranking, trace
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.multi import crowding
from pso.multi.front import Front
from pso.outputs import Outputs
from pso.plan import Plan
from pso.proposal import Proposal
from pso.stopping import FEWEST_REPEATS, repeats_within
from pso.tally import Estimates, Tally
from pso.types import Array

PHASE = "repeats"
_SHORTLIST = 8
_DRAWS_TO_RACE = 3  # for each point, at least


@stored("review")
@dataclass
class Review:
    points: Array  # the shortlist: different points, by their best draw
    scores: Scores
    rounds: list[int] = field(default_factory=list)  # the sizes of those that are still to come
    reason: str | None = None  # why the search ended
    began_at: int = 0  # the evaluations by then

    def consider(self, points: Array, scores: Scores) -> None:
        """Keep the shortlist up to date with a batch of the search. A front is its own."""
        if scores.value.ndim > 1:
            return
        points, scores = np.concatenate([self.points, points]), self.scores.followed_by(scores)
        order = ranking.order(scores)[: np.count_nonzero(scores.valid)]
        firsts = {points[row].tobytes(): row for row in order[::-1]}
        rows = order[np.isin(order, list(firsts.values()))][:_SHORTLIST]
        self.points, self.scores = points[rows], scores.take(rows)

    def ending(self, plan: Plan, tally: Tally, reason: str | None, seconds: float) -> str | None:
        """Why the run ends now, if it does, given the `reason` that would end any other run."""
        left = plan.stop.max_evaluations - tally.evaluations
        if self.reason is None and tally.found:
            self._begin(reason or plan.search_stop.reason(tally, seconds), plan, tally, left)
        if self.rounds and left and seconds < plan.stop.max_seconds:
            return None
        ended, self.reason, self.rounds = self.reason, None, []
        # A resume has replaced the rule that ended the search.
        return ended if ended and self.began_at > plan.resumed_at else reason

    def _begin(self, reason: str | None, plan: Plan, tally: Tally, left: int) -> None:
        if reason is None:
            return
        count = left
        if tally.evaluations < plan.search_stop.max_evaluations:  # in proportion to a short search
            count = min(left, max(repeats_within(tally.evaluations), FEWEST_REPEATS))
        race = count // 2 if len(self.points) > 1 and count >= 4 * _DRAWS_TO_RACE else 0
        self.rounds = [size for size in (race, count - race) if size]
        self.reason, self.began_at = reason, tally.evaluations

    def propose(self, tally: Tally) -> Proposal:
        """The points take turns, so that a batch that is cut short is still fair to them."""
        size, points = self.rounds[0], tally.elite.points
        most = max(size // _DRAWS_TO_RACE, 1)
        if isinstance(tally.elite, Front):
            points = points[crowding.thin(tally.elite.scores.value, max(most, 2))]
        elif len(self.rounds) > 1:
            points = self.points[:most]
        return Proposal(PHASE, points[np.arange(size) % len(points)])


def count_repeats(tally: Tally, points: Array, readings: Array, outputs: Outputs) -> None:
    """Make the best of these points, by their means alone, the run's best."""
    scores = outputs.score(readings)
    tally.count(scores)
    if not scores.valid.any():
        return
    points, readings = points[scores.valid], readings[scores.valid]
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    samples = [readings[which == group] for group in range(len(distinct))]
    means = np.array([np.apply_along_axis(trace.mean, 0, sample) for sample in samples])
    none = replace(tally.elite, points=points[:0], scores=scores.take(slice(0)))
    tally.elite = none.including(distinct, outputs.score(means))
    kept = [samples[(distinct == point).all(axis=1).argmax()] for point in tally.elite.points]
    errors = [np.apply_along_axis(_standard_error, 0, outputs.values(each)) for each in kept]
    tally.estimates = Estimates(list(map(len, kept)), np.array(errors))


def _standard_error(values: Array) -> float:
    if len(values) < 2:
        return nan
    halves = values / 2 - trace.mean(values) / 2  # so that no difference overflows
    return float(np.hypot.reduce(halves * (2 / np.sqrt(len(values) * (len(values) - 1)))))
