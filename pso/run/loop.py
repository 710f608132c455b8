"""The run loop. `pso.minimize`, `pso.Optimizer` and every kind of job drive the same `Run`.

A caller that evaluates points in the order of their ids needs only this:

    while not run.stop_reason:
        run.tell(objective(run.propose()))

One that gets values in any order keeps them in `known`, a dict by id in order of arrival:

    while not run.stop_reason:
        if run.can_advance(known):
            run.advance(known)
        else:
            known |= some_values_of(run.outstanding(known))

A run without `parallel` advances by a whole batch, and one with it by a single value.
"""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pso import checkpoint, trace
from pso.algorithms.base import Context
from pso.problem.scores import Scores
from pso.result import Result
from pso.run.batch import BatchBuilder, Enumeration, EvaluationCache, LocalCache, PendingBatch
from pso.run.compiled import CompiledSteps
from pso.run.history import rows_per_chunk
from pso.run.parallel import ParallelSteps
from pso.run.plan import Plan
from pso.run.report import Infos, build_result, no_infos, trace_row
from pso.run.resampling import choose_by_means
from pso.run.state import RunState
from pso.run.stopping import IDLE_ITERATIONS
from pso.run.totals import RunTotals
from pso.types import Array, Observation, ObservationsById


class Outstanding(NamedTuple):
    """Points that need a value, possibly none. An id stands for the same point throughout a run."""

    ids: list[int]
    points: Array

    def other_than(self, ids: Iterable[int]) -> list[tuple[int, Array]]:
        excluded = set(ids)
        return [(i, self.points[row]) for row, i in enumerate(self.ids) if i not in excluded]


