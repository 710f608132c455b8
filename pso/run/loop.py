"""The run loop. `pso.minimize` and every kind of job drive it in the same way:

run = Run(plan)
while not run.stop_reason:
    run.tell(objective(run.propose()))
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pso import checkpoint, trace
from pso.algorithms.base import Context
from pso.pareto.archive import Front
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.result import Result
from pso.run.batch import BatchBuilder, Enumeration, EvaluationCache, LocalCache, PendingBatch
from pso.run.plan import Plan
from pso.run.report import build_result, trace_row
from pso.run.resampling import ResampleCandidates, Resampling, count_repeats
from pso.run.stopping import IDLE_ITERATIONS
from pso.run.totals import RunTotals
from pso.types import Array, ObservationsById, Random


@checkpoint.stored("run")
@dataclass
class RunState:
    """Everything that affects a run's future, which is what a checkpoint holds."""

    rng: Random
    algorithm: Any  # the algorithm's own state
    totals: RunTotals  # of whole batches only
    resampling: Resampling | None = None  # for a noisy run
    enumeration: Enumeration | None = None  # once it has taken over from the algorithm
    pending: PendingBatch | None = None  # from `propose` until `tell`
    last_row: Sequence[Any] | None = None  # ends the trace, if thinning has skipped it

    @property
    def repeats(self) -> Resampling | None:
        """The resampling while its rounds are running, and None during the search."""
        return self.resampling if self.resampling and self.resampling.rounds else None


