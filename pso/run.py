"""The one loop, as ask and tell. Whoever evaluates the points drives it:

run = Run(plan)
while not run.stop_reason:
    run.tell(objective(run.ask().points))
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any, NamedTuple

import numpy as np

from pso import checkpoint, trace
from pso.algorithm import Context
from pso.evaluation import Scores
from pso.multi.front import Front
from pso.plan import Plan
from pso.result import Result, best_value, conclude
from pso.tally import Best, Tally
from pso.types import Array, Known, Random


class Batch(NamedTuple):
    """Points to evaluate. An id stands for the same point for the whole run."""

    ids: range
    points: Array


@checkpoint.stored("run")
@dataclass
class State:
    """All that affects the future. It only ever advances by whole batches."""

    rng: Random
    algorithm: Any
    tally: Tally
    last_row: Sequence[Any] | None = None  # for a trace to end on, should thinning skip it


class Run:
    def __init__(self, plan: Plan, saved: bytes | None = None) -> None:
        """Start a run, or continue one from what `save` gave."""
        self.plan = plan
        self._state: State = checkpoint.load(saved) if saved else self._start()
        self._rows: list[trace.Row] = []
        self.tally = self._state.tally
        self.stop_reason: str | None = None

    @property
    def first_open_id(self) -> int:
        """Also the number of evaluations in all the batches before the open one."""
        return self._state.tally.evaluations

    def ask(self) -> Batch:
        """The open batch, cut to fit the budget. Its points must not be changed."""
        spent = self.first_open_id
        positions = self._positions()[: self.plan.stop.max_evaluations - spent]
        return Batch(range(spent, spent + len(positions)), self.plan.space.points(positions))

    def tell(self, values: Array, seconds: float = 0.0) -> None:
        """Take the open batch's values, `seconds` into the run.

        Values for only its first points end the run: the budget or the time ran out.
        """
        positions = self._positions()
        if len(values) < len(positions):
            known = dict(zip(self.ask().ids, values, strict=False))
            reason = self.rule_met(known, seconds)
            if reason is None:
                raise ValueError(f"Expected {len(self.ask().ids)} values; got {len(values)}.")
            self.halt(reason, known)
            return
        scores = self._count(self.tally, positions, values)
        row = self._state.last_row = self._row(positions, scores)
        if row.iteration % trace.stride(row.iteration) == 0:
            self._rows.append(row)
        if reason := self.rule_met({}, seconds):
            self.halt(reason, {})
        context = self._context(self._state.rng, self.tally)
        self.plan.algorithm.tell(self._state.algorithm, scores, context)

    def rule_met(self, known: Known, seconds: float) -> str | None:
        """Why the run may not go on, counting those of the open batch's values that are `known`."""
        stop = self.plan.stop
        if self.tally.evaluations >= self.plan.space.size:
            return "exhausted"
        if known and (reason := stop.reason(self.preview(known), seconds, cut=True)):
            return reason
        return stop.reason(self.tally, seconds)

    def halt(self, reason: str, known: Known) -> None:
        """End the run, counting those of the open batch's values that are `known`, by id.

        They reach the result and the trace but not the state, in which the batch stays open.
        """
        self.stop_reason = reason
        if known:
            self.tally = replace(self.tally)
            positions, values = self._arrange(known)
            self._rows.append(self._row(positions, self._count(self.tally, positions, values)))
        elif self._state.last_row and self.tally.iteration % trace.stride(self.tally.iteration):
            self._rows.append(trace.Row(*self._state.last_row))

    def preview(self, known: Known) -> Tally:
        """The tally that `halt` would leave."""
        tally = replace(self.tally)
        if known:
            self._count(tally, *self._arrange(known))
        return tally

    def result(self) -> Result:
        """Raises NoValidPointError."""
        assert self.stop_reason, "the run has not ended"
        return conclude(self.plan, self.tally, self.stop_reason)

    def take_trace(self) -> bytes:
        """The trace rows recorded since the last call, packed."""
        rows, self._rows = self._rows, []
        return trace.pack(rows)

    def save(self) -> bytes:
        return checkpoint.dump(self._state)

    def _start(self) -> State:
        rng, tally = np.random.default_rng(self.plan.request["seed"]), Tally(_no_elite(self.plan))
        return State(rng, self.plan.algorithm.start(self._context(rng, tally)), tally)

    def _context(self, rng: Random, tally: Tally) -> Context:
        plan, progress = self.plan, tally.evaluations / self.plan.stop.max_evaluations
        return Context(plan.space.box, plan.objectives, rng, progress, tally.elite.positions)

    def _positions(self) -> Array:
        return self.plan.algorithm.ask(self._state.algorithm)

    def _arrange(self, known: Known) -> tuple[Array, Array]:
        """Positions and values in order of id, so that the order of arrival leaves no mark."""
        ids = sorted(known)
        rows = np.array(ids) - self.first_open_id
        return self._positions()[rows], np.array([known[i] for i in ids])

    def _count(self, tally: Tally, positions: Array, values: Array) -> Scores:
        scores = Scores.of(self.plan.sign * values)
        tally.add(positions, scores, self.plan.stop.stall_tolerance)
        return scores

    def _row(self, positions: Array, scores: Scores) -> trace.Row:
        tally, phase = self.tally, self.plan.algorithm.phase(self._state.algorithm)
        when, diversity = (tally.iteration, tally.evaluations), trace.diversity(positions)
        if isinstance(front := tally.elite, Front):
            size = len(front.positions)
            return trace.Row(*when, nan, nan, diversity, phase, size, front.hypervolume)
        best = best_value(self.plan, tally)
        mean = float(self.plan.sign) * trace.mean(scores.value[scores.valid])
        return trace.Row(*when, nan if best is None else best, mean, diversity, phase)


def _no_elite(plan: Plan) -> Best | Front:
    nothing = np.empty((0, plan.space.box.dimensions)), Scores.unknown(0, plan.objectives)
    if plan.objectives == 1:
        return Best(*nothing)
    given = plan.problem.get("reference_point")
    return Front(*nothing, plan.algorithm.archive_size, given and plan.sign * given)