class Run:
    """The values that it has counted are always the first ones of its evaluation log."""

    def __init__(
        self, plan: Plan, saved: bytes | None = None, cache: EvaluationCache | None = None
    ) -> None:
        """Start a run, or continue one from the bytes of `save` and the cache that it had then."""
        self.plan = plan
        self._cache = (cache or LocalCache()) if plan.problem.deterministic else None
        self._builder = BatchBuilder(plan, self._cache)
        self._state: RunState = checkpoint.load(saved) if saved else RunState.initial(plan)
        self._parallel = (
            ParallelSteps(plan, self._state, self._cache) if self._state.slots else None
        )
        self.totals = self._state.totals
        self.stop_reason: str | None = None
        # These rows were recorded since the run was started or restored.
        self.trace_rows: list[trace.Row | trace.Table] = []
        self.revision = 0 if saved else 1  # rises whenever `save` would give other bytes

    def propose(self) -> Array:
        """Return the next points by id: the pending batch, or a parallel run's oldest point.

        There may be none. A batch is cut short at the budget.
        """
        state = self._state
        if self._parallel:
            return self.outstanding({}, limit=1).points
        if state.pending is None:
            state.pending = self._next_batch()
            self.revision += 1
        points = state.pending.points
        left = self.plan.stop.max_evaluations - state.totals.evaluations
        return points if len(points) <= left else points[:left]

    def tell(self, observations: Array, seconds: float = 0.0) -> None:
        """Take the observations of the points from `propose`, `seconds` after the run began.

        Observations for only its first points end the run, as the budget or the time has run out.
        """
        state, batch = self._state, self._state.pending
        if self._parallel:
            oldest = (each.id for each in self._parallel.slots.pending)
            self.advance(dict(zip(oldest, observations.tolist(), strict=False)), seconds)
            return
        assert batch, "`propose` comes before `tell`"
        if len(observations) < len(batch.points):
            self._end_within_batch(observations, seconds)
            return
        ids = range(self.counted, self.counted + len(observations))
        scores = self._count(self.totals, batch.points, observations, ids)
        self._record(trace_row(self.plan, self.totals, batch.phase, batch.points, scores))
        state.pending = None
        self.revision += 1
        if state.repeats:
            reason = state.repeats.finish_round(self.plan)
        else:
            reason = None
            self._learn(batch, observations, scores, seconds)
        if reason := reason or self.rule_met({}, seconds):
            self.halt(reason, {})

    def advance_benchmark(self, seconds: Callable[[], float]) -> None:
        """Make one iteration on the plan's benchmark, or as many as fit in a few milliseconds."""
        table = self.compiled_steps.advance(self._state) if self.compiled_steps else None
        if table is None:
            self.tell(self.plan.benchmark(self.propose()), seconds())
            return
        self._state.last_row, self.revision = trace.row_of(table, -1), self.revision + 1
        self.trace_rows.append(trace.recorded(table))
        if reason := self.rule_met({}, seconds()):
            self.halt(reason, {})

    @cached_property
    def compiled_steps(self) -> CompiledSteps | None:
        return CompiledSteps.of(self.plan)

    def outstanding(self, known: ObservationsById, limit: int | None = None) -> Outstanding:
        """Return the pending points that are within the budget and have no known value."""
        if not self._parallel:
            points = self.propose()
            rows = [row for row in range(len(points)) if self.counted + row not in known][:limit]
            return Outstanding([self.counted + row for row in rows], points[rows])
        self._refill()
        wanted = self._parallel.outstanding(known)[:limit]
        points = np.reshape([each.point for each in wanted], (-1, self.plan.problem.dimensions))
        return Outstanding([each.id for each in wanted], points)

    def add_history(self, points: Array, observations: Array) -> None:
        """Take evaluations that the run did not propose. Then call `halt_if_solved`."""
        size, self.revision = rows_per_chunk(self.plan.problem), self.revision + 1
        for rows in (slice(first, first + size) for first in range(0, len(points), size)):
            self._state.add_history(self.plan, self._cache, points[rows], observations[rows])

    def halt_if_solved(self, known: ObservationsById) -> None:
        """End the run if its history has met the target, or holds every point."""
        if self._state.history and (reason := self.rule_met({}, 0)) in ("target", "exhausted"):
            self.halt(reason, known)

    def can_advance(self, known: ObservationsById) -> bool:
        if self._parallel:
            return bool(known) or not self.outstanding(known, limit=1).ids
        ids = range(self.counted, self.counted + len(self.propose()))
        return len(known) >= len(ids) and all(i in known for i in ids)

    def advance(self, known: dict[int, Observation], seconds: float = 0.0) -> None:
        """Count the whole batch, or the first value to have arrived, and remove it from `known`.

        A batch that the budget has cut short ends the run, and stays in `known`.
        """
        if self._parallel:
            self._advance_by_one(self._parallel, known, seconds)
            return
        first = self.counted
        ids = range(first, first + len(self.propose()))
        self.tell(self.plan.problem.outputs.stack([known[i] for i in ids]), seconds)
        for point_id in range(first, self.counted):
            del known[point_id]

    def halt(self, reason: str, known: ObservationsById) -> None:
        """End the run, with the observations that are `known` of its pending points.

        They count in the result and the trace. In the checkpoint those points stay pending, so that
        a resumed run continues as if it had never stopped.
        """
        self.stop_reason, (self.totals, row) = reason, self._as_if_ended(known)
        self.trace_rows += [row] if row else []

    @property
    def counted(self) -> int:
        """How many values the checkpoint holds. The log has the others from that index on."""
        return self._state.totals.evaluations

    @property
    def history_rows(self) -> int:
        """How many rows of history the checkpoint holds."""
        return self._state.history.count if self._state.history else 0

    @property
    def opened(self) -> int:
        """How many points have an id."""
        slots = self._state.slots
        return slots.opened if slots else self.counted + len(self.propose())

    @property
    def pending_ids(self) -> Container[int]:
        """The ids of the points that are proposed and not yet counted."""
        if slots := self._state.slots:
            return {each.id for each in slots.pending}
        batch = self._state.pending
        return range(self.counted, self.counted + (len(batch.points) if batch else 0))

    @property
    def fits_model(self) -> bool:
        """Whether advancing fits a model, which takes milliseconds for each point."""
        return self.plan.running_algorithm.fits_model(self._state.algorithm)

    def rule_met(self, known: ObservationsById, seconds: float) -> str | None:
        """Return the reason to stop, if any, counting what is `known` of the pending points."""
        plan, state = self.plan, self._state
        stop = plan.stop.during_repeats() if state.repeats else plan.stop
        if plan.running_algorithm.finishing(state.algorithm):
            stop = stop.while_finishing()
        if self.totals.evaluations + self.totals.remembered >= plan.problem.exhausted_at:
            return "exhausted"
        if known and (reason := stop.reason(self.preview(known), seconds, mid_batch=True)):
            return reason
        mid_iteration = bool(self._parallel and self._parallel.mid_iteration)
        if reason := stop.reason(self.totals, seconds, mid_batch=mid_iteration):
            return reason
        if self.totals.idle < IDLE_ITERATIONS:
            return None
        if state.enumeration and state.enumeration.is_done(plan):
            return "exhausted"  # the rest of its points were told without ids
        return None if Enumeration.affordable(plan, self.totals) else "converged"

    def preview(self, known: ObservationsById) -> RunTotals:
        """Return the totals that `halt` would leave."""
        return self._as_if_ended(known)[0]

    def result(self, known: ObservationsById | None = None, infos: Infos = no_infos) -> Result:
        """Return the result, or the one so far. Raises NoValidPointError if no point was valid."""
        totals = self.totals if self.stop_reason else self.preview(known or {})
        found_noise = self.plan.running_algorithm.found_noise(self._state.algorithm)
        return build_result(self.plan, totals, self.stop_reason, infos, found_noise=found_noise)

    def save(self) -> bytes:
        return checkpoint.dump(self._state)

    def _advance_by_one(
        self, parallel: ParallelSteps, known: dict[int, Observation], seconds: float
    ) -> None:
        reason = None
        if known:
            point_id = next(iter(known))
            row, reason = parallel.take(point_id, known.pop(point_id), seconds)
            self.revision += 1
            if row:
                self._record(row)
        if not (reason := reason or self.rule_met({}, seconds)):
            self._refill(seconds)
            reason = None if parallel.slots.pending else "converged"
        # The values that had arrived before a resume all count, whatever rule they meet.
        if reason and not (known and self.counted < self.plan.resumed_at):
            self.halt(reason, {})

    def _record(self, row: trace.Row) -> None:
        self._state.last_row = row
        if row.iteration % trace.stride(row.iteration) == 0:
            self.trace_rows.append(row)

    def _as_if_ended(self, known: ObservationsById) -> tuple[RunTotals, trace.Row | None]:
        """Return the totals with `known` counted, and the row that the trace then lacks."""
        plan, state, totals = self.plan, self._state, replace(self._state.totals)
        if self._parallel:
            if row := self._parallel.count_as_last(totals, known):
                return totals, row
        elif known:
            phase, points, observations = self._in_id_order(known)
            scores = self._count(totals, points, observations, sorted(known))
            return totals, trace_row(plan, totals, phase, points, scores)
        is_skipped = state.last_row and totals.iteration % trace.stride(totals.iteration)
        return totals, trace.Row(*state.last_row) if state.last_row and is_skipped else None

    def _refill(self, seconds: float = 0.0) -> None:
        self.revision += bool(self._parallel and self._parallel.refill(seconds))

    def _next_batch(self) -> PendingBatch:
        state = self._state
        if state.totals.idle >= IDLE_ITERATIONS and Enumeration.affordable(self.plan, state.totals):
            state.enumeration = state.enumeration or Enumeration()
        if state.repeats:
            last_phase = trace.Row(*state.last_row).phase if state.last_row else None
            return state.next_round(self.plan, last_phase)
        if state.enumeration:
            return state.enumeration.propose(self.plan, self._cache)
        given, known = self.plan.initial_points, 0
        if (history := state.history) and state.totals.iteration < 0:
            lesson = history.take_lesson(self.plan, for_model=self.fits_model)
            history.first_rows, history.first_guesses = lesson
            given, known = np.concatenate([given, lesson.guesses]), len(lesson.rows)
        return self._builder.propose(state.algorithm, state.totals, given, known)

    def _learn(self, batch: PendingBatch, values: Array, scores: Scores, seconds: float) -> None:
        """Pass a batch of the search on to the cache, the resampling and the algorithm."""
        state, plan = self._state, self.plan
        if self._cache:
            self._cache.add(batch.points, values)
        if state.resampling:
            state.resampling.observe(plan, batch.points, scores)
            state.resampling.end_search_if_due(plan, self.totals, seconds)
        if not state.enumeration:
            if batch.sources is not None:
                scores = plan.problem.outputs.score(batch.complete(values))
            self._teach(scores, state.context(plan, seconds))

    def _teach(self, scores: Scores, context: Context) -> None:
        plan, state, history = self.plan, self._state, self._state.history
        given = plan.initial_points[:0] if self.totals.iteration else plan.initial_points
        if history and history.first_rows is not None:
            rows, guesses = history.first_rows, history.first_guesses
            history.first_rows = history.first_guesses = None
            given = np.concatenate([rows.points, given, guesses])
            scores = plan.problem.outputs.score(rows.observations).concatenated(scores)
        if history and len(history.unlearned):
            rows = history.take_lesson(plan, for_model=self.fits_model).rows
            if len(rows):
                told = (
                    plan.problem.space.positions(rows.points),
                    plan.problem.outputs.score(rows.observations),
                )
                plan.algorithm.add_evaluations(state.algorithm, *told, context)
        self._builder.learn(state.algorithm, scores, context, given)

    def _end_within_batch(self, observations: Array, seconds: float) -> None:
        known = dict(enumerate(observations, self.counted))
        if not (reason := self.rule_met(known, seconds)):
            raise ValueError(f"Expected {len(self.propose())} values; got {len(observations)}.")
        self.halt(reason, known)

    def _in_id_order(self, known: ObservationsById) -> tuple[str, Array, Array]:
        """Return the phase, points and observations. The order of arrival must not matter."""
        ids, batch = sorted(known), self._state.pending
        assert batch, "only a pending batch has observations that are not yet counted"
        points = batch.points[np.array(ids) - self.counted]
        return batch.phase, points, self.plan.problem.outputs.stack([known[i] for i in ids])

    def _count(
        self, totals: RunTotals, points: Array, observations: Array, ids: Sequence[int]
    ) -> Scores:
        scores, before = self.plan.problem.outputs.score(observations), totals.incumbent
        if self._state.repeats:
            totals.count(scores)
            choose_by_means(totals, points, observations, self.plan.problem.outputs)
        else:
            totals.add(points, scores, self.plan.stop.stall_tolerance)
        if not self.plan.problem.benchmark:
            totals.identify(before, points, scores, ids)
        return scores
