"""The end of a `noisy` run, in which the best points are evaluated again.

A first round of repeats, the race, picks the best of a few candidates. A second round measures the
winner afresh, because the mean that won the race is biased. A front needs only one round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from math import nan

import numpy as np

from pso.accel.reductions import mean
from pso.checkpoint import stored
from pso.pareto.archive import Front
from pso.pareto.thinning import thin_by_crowding
from pso.problem import ranking
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.problem.spec import ProblemSpec
from pso.run.plan import Plan
from pso.run.stopping import MIN_REPEATS, repeat_budget
from pso.run.totals import Estimates, RunTotals
from pso.types import Array, Document, Indices, Mask

MAX_CANDIDATES = 64
_MAX_FINALISTS = 8
_MIN_DRAWS = 3  # the fewest repeats of each point in a round


@stored("resample_candidates")
@dataclass(frozen=True)
class ResampleCandidates:
    """The best distinct points of a single-objective run, sorted by their best draw."""

    points: Array
    scores: Scores

    def updated(self, points: Array, scores: Scores, outputs: OutputSpec) -> "ResampleCandidates":
        points, scores = np.concatenate([self.points, points]), self.scores.concatenated(scores)
        order = ranking.order(scores)[: np.count_nonzero(scores.valid)]
        firsts = {points[row].tobytes(): row for row in order[::-1]}
        order = order[np.isin(order, list(firsts.values()))]
        best = np.arange(min(len(order), _MAX_FINALISTS))
        rows = order[np.union1d(best, _safer(scores.take(order), outputs))[:MAX_CANDIDATES]]
        return ResampleCandidates(points[rows], scores.take(rows))

    def finalists(self, limit: int, outputs: OutputSpec) -> Array:
        """Alternate the best points with ever safer ones, as noise may have hidden a violation."""
        safer, limit = _safer(self.scores, outputs), min(limit, _MAX_FINALISTS)
        if len(safer):
            safer = safer[np.geomspace(1, len(safer), limit).astype(int)[limit // 2 :] - 1]
        rows = chain(*zip_longest(range(len(self.points)), safer, fillvalue=0))
        return self.points[list(dict.fromkeys(rows))[:limit]]


def _safer(scores: Scores, outputs: OutputSpec) -> Indices:
    """Find the feasible points that have more constraint slack than every better point has."""
    feasible = np.flatnonzero(scores.violation == 0)
    if scores.constraints is None or not len(feasible):
        return feasible[:0]
    nearest = outputs.excess(scores.constraints[feasible]).max(axis=1)
    is_safer: Mask = nearest < np.minimum.accumulate(np.append(np.inf, nearest[:-1]))
    return feasible[is_safer]


@stored("resampling")
@dataclass
class Resampling:
    """The candidates for the repeats, and once the search has ended, the rounds that remain."""

    candidates: ResampleCandidates  # A front has none, since its own points are resampled.
    rounds: list[int] = field(default_factory=list)  # the batch size of each remaining round
    # Why the search ended, and under which stop rules. A resume may replace those rules.
    reason: str | None = None
    rules: Document | None = None
    measured: list[list[int]] = field(default_factory=list)  # the ids of each finished round

    def observe(self, problem: ProblemSpec, points: Array, scores: Scores) -> None:
        if problem.objectives == 1:
            self.candidates = self.candidates.updated(points, scores, problem.outputs)

    def end_search_if_due(
        self, plan: Plan, totals: RunTotals, seconds: float, pending: int, mid_batch: bool
    ) -> None:
        """Plan the rounds if a rule is met, or if another iteration would use up their reserve."""
        after_another = seconds * (1 + 1 / max(totals.iteration + 1, 1))
        self.reason = plan.search_stop.reason(totals, after_another, mid_batch=mid_batch)
        self.rules = dict(plan.request.stop.document)
        if not (self.reason and totals.found and seconds < plan.stop.max_seconds):
            return
        count = max(plan.stop.max_evaluations - totals.evaluations - pending, 0)
        if totals.evaluations < plan.search_stop.max_evaluations:  # The search has ended early.
            count = min(count, max(repeat_budget(totals.evaluations), MIN_REPEATS))
        race = count // 2 if len(self.candidates.points) > 1 and count >= 4 * _MIN_DRAWS else 0
        self.rounds = [size for size in (race, count - race) if size]

    def finish_round(self, plan: Plan, ids: Sequence[int]) -> str | None:
        """Return the reason why the run ends, if this was the last round."""
        del self.rounds[0]
        self.measured.append(list(ids))
        return None if self.rounds or self.rules != plan.request.stop.document else self.reason

    def propose(self, totals: RunTotals, plan: Plan, estimate: Array | None) -> Array:
        """Cycle through the points, so that a batch that is cut short samples them evenly.

        For the first round, `estimate` may hold the positions that the algorithm's model rates
        best. They rest on all evaluations, so they take the place of the luckiest draws.
        """
        size, points = self.rounds[0], totals.incumbent.points
        limit = max(size // _MIN_DRAWS, 2)
        if estimate is not None:
            is_race = len(self.rounds) > 1 or plan.problem.objectives > 1
            points = plan.problem.space.points(estimate[: limit if is_race else 1])
        elif isinstance(totals.incumbent, Front):
            points = points[thin_by_crowding(totals.incumbent.scores.value, limit)]
        elif len(self.rounds) > 1:
            points = self.candidates.finalists(limit, plan.problem.outputs)
        return points[np.arange(size) % len(points)]


def choose_by_means(
    totals: RunTotals, repeats: EvaluatedPoints, ids: Sequence[int], outputs: OutputSpec
) -> None:
    """Choose the new incumbent from a round of repeats, by the means alone."""
    scores, before = outputs.score(repeats.observations), totals.incumbent
    if not scores.valid.any():
        return
    points, observations = repeats.points[scores.valid], repeats.observations[scores.valid]
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    samples = [observations[which == group] for group in range(len(distinct))]
    means, errors = (
        np.array([np.apply_along_axis(measure, 0, sample) for sample in samples])
        for measure in (mean, _standard_error)
    )
    rows = _contenders(means, errors, outputs)
    empty = replace(before, points=points[:0], scores=scores.take(slice(0)))
    totals.incumbent = empty.updated(distinct[rows], outputs.score(means[rows]))
    kept = [int((distinct == point).all(axis=1).argmax()) for point in totals.incumbent.points]
    totals.estimates = Estimates([len(samples[row]) for row in kept], outputs.values(errors[kept]))
    totals.identify(before, repeats.points, scores, ids)


def _contenders(means: Array, errors: Array, outputs: OutputSpec) -> Mask | slice:
    """Select the points that are feasible by two standard errors, or all if there are none."""
    if outputs.objectives > 1 or not outputs.constraints:
        return slice(None)
    means, errors = means[:, 1 : outputs.scalars], errors[:, 1 : outputs.scalars]
    sure: Mask = np.logical_and.reduce(outputs.excess(means) / 2 <= -errors, axis=1)
    return sure if sure.any() else slice(None)


def _standard_error(values: Array) -> float:
    if len(values) < 2:
        return nan
    halves = values / 2 - mean(values) / 2  # Halving keeps the differences from overflowing.
    return float(np.hypot.reduce(halves * (2 / np.sqrt(len(values) * (len(values) - 1)))))
