"""The state of a run, and what an algorithm may see of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Self

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.local.noise import repeats_differ
from pso.algorithms.sampling import duplicates
from pso.checkpoint import stored
from pso.pareto.archive import Front
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.incumbent import Incumbent
from pso.run.arrivals import Arrivals
from pso.run.history import HistoryState, WarmStart, history_ids, rows_per_chunk
from pso.run.log import LoggedRows
from pso.run.pending import REPEATS, Discarded, Enumeration, EvaluationCache, PendingBatch, Slots
from pso.run.plan import Plan
from pso.run.resampling import ResampleCandidates, Resampling
from pso.run.totals import RunTotals
from pso.types import Array, Mask, Random


@stored("run")
@dataclass
class RunState:
    """Everything that affects a run's future, which is what a checkpoint holds."""

    rng: Random
    algorithm: Any  # the algorithm's own state
    totals: RunTotals  # Without `parallel`, these cover whole batches only.
    resampling: Resampling | None = None  # Only a noisy run has this.
    last_row: Sequence[Any] | None = None  # This ends the trace, if thinning has skipped it.
    history: HistoryState | None = None
    found_noise: bool = False  # whether the rows showed noise at the last restart
    corrections: int = 0  # how many corrections of the log the state has taken into account
    # The ids of uncounted values that are excluded, or were made at another point than the pending
    # one. Their steps only spend budget, since the log has all that they say.
    set_aside: list[int] = field(default_factory=list)
    discarded: Discarded | None = None
    simulated_again: str = (
        ""  # the fingerprint of a fit's last row that was repeated for its series
    )
    # These three belong to `BatchSteps`.
    pending: PendingBatch | None = None
    enumeration: Enumeration | None = None  # This is set once it has replaced the algorithm.
    is_restarted: bool = False  # whether a restarted search has yet to propose its first batch
    # These two belong to `ParallelSteps`.
    slots: Slots | None = None
    arrivals: Arrivals | None = None

    @classmethod
    def initial(cls, plan: Plan) -> Self:
        problem, algorithm = plan.problem, plan.algorithm
        empty = problem.no_rows.points, problem.outputs.score(problem.no_rows.observations)
        if problem.objectives == 1:
            totals = RunTotals(Incumbent(*empty))
        else:
            reference = problem.structure.reference
            totals = RunTotals(Front(*empty, algorithm.archive_size, reference, algorithm.thinning))
        resampling = Resampling(ResampleCandidates(*empty)) if problem.noisy else None
        state = cls(np.random.default_rng(plan.request.seed), None, totals, resampling)
        state.algorithm = algorithm.start(state.context(plan, 0.0))
        return state

    @property
    def repeats(self) -> Resampling | None:
        """The resampling while its rounds are running, and None during the search."""
        return self.resampling if self.resampling and self.resampling.rounds else None

    @property
    def has_new_history(self) -> bool:
        return bool(self.history and self.history.unlearned)

    @property
    def discards(self) -> int:
        return len(self.discarded.ids) if self.discarded else 0

    def are_discarded(self, points: Array) -> Mask:
        return self.discarded.holds(points) if self.discarded else np.zeros(len(points), bool)

    @property
    def batch_ids(self) -> Sequence[int]:
        """The ids of the pending batch. Every lower id is counted or discarded."""
        first, batch = self.totals.evaluations + self.discards, self.pending
        if batch and batch.ids is not None:
            return batch.ids
        return range(first, first + (len(batch.points) if batch else 0))

    def context(self, plan: Plan, seconds: float) -> Context:
        """In a parallel run, the pending points count as spent."""
        totals, best, problem = self.totals, self.totals.incumbent, plan.problem
        spent = self.slots.opened - self.discards if self.slots else totals.evaluations
        budget = plan.search_stop.max_evaluations
        progress, left = (spent / budget, budget - spent) if spent < budget else (1.0, 0)
        ending = plan.polished and plan.search_stop.is_near(totals, seconds)
        box, count, rng, scores = problem.space.box, problem.objectives, self.rng, best.scores
        x, structure, slots = (
            problem.space.positions(best.points),
            plan.structure,
            plan.request.parallel,
        )
        # Keywords would double the cost of this call.
        made = Context(box, count, rng, progress, x, scores, structure, spent, left, ending, slots)
        if self.discarded:
            made.discarded = problem.space.positions(self.discarded.points)
        return made

    def add_history(self, plan: Plan, cache: EvaluationCache | None, rows: EvaluatedPoints) -> None:
        """Take one chunk of rows."""
        problem, totals, history = plan.problem, self.totals, self.keep_rows(plan, rows)
        is_allowed = problem.allows(rows.points)
        ids = np.array(history_ids(history.count, len(rows)))[is_allowed].tolist()
        history.count += len(rows)
        history.watch(problem, rows)
        rows = rows.take(is_allowed)
        if rows and not self.repeats:  # A single draw must not displace the means of the repeats.
            scores = problem.outputs.score(rows.observations)
            totals.offer(rows.points, scores, plan.stop.stall_tolerance, ids)
            if self.resampling:
                self.resampling.observe(problem, rows.points, scores)
        if not cache:
            return
        cache.add(rows.points, problem.outputs.without_series(rows).observations, is_history=True)
        has_begun = totals.iteration >= 0 or self.pending or (self.slots and self.slots.opened)
        if problem.exhausted_at < inf and not has_begun:
            # Any other row may repeat a known point, and counting it would end the run too soon.
            totals.remembered = max(totals.remembered, len(np.unique(rows.points, axis=0)))

    def keep_rows(self, plan: Plan, rows: EvaluatedPoints) -> HistoryState:
        """Keep a selection of these rows until the algorithm takes them."""
        history = self.history = self.history or HistoryState(plan.problem.no_rows)
        history.keep(plan, rows)
        return history

    def take_history(self, plan: Plan) -> WarmStart:
        assert self.history
        fits_model = plan.algorithm.status(self.algorithm).fits_model
        return self.history.take(plan.problem, for_model=fits_model)

    def restart(self, plan: Plan, chunks: Iterable[LoggedRows]) -> None:
        """Start the algorithm anew, with these rows and the incumbent as its history."""
        problem, best = plan.problem, self.totals.incumbent
        overruled = self.history.overruled if self.history else []
        history = HistoryState(problem.no_rows, self.history_rows, overruled=overruled)
        self.history, self.found_noise = history, False
        for chunk in chunks:
            ids, rows, *_ = chunk.take(~chunk.excluded)
            self.found_noise |= repeats_differ(problem.outputs.without_series(rows))
            history.watch(problem, rows.take(ids < 0))
            for part in rows.chunks(rows_per_chunk(problem)):
                history.keep(plan, part)
        rows = EvaluatedPoints(best.points, problem.outputs.observations(best.scores))
        history.keep(plan, rows.take(~duplicates(best.points, history.unlearned.points)))
        history.drop_guesses(problem)  # They have been paid for.
        self.algorithm, self.is_restarted = plan.algorithm.start(self.context(plan, 0.0)), True

    @property
    def history_rows(self) -> int:
        return self.history.count if self.history else 0

    def next_round(self, plan: Plan, last_phase: str | None) -> Array:
        """Return the points of the next round of repeats."""
        assert self.repeats
        estimate_best, estimate = plan.algorithm.status(self.algorithm).estimate_best, None
        if estimate_best and last_phase not in (None, REPEATS):
            estimate = estimate_best(self.context(plan, 0.0))
        return self.repeats.propose(self.totals, plan, estimate)
