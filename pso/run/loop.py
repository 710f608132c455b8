"""The run loop. `pso.minimize`, `pso.Optimizer` and every kind of job drive the same `Run`.

A caller that evaluates points in the order of their ids needs only this:

    while not run.stop_reason:
        run.tell(objective(run.propose()))

A caller that gets values in any order hands them over as they arrive:

    while not run.stop_reason:
        if run.can_advance():
            run.advance()
        else:
            run.receive(some_values_of(run.outstanding()))

A run without `parallel` advances by a whole batch, and one with it by a single value.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from pso import checkpoint, trace
from pso.algorithms.auto.polish import POLISH
from pso.algorithms.base import Status
from pso.problem.evaluated import EvaluatedPoints
from pso.result import Result
from pso.run.batch import BatchSteps
from pso.run.compiled import CompiledSteps
from pso.run.differencing import DEFERRED_RULES
from pso.run.history import rows_per_chunk
from pso.run.log import Log
from pso.run.parallel import ParallelSteps
from pso.run.pending import Enumeration, EvaluationCache, LocalCache
from pso.run.plan import Plan
from pso.run.report import Infos, build_result, no_infos
from pso.run.restart import Restarter
from pso.run.state import RunState
from pso.run.steps import Outstanding, Steps
from pso.run.totals import RunTotals
from pso.types import Array, Observation, ObservationsById


class Run:
    """One optimization. The values that it has counted are the first ones of its log."""

    def __init__(
        self,
        plan: Plan,
        saved: bytes | None = None,
        cache: EvaluationCache | None = None,
        log: Log | None = None,
    ) -> None:
        """Start a run, or continue one from the bytes of `save` and the cache that it had then.

        If another release has saved it, the search of `auto`, `gp` or `polish` restarts. So does
        any search whose plan has gained `parallel`.
        """
        self.plan, self._log = plan, log or Log()
        self._cache = (cache or LocalCache()) if plan.problem.deterministic else None
        state, is_outdated = checkpoint.load(saved) if saved else (RunState.initial(plan), False)
        self._state: RunState = state
        has_gained_slots = saved and plan.request.parallel and not state.slots
        steps = ParallelSteps if plan.request.parallel else BatchSteps
        self._steps: Steps = steps(plan, state, self._cache)
        self._known: dict[int, Observation] = {}  # the uncounted values, in order of arrival
        self._restarter = Restarter(plan, state, self._steps, self._log, self._known)
        self.totals = self._state.totals
        self.stop_reason: str | None = None
        # These rows follow the trace that the log holds, unless they replace it.
        self.trace_rows: list[trace.Row | trace.Table] = []
        self.replaces_trace = False
        self.revision = 0 if saved else 1  # This rises whenever `save` may give other bytes.
        if has_gained_slots or (is_outdated and plan.variant.is_restartable):
            self.restart()
        elif is_outdated:
            self._steps.detach(POLISH)
            self._restarter.watch_history()

    @property
    def counted(self) -> int:
        """How many values the checkpoint holds. The log has the others from that index on."""
        return self._state.totals.evaluations

    @property
    def uncounted_ids(self) -> list[int]:
        """The ids of the values that are received and not yet counted, in order of arrival."""
        return list(self._known)

    @property
    def received(self) -> int:
        """How many values the run has, whether it has counted them or not."""
        return self.counted + len(self._known)

    @property
    def history_rows(self) -> int:
        """How many rows of history the checkpoint holds."""
        return self._state.history_rows

    @property
    def pending_ids(self) -> Sequence[int]:
        """The ids of the points that are proposed and not yet counted, in ascending order."""
        return self._steps.pending_ids

    @property
    def discarded_ids(self) -> list[int]:
        return self._state.discarded.ids if self._state.discarded else []

    @property
    def corrections(self) -> int:
        """The number that `take_corrections` was last given."""
        return self._state.corrections

    @property
    def overruled(self) -> list[int]:
        """The sequences of the rows of history that the run's own values have overruled."""
        return self._state.history.overruled if self._state.history else []

    @property
    def status(self) -> Status:
        return self.plan.algorithm.status(self._state.algorithm)

    def points_of(self, ids: Sequence[int]) -> Array:
        """Return the points of some pending ids."""
        return self._steps.points_of(ids)

    def propose(self) -> Array:
        """Return the next points by id: the pending batch, or a parallel run's oldest point.

        There may be none. A batch is cut short at the budget.
        """
        return self._opened().first_points()

    def tell(self, observations: Array, seconds: float = 0.0) -> None:
        """Take the observations of the points from `propose`, `seconds` after the run began.

        Observations for only its first points end the run, as the budget or the time has run out.
        """
        self._step(self._steps.pending_ids[: len(observations)], observations, seconds)

    def outstanding(self) -> Outstanding:
        """Return the pending points that are within the budget and still need a value."""
        return self._opened().outstanding(self._known)

    def receive(self, observations: ObservationsById) -> None:
        """Take values of pending points. They count in a result at once, and later in a step."""
        self._known |= observations

    def can_advance(self) -> bool:
        """Whether the run has received all values that its next step needs."""
        return self._opened().due(self._known) is not None

    def advance(self, seconds: float = 0.0) -> None:
        """Count the whole batch, or the first value to have arrived, and propose what follows."""
        ids = self._opened().due(self._known)
        assert ids is not None, "`can_advance` comes first"
        known = self._without_set_aside(self._known)
        self._step(ids, self.plan.problem.outputs.stack([known[i] for i in ids]), seconds)

    def advance_benchmark(self, seconds: Callable[[], float]) -> None:
        """Make one iteration on the plan's benchmark, or as many as fit in a few milliseconds."""
        compiled = None if self._known else self.compiled_steps
        if (table := compiled.advance(self._state) if compiled else None) is None:
            self.tell(self.plan.benchmark(self.propose()), seconds())
            return
        self._state.last_row = trace.row_of(table, -1)
        self.trace_rows.append(trace.recorded(table))
        self._go_on_or_stop(None, seconds())

    @cached_property
    def compiled_steps(self) -> CompiledSteps | None:
        return CompiledSteps.of(self.plan)

    def add_history(self, rows: EvaluatedPoints) -> None:
        """Take evaluations that the run did not propose. Then call `halt_if_solved`."""
        self.revision += 1
        before = self.totals.incumbent
        for chunk in rows.chunks(rows_per_chunk(self.plan.problem)):
            self._state.add_history(self.plan, self._cache, chunk)
        # The log is searched for the points of these rows only if one would become the result.
        is_better = self.received and self.totals.incumbent is not before
        if is_better and self._restarter.find_overruled() != self.overruled:
            self._recount_and_restart()

    def add_pending(self, points: Array, unused_id: int) -> range:
        """Give ids to points that a parallel run has not proposed.

        The ids from `unused_id` on have not been handed out, so they are proposed again.
        """
        assert isinstance(self._steps, ParallelSteps)
        pending = len(self.pending_ids)
        ids = self._steps.add_pending(points, unused_id)
        if len(self.pending_ids) < pending + len(ids):  # The search awaits points that are gone.
            self.restart()
        self.revision += 1
        return ids

    def discard(self, point_id: int) -> None:
        """Close a pending id that has no value, at no cost. Its point is not proposed again."""
        self._steps.discard(point_id)
        self.revision += 1

    def take_corrections(self, count: int, unused_id: int | None = None) -> None:
        """Count the log's rows again, now that it has had `count` corrections, and restart.

        The run must have received every logged value as it is now. The ids from `unused_id` on
        have not been handed out, so they get new points. Then call `halt_if_solved`.
        """
        if unused_id is not None:
            used = (point_id + 1 for point_id in (*self._known, *self.discarded_ids))
            self._steps.withdraw(max(unused_id, *used, 0))
        self._state.corrections, self.stop_reason = count, None
        self._state.enumeration, self._state.totals.idle = None, 0
        self._state.simulated_again = ""
        if slots := self._state.slots:
            slots.enumeration, slots.filled_for = Enumeration(), []
        self._recount_and_restart()

    def restart(self) -> None:
        """Discard the state of the search, and start it again from the run's rows and its best.

        The ids, the pending points, the totals and the generator all stay. So the search goes on
        at its place in any schedule, and does not draw the same points again.
        """
        self._restarter.restart()
        self.revision += 1

    def rule_met(self, seconds: float) -> str | None:
        """Return the reason to stop, if any, counting all values that have been received."""
        return self._rule_met(self._known, seconds)

    def halt_if_solved(self) -> None:
        """End the run if it needs no further step, because of its history or of a change."""
        is_spent = self.counted >= self.plan.stop.max_evaluations
        reason = (is_spent or self.history_rows or self.corrections) and self._rule_met({}, 0)
        if reason and (is_spent or reason in ("target", "exhausted")):
            self.halt(reason)

    def halt(self, reason: str) -> None:
        """End the run. The uncounted values count in the result and the trace.

        In the checkpoint their points stay pending, so that a resumed run continues as if it had
        never stopped.
        """
        self._end(reason, self._known)

    def abandon(self, reason: str, evaluations: int) -> None:
        """End a run that an exception has left in the middle of a step, from its log alone.

        The log must hold the rows of so many evaluations. The run cannot be saved or advanced.
        """
        state = self._state
        state.pending, state.totals.evaluations = None, evaluations
        if state.slots:
            state.slots.pending = []
        self._known.clear()
        self._recount()
        self.stop_reason = reason

    def totals_so_far(self) -> RunTotals:
        """Return the totals that the run has ended with, or that `halt` would leave."""
        return self.totals if self.stop_reason else self._as_if_ended(self._known)[0]

    def result(self, infos: Infos = no_infos) -> Result:
        """Return the result, or the one so far. Raises NoValidPointError if no point was valid."""
        totals = self.totals_so_far()
        found_noise = self.status.found_noise or self._state.found_noise
        return build_result(self.plan, totals, self.stop_reason, infos, found_noise, self.overruled)

    def whole_trace(self) -> bytes:
        """Return the trace from the first iteration on, as `trace.pack` encodes it."""
        earlier = b"" if self.replaces_trace else self._log.read_trace()
        return earlier + trace.pack(self.trace_rows)

    def save(self) -> bytes:
        """Return the checkpoint. The caller keeps the uncounted values, as a job's log does."""
        return checkpoint.dump(self._state)

    def _opened(self, seconds: float = 0.0) -> Steps:
        self.revision += self._steps.open(seconds)
        return self._steps

    def _step(self, ids: Sequence[int], observations: Array, seconds: float) -> None:
        if len(ids) < self._steps.step_size:
            known = dict(zip(ids, observations, strict=True))
            if not (reason := self._rule_met(known, seconds)):
                raise ValueError(f"Expected {len(self.propose())} values; got {len(ids)}.")
            self._end(reason, known)
            return
        for point_id in ids if self._known else ():
            self._known.pop(point_id, None)
        state = self._state
        overrules = state.history and self._restarter.would_overrule(ids, observations)
        rounds = state.resampling and len(state.resampling.measured)
        row, reason = self._steps.step(ids, observations, seconds)
        if row:
            state.last_row = row
            if row.iteration % trace.stride(row.iteration) == 0:
                self.trace_rows.append(row)
        if overrules:
            self._recount_and_restart()
        elif state.corrections and state.resampling and len(state.resampling.measured) != rounds:
            self._recount()  # Only the log has the repeats that were made at other points.
        self._go_on_or_stop(reason, seconds)

    def _go_on_or_stop(self, reason: str | None, seconds: float) -> None:
        self.revision += 1
        if not (reason := reason or self._rule_met({}, seconds)):
            reason = self._opened(seconds).stuck_reason()
        # The values that had arrived before a resume all count, whatever rule they meet.
        if reason and not (self._known and self.counted < self.plan.resumed_at):
            self._end(reason, {})

    def _rule_met(self, known: ObservationsById, seconds: float) -> str | None:
        plan, totals = self.plan, self.totals
        stop = plan.stop.during_repeats() if self._state.repeats else plan.stop
        if plan.polished and self.status.finishing:
            stop = stop.while_finishing()
        # After a correction, evaluations need not be of distinct points. The steps then enumerate.
        is_countable = not (self._state.corrections and self._cache)
        if is_countable and totals.evaluations + totals.remembered >= plan.problem.exhausted_at:
            return "exhausted"
        with_known = self._as_if_ended(known)[0] if known else None
        reason = stop.reason(with_known, seconds, mid_batch=True) if with_known else None
        reason = reason or stop.reason(totals, seconds, mid_batch=self._steps.mid_iteration)
        if reason in DEFERRED_RULES and (fit := self._steps.differencing) and fit.is_unfinished():
            return "max_seconds" if seconds >= stop.max_seconds else None
        return reason or self._steps.idle_reason()

    def _end(self, reason: str, known: ObservationsById) -> None:
        values = self.plan.problem.outputs.stack([*self._without_set_aside(known).values()])
        if self._restarter.would_overrule(list(known), values):
            self._recount()
        self.stop_reason, (self.totals, row) = reason, self._as_if_ended(known)
        self.trace_rows += [row] if row else []

    def _as_if_ended(self, known: ObservationsById) -> tuple[RunTotals, trace.Row | None]:
        """Return the totals with `known` counted, and the row that the trace then lacks."""
        totals, last_row = replace(self._state.totals), self._state.last_row
        if row := self._steps.count_as_last(totals, self._without_set_aside(known)):
            return totals, row
        is_skipped = last_row and totals.iteration % trace.stride(totals.iteration)
        return totals, trace.Row(*last_row) if last_row and is_skipped else None

    def _without_set_aside(self, known: ObservationsById) -> ObservationsById:
        if not (set_aside := known.keys() & self._state.set_aside):
            return known
        return {**known, **dict.fromkeys(set_aside, self.plan.problem.outputs.invalid)}

    def _recount(self) -> None:
        self.trace_rows, self.replaces_trace = [self._restarter.recount(self.whole_trace())], True
        self.totals = self._state.totals

    def _recount_and_restart(self) -> None:
        self._recount()
        self.restart()
