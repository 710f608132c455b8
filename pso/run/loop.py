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

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from pso import checkpoint, trace
from pso.algorithms.auto.polish import POLISH
from pso.algorithms.base import Status
from pso.problem.evaluated import EvaluatedPoints
from pso.result import Result
from pso.run.batch import BatchSteps
from pso.run.compiled import CompiledSteps
from pso.run.history import rows_per_chunk
from pso.run.parallel import ParallelSteps
from pso.run.pending import EvaluationCache, LocalCache
from pso.run.plan import Plan
from pso.run.report import Infos, build_result, no_infos
from pso.run.state import RunState
from pso.run.steps import Outstanding, Steps
from pso.run.totals import RunTotals
from pso.types import Array, Observation, ObservationsById

# This returns the rows that a run has counted, and the rows of history that it has taken.
RowReader = Callable[["Run"], Iterable[EvaluatedPoints]]


class Run:
    """One optimization. The values that it has counted are the first ones of its log."""

    def __init__(
        self,
        plan: Plan,
        saved: bytes | None = None,
        cache: EvaluationCache | None = None,
        read_rows: RowReader = lambda run: (),
    ) -> None:
        """Start a run, or continue one from the bytes of `save` and the cache that it had then.

        If another release has saved it, the search of `auto`, `gp` or `polish` restarts.
        """
        self.plan, self._read_rows = plan, read_rows
        self._cache = (cache or LocalCache()) if plan.problem.deterministic else None
        state, is_outdated = checkpoint.load(saved) if saved else (RunState.initial(plan), False)
        self._state: RunState = state
        steps = ParallelSteps if plan.request.parallel else BatchSteps
        self._steps: Steps = steps(plan, state, self._cache)
        self._known: dict[int, Observation] = {}  # the uncounted values, in order of arrival
        self.totals = self._state.totals
        self.stop_reason: str | None = None
        # These rows were recorded since the run was started or restored.
        self.trace_rows: list[trace.Row | trace.Table] = []
        self.revision = 0 if saved else 1  # This rises whenever `save` may give other bytes.
        if is_outdated and plan.variant.is_restartable:
            self.restart()
        elif is_outdated:
            self._steps.detach(POLISH)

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
    def status(self) -> Status:
        return self.plan.algorithm.status(self._state.algorithm)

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
        self._step(ids, self.plan.problem.outputs.stack([self._known[i] for i in ids]), seconds)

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
        for chunk in rows.chunks(rows_per_chunk(self.plan.problem)):
            self._state.add_history(self.plan, self._cache, chunk)

    def restart(self) -> None:
        """Discard the state of the search, and start it again from the run's rows and its best.

        The ids, the pending points, the totals and the generator all stay. So the search goes on
        at its place in any schedule, and does not draw the same points again.
        """
        self._steps.detach()
        self._state.restart(self.plan, self._read_rows(self))
        self.revision += 1

    def rule_met(self, seconds: float) -> str | None:
        """Return the reason to stop, if any, counting all values that have been received."""
        return self._rule_met(self._known, seconds)

    def halt_if_solved(self) -> None:
        """End the run if its history has met the target, or holds every point."""
        if self.history_rows and (reason := self._rule_met({}, 0)) in ("target", "exhausted"):
            self.halt(reason)

    def halt(self, reason: str) -> None:
        """End the run. The uncounted values count in the result and the trace.

        In the checkpoint their points stay pending, so that a resumed run continues as if it had
        never stopped.
        """
        self._end(reason, self._known)

    def totals_so_far(self) -> RunTotals:
        """Return the totals that the run has ended with, or that `halt` would leave."""
        return self.totals if self.stop_reason else self._as_if_ended(self._known)[0]

    def result(self, infos: Infos = no_infos) -> Result:
        """Return the result, or the one so far. Raises NoValidPointError if no point was valid."""
        totals, found_noise = (
            self.totals_so_far(),
            self.status.found_noise or self._state.found_noise,
        )
        return build_result(self.plan, totals, self.stop_reason, infos, found_noise=found_noise)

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
        row, reason = self._steps.step(ids, observations, seconds)
        if row:
            self._state.last_row = row
            if row.iteration % trace.stride(row.iteration) == 0:
                self.trace_rows.append(row)
        self._go_on_or_stop(reason, seconds)

    def _go_on_or_stop(self, reason: str | None, seconds: float) -> None:
        self.revision += 1
        if not (reason := reason or self._rule_met({}, seconds)):
            reason = "converged" if self._opened(seconds).is_stuck else None
        # The values that had arrived before a resume all count, whatever rule they meet.
        if reason and not (self._known and self.counted < self.plan.resumed_at):
            self._end(reason, {})

    def _rule_met(self, known: ObservationsById, seconds: float) -> str | None:
        plan, totals = self.plan, self.totals
        stop = plan.stop.during_repeats() if self._state.repeats else plan.stop
        if plan.polished and self.status.finishing:
            stop = stop.while_finishing()
        if totals.evaluations + totals.remembered >= plan.problem.exhausted_at:
            return "exhausted"
        if known and (reason := stop.reason(self._as_if_ended(known)[0], seconds, mid_batch=True)):
            return reason
        reason = stop.reason(totals, seconds, mid_batch=self._steps.mid_iteration)
        return reason or self._steps.idle_reason()

    def _end(self, reason: str, known: ObservationsById) -> None:
        self.stop_reason, (self.totals, row) = reason, self._as_if_ended(known)
        self.trace_rows += [row] if row else []

    def _as_if_ended(self, known: ObservationsById) -> tuple[RunTotals, trace.Row | None]:
        """Return the totals with `known` counted, and the row that the trace then lacks."""
        totals, last_row = replace(self._state.totals), self._state.last_row
        if row := self._steps.count_as_last(totals, known):
            return totals, row
        is_skipped = last_row and totals.iteration % trace.stride(totals.iteration)
        return totals, trace.Row(*last_row) if last_row and is_skipped else None