class Run:
    """Only `propose`, `tell` and `halt` change a run. Everything else just reads it."""

    def __init__(
        self, plan: Plan, saved: bytes | None = None, cache: EvaluationCache | None = None
    ) -> None:
        """Start a run, or continue one from the bytes of `save` and the cache that it had then."""
        self.plan = plan
        self._cache = (cache or LocalCache()) if plan.problem.deterministic else None
        self._builder = BatchBuilder(plan, self._cache)
        self._state: RunState = checkpoint.load(saved) if saved else self._start()
        self.totals = self._state.totals
        self.stop_reason: str | None = None
        self.trace_rows: list[trace.Row] = []  # those recorded since it was started or restored
        self.revision = 0 if saved else 1  # rises whenever `save` would give other bytes

    def propose(self) -> Array:
        """Make the next batch, unless one is pending, and return the points that fit the budget.

        There may be none. Their ids are consecutive, and start at `first_pending_id`.
        """
        state = self._state
        if state.pending is None:
            state.pending = self._next_batch()
            self.revision += 1
        points = state.pending.points
        left = self.plan.stop.max_evaluations - state.totals.evaluations
        return points if len(points) <= left else points[:left]

    def tell(self, observations: Array, seconds: float = 0.0) -> None:
        """Take the observations of the pending batch, `seconds` after the run began.

        Observations for only its first points end the run, as the budget or the time has run out.
        """
        state, batch = self._state, self._state.pending
        assert batch, "`propose` comes before `tell`"
        if len(observations) < len(batch.points):
            self._end_within_batch(observations, seconds)
            return
        scores = self._count(self.totals, batch.points, observations)
        row = state.last_row = trace_row(self.plan, self.totals, batch.phase, batch.points, scores)
        if row.iteration % trace.stride(row.iteration) == 0:
            self.trace_rows.append(row)
        state.pending = None
        self.revision += 1
        if state.repeats:
            reason = state.repeats.finish_round(self.plan)
        else:
            reason = None
            self._learn(batch, observations, scores, seconds)
        if reason := reason or self.rule_met({}, seconds):
            self.halt(reason, {})

    def halt(self, reason: str, known: ObservationsById) -> None:
        """End the run, with the observations that are `known` of the pending batch.

        They count in the result and the trace. In the checkpoint the batch stays pending, so that
        a resumed run continues as if it had never stopped.
        """
        state, self.stop_reason = self._state, reason
        if known:
            self.totals = replace(self.totals)
            phase, points, observations = self._in_id_order(known)
            scores = self._count(self.totals, points, observations)
            self.trace_rows.append(trace_row(self.plan, self.totals, phase, points, scores))
        elif state.last_row and self.totals.iteration % trace.stride(self.totals.iteration):
            self.trace_rows.append(trace.Row(*state.last_row))

    @property
    def first_pending_id(self) -> int:
        """This is also the number of evaluations in all earlier batches."""
        return self._state.totals.evaluations

    @property
    def fits_model(self) -> bool:
        """Whether `tell` fits a model, which takes milliseconds for each point."""
        return self.plan.algorithm.fits_model(self._state.algorithm)

    def rule_met(self, known: ObservationsById, seconds: float) -> str | None:
        """Return the reason to stop, if any, counting what is `known` of the pending batch."""
        plan, state = self.plan, self._state
        stop = plan.stop.during_repeats() if state.repeats else plan.stop
        if plan.algorithm.finishing(state.algorithm):
            stop = stop.while_finishing()
        if self.totals.evaluations >= plan.exhausted_at:
            return "exhausted"
        if known and (reason := stop.reason(self.preview(known), seconds, mid_batch=True)):
            return reason
        if reason := stop.reason(self.totals, seconds):
            return reason
        is_idle = self.totals.idle >= IDLE_ITERATIONS
        return "converged" if is_idle and not Enumeration.affordable(plan) else None

    def preview(self, known: ObservationsById) -> RunTotals:
        """Return the totals that `halt` would leave."""
        totals = replace(self.totals)
        if known:
            self._count(totals, *self._in_id_order(known)[1:])
        return totals

    def result(self) -> Result:
        """Raises NoValidPointError if no evaluation was valid."""
        assert self.stop_reason, "the run has not ended"
        found_noise = self.plan.algorithm.found_noise(self._state.algorithm)
        return build_result(self.plan, self.totals, self.stop_reason, found_noise=found_noise)

    def save(self) -> bytes:
        return checkpoint.dump(self._state)

    def _start(self) -> RunState:
        plan, rng = self.plan, np.random.default_rng(self.plan.request.seed)
        empty = np.empty((0, plan.problem.dimensions)), plan.outputs.score(plan.outputs.stack([]))
        if plan.objectives == 1:
            totals = RunTotals(Incumbent(*empty))
        else:
            size, thinning = plan.algorithm.archive_size, plan.algorithm.thinning
            totals = RunTotals(Front(*empty, size, plan.structure.reference, thinning))
        resampling = Resampling(ResampleCandidates(*empty)) if plan.problem.noisy else None
        return RunState(rng, plan.algorithm.start(self._context(rng, totals)), totals, resampling)

    def _context(self, rng: Random, totals: RunTotals, seconds: float = 0.0) -> Context:
        plan, best, space = self.plan, totals.incumbent, self.plan.space
        spent, budget = totals.evaluations, plan.search_stop.max_evaluations
        progress, left = (spent / budget, budget - spent) if spent < budget else (1.0, 0)
        ending = plan.polished and plan.search_stop.is_near(totals, seconds)
        box, count, positions = space.box, plan.objectives, space.positions(best.points)
        return Context(  # keywords would double the cost of this call
            box, count, rng, progress, positions, best.scores, plan.structure, spent, left, ending
        )

    def _next_batch(self) -> PendingBatch:
        state = self._state
        if state.totals.idle >= IDLE_ITERATIONS and Enumeration.affordable(self.plan):
            state.enumeration = state.enumeration or Enumeration()
        if state.repeats:
            is_first = state.last_row and trace.Row(*state.last_row).phase != "repeats"
            estimate = self.plan.algorithm.estimated_best(state.algorithm) if is_first else None
            return state.repeats.propose(state.totals, self.plan, estimate)
        if state.enumeration:
            return state.enumeration.propose(self.plan, self._cache)
        return self._builder.propose(state.algorithm, state.totals)

    def _learn(self, batch: PendingBatch, values: Array, scores: Scores, seconds: float) -> None:
        """Pass a batch of the search on to the cache, the resampling and the algorithm."""
        state, plan = self._state, self.plan
        if self._cache:
            self._cache.add(batch.points, values)
        if state.resampling:
            state.resampling.observe(plan, self.totals, batch.points, scores, seconds)
        if not state.enumeration:
            if batch.sources is not None:
                scores = plan.outputs.score(batch.complete(values))
            context = self._context(state.rng, self.totals, seconds)
            self._builder.learn(state.algorithm, scores, context, first=not self.totals.iteration)

    def _end_within_batch(self, observations: Array, seconds: float) -> None:
        known = dict(enumerate(observations, self.first_pending_id))
        if not (reason := self.rule_met(known, seconds)):
            raise ValueError(f"Expected {len(self.propose())} values; got {len(observations)}.")
        self.halt(reason, known)

    def _in_id_order(self, known: ObservationsById) -> tuple[str, Array, Array]:
        """Return the phase, points and observations. The order of arrival must not matter."""
        ids, batch = sorted(known), self._state.pending
        assert batch, "only a pending batch has observations that are not yet counted"
        points = batch.points[np.array(ids) - self.first_pending_id]
        return batch.phase, points, self.plan.outputs.stack([known[i] for i in ids])

    def _count(self, totals: RunTotals, points: Array, observations: Array) -> Scores:
        scores = self.plan.outputs.score(observations)
        if self._state.repeats:
            count_repeats(totals, points, observations, self.plan.outputs)
        else:
            totals.add(points, scores, self.plan.stop.stall_tolerance)
        return scores
