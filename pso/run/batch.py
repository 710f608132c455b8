"""How a run without `parallel` advances: it proposes one batch, and counts it as a whole."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from pso import trace
from pso.algorithms.base import BATCH, GIVEN, WARM_START, Proposal
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores
from pso.run import differencing
from pso.run.pending import REPEATS, SWEEP, Enumeration, PendingBatch, repaired
from pso.run.report import trace_row
from pso.run.resampling import choose_by_means
from pso.run.steps import Outstanding, Steps
from pso.run.stopping import IDLE_ITERATIONS
from pso.run.totals import RunTotals
from pso.types import Array, ObservationsById


class BatchSteps(Steps):
    """If the budget cuts a batch short, its values end the run, and the batch stays pending."""

    # A checkpoint leaves out a batch that the algorithm holds, so a restored run asks for it again.
    _last_proposal: Proposal | None = None

    @property
    def pending_ids(self) -> Sequence[int]:
        return self._state.batch_ids

    @property
    def pending_points(self) -> Array:
        return self._state.pending.points if self._state.pending else self._problem.no_rows.points

    @property
    def step_size(self) -> int:
        return len(self._batch.points)

    def idle_reason(self) -> str | None:
        enumeration = self._state.enumeration
        if self._state.totals.idle < IDLE_ITERATIONS:
            return None
        if enumeration and not enumeration.has_more(self._problem):
            return "exhausted"  # The rest of its points were told without ids.
        return None if self._can_enumerate() else "converged"

    def open(self, seconds: float) -> bool:
        state = self._state
        if state.pending:
            return False
        if state.totals.idle >= IDLE_ITERATIONS and self._can_enumerate():
            state.enumeration = state.enumeration or Enumeration()
        if state.repeats:
            last_phase = trace.Row(*state.last_row).phase if state.last_row else None
            state.pending = PendingBatch(REPEATS, state.next_round(self._plan, last_phase))
        elif state.enumeration:
            state.pending = self._sweep(state.enumeration)
        else:
            state.pending = (self.differencing and self._differences(seconds)) or self._propose()
        return True

    def outstanding(self, known: ObservationsById) -> Outstanding:
        ids, points = self.pending_ids, self.first_points()
        rows = [row for row in range(len(points)) if ids[row] not in known]
        return Outstanding([ids[row] for row in rows], points[rows])

    def first_points(self) -> Array:
        points = self._batch.points
        left = self._plan.stop.max_evaluations - self._state.totals.evaluations
        return points if len(points) <= left else points[: max(left, 0)]

    def due(self, known: ObservationsById) -> Sequence[int] | None:
        ids = self.pending_ids[: len(self.first_points())]
        return ids if len(known) >= len(ids) and all(i in known for i in ids) else None

    def step(
        self, ids: Sequence[int], observations: Array, seconds: float
    ) -> tuple[trace.Row, str | None]:
        state, batch = self._state, self._batch
        rows, state.pending = EvaluatedPoints(batch.points, observations), None
        scores, row = self._count_batch(state.totals, batch.phase, rows, ids)
        if state.repeats:
            return row, state.repeats.finish_round(self._plan, ids)
        if state.set_aside:
            kept = ~np.isin(ids, state.set_aside)
            rows, scores = rows.take(kept), scores.take(kept)
        self._remember(rows, scores, seconds)
        if batch.proposal and batch.proposal.source == GIVEN:
            self._keep_given(rows, seconds)
        elif not state.enumeration:
            if batch.sources is not None:
                scores = self._problem.outputs.score(batch.complete(observations))
            self._observe_batch(batch, scores, seconds)
        return row, None

    def count_as_last(self, totals: RunTotals, known: ObservationsById) -> trace.Row | None:
        if not (ids := sorted(known)):  # The order of arrival must not matter.
            return None
        observations = self._problem.outputs.stack([known[i] for i in ids])
        rows = EvaluatedPoints(self.points_of(ids), observations)
        return self._count_batch(totals, self._batch.phase, rows, ids)[1]

    def detach(self, phase: str | None = None) -> None:
        if (batch := self._state.pending) and phase in (None, batch.phase):
            batch.proposal = Proposal(self._problem.space.positions(batch.points), batch.phase)

    def withdraw(self, first_id: int) -> None:
        state, batch = self._state, self._state.pending
        has_initial_points = state.totals.iteration < 0 and len(self._plan.initial_points)
        if batch and batch.phase != REPEATS and not has_initial_points:
            count = bisect_left(self.pending_ids, first_id)
            batch.points, batch.ids = batch.points[:count], batch.ids and batch.ids[:count]
            state.pending = batch if count else None

    def discard(self, point_id: int) -> None:
        batch, ids = self._batch, list(self.pending_ids)
        self._note_discard(point_id)
        batch.discard(ids.index(point_id), self._problem.outputs)
        batch.ids = [other for other in ids if other != point_id]

    @property
    def _batch(self) -> PendingBatch:
        assert self._state.pending, "`open` comes first"
        return self._state.pending

    def _count_batch(
        self, totals: RunTotals, phase: str, rows: EvaluatedPoints, ids: Sequence[int]
    ) -> tuple[Scores, trace.Row]:
        scores = self._count(totals, rows, ids, is_repeat := bool(self._state.repeats))
        if is_repeat:
            choose_by_means(totals, rows, ids, self._problem.outputs)
        return scores, trace_row(self._problem, totals, phase, rows.points, scores)

    def _can_enumerate(self) -> bool:
        unknown = self._problem.exhausted_at - self._state.totals.remembered
        return self._problem.every_point is not None and unknown <= self._plan.stop.max_evaluations

    def _sweep(self, enumeration: Enumeration) -> PendingBatch:
        plan, outputs = self._plan, self._problem.outputs
        while True:
            points = enumeration.take(max(plan.swarm_size, plan.min_batch), self._problem)
            allowed = ~self._state.are_discarded(points)
            batch = PendingBatch.deduplicated(SWEEP, points, allowed, outputs, self._cache)
            if len(batch.points) or not len(points):
                return batch

    def _differences(self, seconds: float) -> PendingBatch | None:
        """The first batch belongs to the search, since it holds the user's own points."""
        assert self.differencing
        if self._state.totals.iteration < 0:
            return None
        points = self.differencing.points(self.pending_points, seconds)
        points = points[: self._plan.search_stop.max_evaluations - self._state.totals.evaluations]
        proposal = Proposal(self._problem.space.positions(points).copy(), differencing.PHASE)
        return PendingBatch(proposal.phase, points, proposal=proposal) if len(points) else None

    def _next_proposal(self) -> Proposal:
        proposal = self._plan.algorithm.propose(self._state.algorithm, (), self._context(0.0))
        assert proposal, "an algorithm has nothing to wait for between two batches"
        return proposal

    def _propose(self) -> PendingBatch:
        problem, state, proposal = self._problem, self._state, self._next_proposal()
        is_first, state.is_restarted = state.totals.iteration < 0 or state.is_restarted, False
        is_filtered = problem.repair or problem.noisy or self._cache or state.discarded
        if is_first or is_filtered or self.differencing:
            batch = self._select(proposal, is_first)
        else:
            batch = PendingBatch(proposal.phase, problem.space.points(proposal.positions))
        batch.proposal = None if proposal.source == BATCH else proposal
        self._last_proposal = proposal
        return batch

    def _select(self, proposal: Proposal, is_first: bool) -> PendingBatch:
        """Choose the points to evaluate. In a first batch, the user's own replace as many."""
        plan, problem, state, totals = self._plan, self._problem, self._state, self._state.totals
        given, replaced = plan.initial_points[:0], 0
        if is_first:
            given, replaced = self._begin_warm_start()
        needs_feasible = not (totals.evaluations or replaced or totals.found)
        points, proposal.positions, allowed = repaired(problem, proposal.positions, needs_feasible)
        if problem.repair:
            plan.algorithm.relocate(state.algorithm, proposal)
        if replaced:
            points = np.concatenate([given, points[replaced:]])
            allowed = np.concatenate([np.ones(len(given), bool), allowed[replaced:]])
        allowed &= ~self._state.are_discarded(points)
        left = plan.search_stop.max_evaluations - totals.evaluations
        if problem.noisy and (left > 0 or totals.found):
            allowed &= allowed.cumsum() <= left  # The rest of the budget is for resampling.
        room = self.differencing.search_limit() - totals.evaluations if self.differencing else 0
        if room > 0:  # The rest of the budget is for the standard errors.
            allowed &= allowed.cumsum() <= max(room, len(given))
        outputs = problem.outputs
        return PendingBatch.deduplicated(proposal.phase, points, allowed, outputs, self._cache)

    def _begin_warm_start(self) -> tuple[Array, int]:
        """Return the user's points to evaluate, and their number with the rows of history."""
        state, initial = self._state, self._plan.initial_points
        given = initial if state.totals.iteration < 0 else initial[:0]
        if not (history := state.history):
            return given, len(given)
        history.first_rows, history.first_guesses = rows, guesses = state.take_history(self._plan)
        return np.concatenate([given, guesses]), len(rows) + len(given) + len(guesses)

    def _observe_batch(self, batch: PendingBatch, scores: Scores, seconds: float) -> None:
        problem, state, history = self._problem, self._state, self._state.history
        proposal = batch.proposal or self._last_proposal or self._next_proposal()
        initial = self._plan.initial_points
        given = initial[:0] if state.totals.iteration else initial
        if history and history.first_rows is not None:
            rows, guesses = history.first_rows, history.first_guesses
            history.first_rows = history.first_guesses = None
            given = np.concatenate([rows.points, given, guesses])
            scores = problem.outputs.score(rows.observations).concatenated(scores)
        if len(given):
            positions = problem.space.positions(given), proposal.positions[len(given) :]
            proposal = Proposal(np.concatenate(positions), proposal.phase, WARM_START)
        self._observe_new_history(seconds)
        self._observe(proposal, scores, seconds)

    def _keep_given(self, rows: EvaluatedPoints, seconds: float) -> None:
        """A restarted search starts from these rows too, and any other one observes them now."""
        self._state.keep_rows(self._plan, rows)
        if not self._state.is_restarted:
            self._observe_new_history(seconds)

    def _observe_new_history(self, seconds: float) -> None:
        if self._state.has_new_history and len(rows := self._state.take_history(self._plan).rows):
            self._observe_history(rows, seconds)
