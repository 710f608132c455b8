"""The state of a run, and what an algorithm may see of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Self

import numpy as np

from pso.algorithms.base import Context
from pso.checkpoint import stored
from pso.pareto.archive import Front
from pso.problem.incumbent import Incumbent
from pso.run.arrivals import Arrivals
from pso.run.batch import Enumeration, EvaluationCache, PendingBatch
from pso.run.history import HistoryState, history_ids
from pso.run.plan import Plan
from pso.run.resampling import ResampleCandidates, Resampling
from pso.run.slots import Slots
from pso.run.totals import RunTotals
from pso.types import Array, Random


@stored("run")
@dataclass
class RunState:
    """Everything that affects a run's future, which is what a checkpoint holds."""

    rng: Random
    algorithm: Any  # the algorithm's own state
    totals: RunTotals  # without `parallel`, of whole batches only
    resampling: Resampling | None = None  # for a noisy run
    enumeration: Enumeration | None = None  # once it has taken over from the algorithm
    pending: PendingBatch | None = None  # from `propose` until `tell`
    last_row: Sequence[Any] | None = None  # ends the trace, if thinning has skipped it
    # A parallel run has these two in place of `enumeration` and `pending`.
    slots: Slots | None = None
    arrivals: Arrivals | None = None
    history: HistoryState | None = None

    @property
    def repeats(self) -> Resampling | None:
        """The resampling while its rounds are running, and None during the search."""
        return self.resampling if self.resampling and self.resampling.rounds else None

    @classmethod
    def initial(cls, plan: Plan) -> Self:
        empty = (
            np.empty((0, plan.problem.dimensions)),
            plan.problem.outputs.score(plan.problem.outputs.stack([])),
        )
        if plan.problem.objectives == 1:
            totals = RunTotals(Incumbent(*empty))
        else:
            size, thinning = plan.algorithm.archive_size, plan.algorithm.thinning
            totals = RunTotals(Front(*empty, size, plan.structure.reference, thinning))
        resampling = Resampling(ResampleCandidates(*empty)) if plan.problem.noisy else None
        state = cls(np.random.default_rng(plan.request.seed), None, totals, resampling)
        state.algorithm = plan.running_algorithm.start(state.context(plan, 0.0))
        if plan.request.parallel:
            state.slots, state.arrivals = Slots(plan.initial_points), Arrivals.none(plan)
        return state

    def context(self, plan: Plan, seconds: float) -> Context:
        """In a parallel run, the pending points count as spent."""
        totals, best, space, rng = self.totals, self.totals.incumbent, plan.problem.space, self.rng
        spent = self.slots.opened if self.slots else totals.evaluations
        budget = plan.search_stop.max_evaluations
        progress, left = (spent / budget, budget - spent) if spent < budget else (1.0, 0)
        ending = plan.polished and plan.search_stop.is_near(totals, seconds)
        box, count, positions = space.box, plan.problem.objectives, space.positions(best.points)
        return Context(  # keywords would double the cost of this call
            box, count, rng, progress, positions, best.scores, plan.structure, spent, left, ending
        )

    def add_history(
        self, plan: Plan, cache: EvaluationCache | None, points: Array, observations: Array
    ) -> None:
        """Take one chunk of rows."""
        history = self.history = self.history or HistoryState.empty(plan)
        ids = np.array(history_ids(history.count, len(points)))
        history.add(plan, points, observations)
        rows = np.flatnonzero(plan.problem.allows(points))
        self._offer(plan, points[rows], observations[rows], ids[rows].tolist())
        if not cache:
            return
        cache.add(points[rows], observations[rows])
        has_begun = self.totals.iteration >= 0 or self.pending or (self.slots and self.slots.opened)
        if plan.problem.exhausted_at < inf and not has_begun:
            # Any other row may repeat a known point, and counting it would end the run too soon.
            distinct = len(np.unique(points[rows], axis=0))
            self.totals.remembered = max(self.totals.remembered, distinct)

    def _offer(self, plan: Plan, points: Array, observations: Array, ids: list[int]) -> None:
        totals, scores = self.totals, plan.problem.outputs.score(observations)
        if len(points) and not self.repeats:  # a single draw must not displace the repeats' means
            before = totals.incumbent
            totals.offer(points, scores, plan.stop.stall_tolerance)
            totals.identify(before, points, scores, ids)
            if self.resampling:
                self.resampling.observe(plan, points, scores)

    def next_round(self, plan: Plan, last_phase: str | None) -> PendingBatch:
        assert self.repeats
        is_first = last_phase not in (None, "repeats")
        estimate = plan.running_algorithm.estimated_best(self.algorithm) if is_first else None
        return self.repeats.propose(self.totals, plan, estimate)
