"""The end of a `noisy` run, where the luckiest draws are measured again.

One round of repeats picks the best of a shortlist. A second measures that point afresh, since the
mean that won a race flatters the winner. A front has no winner, and so only one round.
"""

from dataclasses import dataclass, field, replace
from math import nan

import numpy as np

from pso import trace
from pso.checkpoint import stored
from pso.multi import crowding
from pso.multi.front import Front
from pso.outputs import Outputs
from pso.plan import Plan
from pso.proposal import Proposal
from pso.shortlist import Shortlist
from pso.stopping import FEWEST_REPEATS, repeats_within
from pso.tally import Estimates, Tally
from pso.types import Array, Document, Mask

PHASE = "repeats"
_DRAWS_TO_RACE = 3  # for each point, at least


@stored("review")
@dataclass
class Review:
    shortlist: Shortlist  # a front is its own
    rounds: list[int] = field(default_factory=list)  # the sizes of those that are still to come
    # Why the search ended, and under which rules, for a resume may replace them.
    reason: str | None = None
    rules: Document | None = None

    def begin_if_due(self, plan: Plan, tally: Tally, seconds: float) -> None:
        """After a batch of the search: it ends if another would take what is kept for repeats."""
        after_another = seconds * (1 + 1 / (tally.iteration + 1))
        self.reason, self.rules = (
            plan.search_stop.reason(tally, after_another),
            plan.request["stop"],
        )
        if not (self.reason and tally.found and seconds < plan.stop.max_seconds):
            return
        count = plan.stop.max_evaluations - tally.evaluations
        if tally.evaluations < plan.search_stop.max_evaluations:  # in proportion to a short search
            count = min(count, max(repeats_within(tally.evaluations), FEWEST_REPEATS))
        race = count // 2 if len(self.shortlist.points) > 1 and count >= 4 * _DRAWS_TO_RACE else 0
        self.rounds = [size for size in (race, count - race) if size]

    def verdict(self, plan: Plan) -> str | None:
        """After a round: why the run ends, if that was the last."""
        return None if self.rounds or self.rules != plan.request["stop"] else self.reason

    def propose(self, tally: Tally, outputs: Outputs) -> Proposal:
        """The points take turns, so that a batch that is cut short is still fair to them."""
        size, points = self.rounds[0], tally.elite.points
        most = max(size // _DRAWS_TO_RACE, 2)
        if isinstance(tally.elite, Front):
            points = points[crowding.thin(tally.elite.scores.value, most)]
        elif len(self.rounds) > 1:
            points = self.shortlist.finalists(most, outputs)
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
    means, errors = (
        np.array([np.apply_along_axis(measure, 0, sample) for sample in samples])
        for measure in (trace.mean, _standard_error)
    )
    rows = _contenders(means, errors, outputs)
    none = replace(tally.elite, points=points[:0], scores=scores.take(slice(0)))
    tally.elite = none.including(distinct[rows], outputs.score(means[rows]))
    kept = [int((distinct == point).all(axis=1).argmax()) for point in tally.elite.points]
    tally.estimates = Estimates([len(samples[row]) for row in kept], outputs.values(errors[kept]))


def _contenders(means: Array, errors: Array, outputs: Outputs) -> Mask | slice:
    """In a race, those that are feasible by two standard errors, if any is."""
    if outputs.objectives > 1 or not outputs.constraints:
        return slice(None)
    sure: Mask = np.logical_and.reduce(outputs.excess(means[:, 1:]) / 2 <= -errors[:, 1:], axis=1)
    return sure if sure.any() else slice(None)


def _standard_error(values: Array) -> float:
    if len(values) < 2:
        return nan
    halves = values / 2 - trace.mean(values) / 2  # so that no difference overflows
    return float(np.hypot.reduce(halves * (2 / np.sqrt(len(values) * (len(values) - 1)))))
