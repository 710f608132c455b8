"""When a fit spends evaluations on its standard errors, whatever its variant is.

It does so once a local search has converged, and at the latest at the end of the run. The search
takes those evaluations as given points.
"""

from dataclasses import dataclass

import numpy as np

from pso.algorithms.sampling import duplicates
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.incumbent import Incumbent
from pso.run.pending import EvaluationCache, fingerprint
from pso.run.plan import Plan
from pso.run.state import RunState
from pso.types import Array, Mask

PHASE = "standard_errors"
# A search that has not settled leaves so many stencils their evaluations, within this share of all.
RESERVED_ROUNDS, MAX_RESERVE = 3, 0.1
# These rules end a run only once the standard errors are known.
DEFERRED_RULES = "target", "max_iterations", "stall_iterations", "stall_evaluations"


@dataclass(frozen=True)
class Differencing:
    """Shares these objects with its `Run`."""

    plan: Plan
    state: RunState
    cache: EvaluationCache | None

    def search_limit(self) -> int:
        """Return the evaluations that the search may spend, before the rest is needed here."""
        budget, size = self.plan.search_stop.max_evaluations, len(self.plan.problem.structure.reals)
        reserve = min(2 * (size + 1) * RESERVED_ROUNDS, int(MAX_RESERVE * budget))
        return budget - reserve if reserve > size > 0 else budget

    def is_unfinished(self) -> bool:
        """Whether the best point needs evaluations that the budget can still pay for."""
        spent = self.state.totals.evaluations
        return bool(
            spent and self._can_pay(1, 0) and (self._missing() is not None or self._next(0))
        )

    def is_due(self, pending: int, seconds: float) -> bool:
        """Whether the search has to give way, given the number of pending points."""
        totals, rules = self.state.totals, self.plan.search_stop
        is_ending = rules.reason(totals, seconds) in DEFERRED_RULES or rules.is_late(seconds)
        return (self._is_late(pending) or is_ending) and self.is_unfinished()

    def points(self, pending: Array, seconds: float) -> Array:
        """Return the points that are due and not `pending`. This may begin a new stencil."""
        totals, problem = self.state.totals, self.plan.problem
        if (repeat := self._repeat()) is not None:
            return repeat
        may_begin = self._missing() is None and self._may_begin(len(pending), seconds)
        if may_begin and (plan := self._next(len(pending))):
            totals.stencils = totals.stencils.extended(problem, self._best, *plan)
        while (points := self._missing()) is not None:
            points = points[~duplicates(points, pending)]
            if not len(barred := points[self._are_barred(points)]):
                return points
            rows = EvaluatedPoints(barred, problem.outputs.stack([np.nan] * len(barred)))
            totals.stencils = totals.stencils.recorded(problem, rows)
        return pending[:0]

    def _may_begin(self, pending: int, seconds: float) -> bool:
        """At the end of a run, a pending point may still move the best one, so it is awaited."""
        return self._is_settled() or (not pending and self.is_due(0, seconds))

    def _is_settled(self) -> bool:
        is_settled = self.plan.algorithm.status(self.state.algorithm).is_settled
        return bool(is_settled and is_settled())

    def _is_late(self, pending: int) -> bool:
        return self.state.totals.evaluations + pending >= self.search_limit()

    def _repeat(self) -> Array | None:
        """Evaluate the best point once, if it is a row that has a sum of squares but no series."""
        best, state = self._best, self.state
        if not best.scores.lacks_series.any() or self._are_barred(best.points)[0]:
            return None
        key, state.simulated_again = state.simulated_again, fingerprint(best.points[0])
        return None if key == state.simulated_again else best.points.copy()

    def _next(self, pending: int) -> tuple[Array, int] | None:
        state, problem = self.state, self.plan.problem
        is_noisy = problem.noisy or self.plan.algorithm.status(state.algorithm).found_noise
        # A search that has not settled does not get the rest of the reserve. It could move the best
        # point away from the stencil, with too little left for another.
        is_forced = self._is_late(pending) and not self._is_settled()
        with np.errstate(all="ignore"):
            plan = state.totals.stencils.next_steps(
                problem, self._best, is_noisy=is_noisy, is_forced=is_forced
            )
        if not plan:
            return None
        # One point for each direction gives a first estimate, and only two give a better one.
        steps, is_further = plan
        needed = (1 if is_forced else 2 * (len(steps) + 1)) if is_further else len(steps) + 1
        return plan if self._can_pay(needed, pending) else None

    def _can_pay(self, count: int, pending: int) -> bool:
        spent = self.state.totals.evaluations + pending
        return spent + count <= self.plan.search_stop.max_evaluations and not self.state.repeats

    def _missing(self) -> Array | None:
        return self.state.totals.stencils.missing

    def _are_barred(self, points: Array) -> Mask:
        """Mark the points that must not be proposed, as they are discarded or known."""
        barred = self.state.are_discarded(points)
        if self.cache:
            known = self.cache.look_up(list(map(fingerprint, points + 0.0)))
            barred |= np.array([each is not None for each in known], bool)
        return barred

    @property
    def _best(self) -> Incumbent:
        best = self.state.totals.incumbent
        assert isinstance(best, Incumbent), "a fit has one objective"
        return best
