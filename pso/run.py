"""The one loop, as ask and tell. Whoever evaluates the points drives it:

run = Run(plan)
while not run.stop_reason:
    run.tell(objective(run.points()))
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pso import checkpoint, review, sweep, trace
from pso.algorithm import Context
from pso.evaluation import Scores
from pso.memory import LocalMemory, Memory
from pso.multi.front import Front
from pso.plan import Plan
from pso.proposal import Proposal
from pso.result import Result, conclude, trace_row
from pso.review import Review
from pso.search import Search
from pso.shortlist import Shortlist
from pso.stopping import IDLE_ITERATIONS
from pso.sweep import Sweep
from pso.tally import Best, Tally
from pso.types import Array, Known, Random


class Batch(NamedTuple):
    """Points to evaluate, possibly none. An id stands for the same point for the whole run."""

    ids: range
    points: Array


@checkpoint.stored("run")
@dataclass
class State:
    """All that affects the future. It only ever advances by whole batches."""

    rng: Random
    algorithm: Any
    tally: Tally
    review: Review | None = None  # of a noisy run
    sweep: Sweep | None = None  # once it has taken over from the algorithm
    proposal: Proposal | None = None  # the open batch, once it has been asked for
    last_row: Sequence[Any] | None = None  # for a trace to end on, should thinning skip it


class Run:
    def __init__(
        self, plan: Plan, saved: bytes | None = None, memory: Memory | None = None
    ) -> None:
        """Start a run, or continue one from what `save` gave and the `memory` that it had."""
        self.plan = plan
        self._memory = (memory or LocalMemory()) if plan.deterministic else None
        self._search = Search(plan, self._memory)
        self._state: State = checkpoint.load(saved) if saved else self._start()
        self._rows: list[trace.Row] = []
        self.tally = self._state.tally
        self.stop_reason: str | None = None
        self.unsaved = not saved

    @property
    def first_open_id(self) -> int:
        """Also the number of evaluations in all the batches before the open one."""
        return self._state.tally.evaluations

    def points(self) -> Array:
        """The open batch, cut to fit the budget. It must not be changed."""
        points = self._proposal().points
        left = self.plan.stop.max_evaluations - self._state.tally.evaluations
        return points if len(points) <= left else points[:left]

    def ask(self) -> Batch:
        points, first = self.points(), self.first_open_id
        return Batch(range(first, first + len(points)), points)

    def tell(self, readings: Array, seconds: float = 0.0) -> None:
        """Take the open batch's readings, `seconds` into the run.

        Readings for only its first points end the run: the budget or the time ran out.
        """
        state, proposal = self._state, self._proposal()
        if len(readings) < len(proposal.points):
            self._cut(readings, seconds)
            return
        scores = self._count(self.tally, proposal.phase, proposal.points, readings)
        row = trace_row(self.plan, self.tally, proposal.phase, proposal.points, scores)
        state.last_row = row
        if row.iteration % trace.stride(row.iteration) == 0:
            self._rows.append(row)
        state.proposal, self.unsaved = None, True
        verdict = None
        if state.review and proposal.phase == review.PHASE:
            del state.review.rounds[0]
            verdict = state.review.verdict(self.plan)
        else:
            self._learn(proposal, readings, scores, seconds)
        if reason := verdict or self.rule_met({}, seconds):
            self.halt(reason, {})

    def rule_met(self, known: Known, seconds: float) -> str | None:
        """Why the run may not go on, counting the open batch's readings that are `known`."""
        is_reviewing = self._state.review and self._state.review.rounds
        stop = self.plan.stop.during_repeats() if is_reviewing else self.plan.stop
        if self.plan.algorithm.finishing(self._state.algorithm):
            stop = stop.while_finishing()
        if self.tally.evaluations >= self.plan.exhausted_at:
            return "exhausted"
        if known and (reason := stop.reason(self.preview(known), seconds, cut=True)):
            return reason
        if reason := stop.reason(self.tally, seconds):
            return reason
        is_idle = self.tally.idle >= IDLE_ITERATIONS
        return "converged" if is_idle and not Sweep.affordable(self.plan) else None

    def halt(self, reason: str, known: Known) -> None:
        """End the run, counting those of the open batch's readings that are `known`, by id.

        They reach the result and the trace but not the state, in which the batch stays open.
        """
        self.stop_reason = reason
        if known:
            self.tally = replace(self.tally)
            phase, points, readings = self._arrange(known)
            scores = self._count(self.tally, phase, points, readings)
            self._rows.append(trace_row(self.plan, self.tally, phase, points, scores))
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
        self.unsaved = False
        return checkpoint.dump(self._state)

    def _start(self) -> State:
        plan, rng = self.plan, np.random.default_rng(self.plan.request["seed"])
        nothing = (
            np.empty((0, plan.problem["dimensions"])),
            plan.outputs.score(plan.outputs.stack([])),
        )
        if plan.objectives == 1:
            tally = Tally(Best(*nothing))
        else:
            given = plan.problem.get("reference_point")
            reference = given and plan.outputs.sign * given
            size, thinning = plan.algorithm.archive_size, plan.algorithm.thinning
            tally = Tally(Front(*nothing, size, reference, thinning))
        algorithm = plan.algorithm.start(self._context(rng, tally))
        return State(rng, algorithm, tally, Review(Shortlist(*nothing)) if plan.noisy else None)

    def _context(self, rng: Random, tally: Tally, seconds: float = 0.0) -> Context:
        plan, elite, space = self.plan, tally.elite, self.plan.space
        spent, budget = tally.evaluations, plan.search_stop.max_evaluations
        progress, left = (spent / budget, budget - spent) if spent < budget else (1.0, 0)
        ending = plan.polished and plan.search_stop.is_near(tally, seconds)
        box, objectives, best = space.box, plan.objectives, space.positions(elite.points)
        return Context(  # by position, since keywords would double the cost
            box, objectives, rng, progress, best, elite.scores, plan.shape, spent, left, ending
        )

    def _proposal(self) -> Proposal:
        state = self._state
        if state.proposal is None:
            if state.tally.idle >= IDLE_ITERATIONS and Sweep.affordable(self.plan):
                state.sweep = state.sweep or Sweep()
            if state.review and state.review.rounds:
                state.proposal = state.review.propose(state.tally, self.plan.outputs)
            elif state.sweep:
                state.proposal = state.sweep.propose(self.plan, self._memory)
            else:
                state.proposal = self._search.propose(state.algorithm, state.tally)
            self.unsaved = True
        return state.proposal

    def _learn(self, proposal: Proposal, readings: Array, scores: Scores, seconds: float) -> None:
        state, outputs = self._state, self.plan.outputs
        if self._memory:
            self._memory.note(proposal.points, readings)
        if noisy := state.review:
            if outputs.objectives == 1:
                noisy.shortlist = noisy.shortlist.including(proposal.points, scores, outputs)
            noisy.begin_if_due(self.plan, self.tally, seconds)
        if proposal.phase != sweep.PHASE:
            if proposal.sources is not None:
                scores = outputs.score(proposal.complete(readings))
            context = self._context(state.rng, self.tally, seconds)
            self._search.learn(state.algorithm, scores, context, first=not self.tally.iteration)

    def _cut(self, readings: Array, seconds: float) -> None:
        ids = self.ask().ids
        known = dict(zip(ids, readings, strict=False))
        if not (reason := self.rule_met(known, seconds)):
            raise ValueError(f"Expected {len(ids)} values; got {len(readings)}.")
        self.halt(reason, known)

    def _arrange(self, known: Known) -> tuple[str, Array, Array]:
        """Phase, points and readings, in order of id: the order of arrival leaves no mark."""
        ids, proposal = sorted(known), self._proposal()
        points = proposal.points[np.array(ids) - self.first_open_id]
        return proposal.phase, points, self.plan.outputs.stack([known[i] for i in ids])

    def _count(self, tally: Tally, phase: str, points: Array, readings: Array) -> Scores:
        scores = self.plan.outputs.score(readings)
        if phase == review.PHASE:
            review.count_repeats(tally, points, readings, self.plan.outputs)
        else:
            tally.add(points, scores, self.plan.stop.stall_tolerance)
        return scores
