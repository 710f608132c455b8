"""How a `parallel` run advances: it counts one value, and refills the slot that this has freed.

A refill depends only on the values counted so far and on the points then pending. So a run is a
function of its request and of the order of arrival, and can be replayed from its log.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import islice
from time import monotonic

import numpy as np

from pso import trace
from pso.algorithms.base import GIVEN, Proposal
from pso.algorithms.sampling import random_proposal
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.interruption import check_in
from pso.problem.scores import Scores
from pso.run import differencing
from pso.run.arrivals import Arrivals
from pso.run.pending import (
    REPEATS,
    SWEEP,
    EvaluationCache,
    PendingPoint,
    Slots,
    fingerprint,
    repaired,
)
from pso.run.plan import Plan
from pso.run.state import RunState
from pso.run.steps import Outstanding, Steps
from pso.run.totals import RunTotals
from pso.types import Array, Observation, ObservationsById

# After so many known or infeasible proposals in a row, a slot gets a random point instead. After
# so many of those, it gets the next unknown point of a small space.
MAX_PROPOSALS, MAX_RANDOM_POINTS = 50, 100


class ParallelSteps(Steps):
    """A step takes the first value to have arrived, or none if no point is outstanding."""

    step_size = 0

    def __init__(self, plan: Plan, state: RunState, cache: EvaluationCache | None) -> None:
        super().__init__(plan, state, cache)
        self._slots = state.slots = state.slots or _first_slots(plan, state)
        self._arrivals = state.arrivals = state.arrivals or Arrivals.none(
            plan.problem, state.totals
        )

    @property
    def pending_ids(self) -> list[int]:
        return [each.id for each in self._slots.pending]

    @property
    def pending_points(self) -> Array:
        points = [each.point for each in self._slots.pending]
        return np.reshape(points, (-1, self._problem.dimensions))

    @property
    def mid_iteration(self) -> bool:
        return len(self._arrivals.iteration) > 0

    def stuck_reason(self) -> str | None:
        if self._slots.pending:
            return None
        return "converged" if self._problem.every_point is None else "exhausted"

    def open(self, seconds: float) -> bool:
        plan, state, slots = self._plan, self._state, self._slots
        limit, search_limit = plan.stop.max_evaluations, plan.search_stop.max_evaluations
        if slots.filled_for == (now := [state.totals.evaluations, plan.request.parallel, limit]):
            return False
        slots.filled_for = now
        if is_search_spent := state.totals.evaluations >= search_limit:
            self._end_search_if_due(seconds)  # A resume may add only enough budget for repeats.
        if not state.repeats:
            self._observe_new_history(seconds)
            self._fill(limit if is_search_spent else search_limit, seconds)
        elif slots.is_repeating or not slots.pending:  # Finalists are chosen from all other values.
            if not slots.is_repeating:
                slots.queue, slots.is_repeating = state.next_round(plan, self._arrivals.phase), True
            self._fill(limit, seconds)
        return True

    def outstanding(self, known: ObservationsById) -> Outstanding:
        wanted = list(self._wanted(known))
        points = np.reshape([each.point for each in wanted], (-1, self._problem.dimensions))
        return Outstanding([each.id for each in wanted], points)

    def first_points(self) -> Array:
        first = next(self._wanted({}), None)
        return np.array([first.point]) if first else self._problem.no_rows.points

    def due(self, known: ObservationsById) -> list[int] | None:
        return None if not known and next(self._wanted({}), None) else list(islice(known, 1))

    def step(
        self, ids: Sequence[int], observations: Array, seconds: float
    ) -> tuple[trace.Row | None, str | None]:
        if not ids:  # The last point of a round may have been discarded.
            return None, self._end_round_if_complete()
        problem, state, slots, arrivals = self._problem, self._state, self._slots, self._arrivals
        arrived, trace_row = slots.pending.pop(slots.index(ids[0])), None
        row = EvaluatedPoints(arrived.point[np.newaxis], observations)
        scores = self._count_one(state.totals, arrivals, arrived, row)
        reason = self._end_round_if_complete()
        if len(arrivals.iteration) >= self._plan.iteration_size:
            trace_row = arrivals.end_iteration(problem, state.totals)
        if arrived.id in state.set_aside:  # Only the proposals since the restart await a score.
            self._observe_as_invalid(each for each in arrived.proposals if each.source != GIVEN)
        elif arrived.phase != REPEATS:
            self._remember(row, scores, seconds)
            for proposal in arrived.proposals:
                self._observe(proposal, scores, seconds)
        return trace_row, reason

    def count_as_last(self, totals: RunTotals, known: ObservationsById) -> trace.Row | None:
        problem, arrivals = self._problem, copy(self._arrivals)
        for point_id, observation in known.items():
            arrived = self._slots.pending[self._slots.index(point_id)]
            row = EvaluatedPoints(arrived.point[np.newaxis], problem.outputs.stack([observation]))
            self._count_one(totals, arrivals, arrived, row)
        if arrivals.repeats:
            arrivals.end_round(problem, totals)
        return arrivals.end_iteration(problem, totals) if arrivals.iteration else None

    def detach(self, phase: str | None = None) -> None:
        for point in self._slots.pending:
            point.proposals = [
                Proposal(each.positions, each.phase) if phase in (None, each.phase) else each
                for each in point.proposals
            ]

    def withdraw(self, first_id: int) -> None:
        slots = self._slots
        while slots.pending and (last := slots.pending[-1]).id >= max(first_id, slots.opened - 1):
            if last.proposals[0].source == GIVEN:
                break
            slots.opened, slots.filled_for = slots.pending.pop().id, []

    def add_pending(self, points: Array, unused_id: int) -> range:
        """Open a slot for each of these points, in place of those from `unused_id` on."""
        self.withdraw(unused_id)
        slots = self._slots
        first, slots.filled_for = slots.opened, []
        for point, position in zip(points, self._problem.space.positions(points), strict=True):
            slots.open(point, Proposal(position[np.newaxis].copy(), "sample"))
        return range(first, slots.opened)

    def discard(self, point_id: int) -> None:
        self._note_discard(point_id)
        slots = self._slots
        closed, slots.filled_for = slots.pending.pop(slots.index(point_id)), []
        if closed.phase != REPEATS:
            self._observe_as_invalid(closed.proposals)

    def _observe_as_invalid(self, proposals: Iterable[Proposal]) -> None:
        outputs = self._problem.outputs
        for proposal in proposals:
            self._observe(proposal, outputs.score(outputs.stack([outputs.invalid])), 0.0)

    def _end_round_if_complete(self) -> str | None:
        """Return the reason why the run ends, if the last round of repeats is now complete."""
        state, slots, ids = self._state, self._slots, self._arrivals.repeat_ids
        if not (state.repeats and slots.is_repeating) or slots.pending or len(slots.queue):
            return None
        slots.is_repeating = False
        self._arrivals.end_round(self._problem, state.totals)
        return state.repeats.finish_round(self._plan, ids)

    def _wanted(self, known: ObservationsById) -> Iterator[PendingPoint]:
        """A resume may have left more points pending than its budget or its `parallel` allows."""
        left = max(self._plan.stop.max_evaluations - self._state.totals.evaluations - len(known), 0)
        unknown = (each for each in self._slots.pending if each.id not in known)
        return islice(unknown, min(left, self._plan.request.parallel))

    def _count_one(
        self, totals: RunTotals, arrivals: Arrivals, arrived: PendingPoint, row: EvaluatedPoints
    ) -> Scores:
        is_repeat, continues = arrived.phase == REPEATS, len(arrivals.iteration) > 0
        scores = self._count(totals, row, [arrived.id], is_repeat, continues)
        arrivals.add(arrived, row)
        if not is_repeat:
            batch_size = max(self._plan.swarm_size, self._plan.request.parallel)
            arrivals.update_reference(totals, scores, batch_size)
        return scores

    def _observe_new_history(self, seconds: float) -> None:
        if self._state.has_new_history:
            rows, guesses = self._state.take_history(self._plan)
            self._slots.queue = np.concatenate([self._slots.queue, guesses])
            for row in rows.chunks(1):
                self._observe_history(row, seconds)

    def _fill(self, limit: int, seconds: float) -> None:
        """Open points until the slots are full, or `limit` have been opened, or none is new."""
        slots, parallel = self._slots, self._plan.request.parallel
        # A model may take seconds for hundreds of slots, so the run's time limit applies here too.
        deadline = monotonic() + self._plan.stop.max_seconds - seconds
        while len(slots.pending) < parallel and slots.opened - self._state.discards < limit:
            check_in()
            if slots.pending and monotonic() > deadline:
                return
            if slots.is_repeating:
                if not len(slots.queue):
                    return
                slots.open(*self._dequeue(REPEATS))
            elif not any(self._open_if_new(*each, seconds) for each in self._candidates(seconds)):
                return

    def _candidates(self, seconds: float) -> Iterator[tuple[Array | None, Proposal]]:
        """Yield points with their proposals. A point is None if it could not be repaired."""
        problem, slots, context = self._problem, self._slots, self._context(seconds)
        while len(slots.queue):
            yield self._dequeue("sample")
        if self.differencing:
            for point in self.differencing.points(self.pending_points, seconds):
                positions = problem.space.positions(point[np.newaxis]).copy()
                yield point, Proposal(positions, differencing.PHASE)
            if slots.pending and self.differencing.is_due(len(slots.pending), seconds):
                return
        pending = [each.proposals[0] for each in slots.pending]
        for _ in range(MAX_PROPOSALS):
            if not (
                proposal := self._plan.algorithm.propose(self._state.algorithm, pending, context)
            ):
                break
            yield self._repaired(proposal)
        for _ in range(MAX_RANDOM_POINTS):
            yield self._repaired(random_proposal(context))
        while slots.enumeration.has_more(problem):
            points = slots.enumeration.take(1, problem)
            yield points[0], Proposal(problem.space.positions(points), SWEEP, SWEEP)

    def _dequeue(self, phase: str) -> tuple[Array, Proposal]:
        points, self._slots.queue = self._slots.queue[:1].copy(), self._slots.queue[1:]
        return points[0], Proposal(self._problem.space.positions(points), phase, is_awaited=True)

    def _repaired(self, proposal: Proposal) -> tuple[Array | None, Proposal]:
        is_first = not self._slots.opened
        points, proposal.positions, allowed = repaired(self._problem, proposal.positions, is_first)
        return points[0] if allowed[0] else None, proposal

    def _open_if_new(self, point: Array | None, proposal: Proposal, seconds: float) -> bool:
        """A proposal that needs no evaluation gets its scores now, or awaits a pending point."""
        outputs, slots = self._problem.outputs, self._slots
        if (
            point is not None
            and self._state.discarded
            and self._state.are_discarded(point[np.newaxis])[0]
        ):
            point = None
        known: Observation | None = outputs.invalid if point is None else None
        if point is not None and self._cache:
            point = point + 0.0  # This gives −0 the same fingerprint as 0.
            # Pending points come first, since a job's cache may hold uncounted values.
            wanted = point.tobytes()
            if same := next(
                (each for each in slots.pending if each.point.tobytes() == wanted), None
            ):
                same.proposals += [proposal] if proposal.is_awaited else []
                return False
            (known,) = self._cache.look_up([fingerprint(point)])
        if known is not None:
            self._observe(proposal, outputs.score(outputs.stack([known])), seconds)
        elif point is not None:
            slots.open(point, proposal)
        return known is None


def _first_slots(plan: Plan, state: RunState) -> Slots:
    """A run that began without `parallel` keeps the ids and the points of its pending batch."""
    batch, ids = state.pending, state.batch_ids
    has_begun = batch or state.totals.iteration >= 0
    slots = Slots(plan.initial_points[: 0 if has_begun else None])
    slots.opened = state.totals.evaluations + state.discards + len(ids)
    if batch:
        positions = plan.problem.space.positions(batch.points)[:, np.newaxis]
        proposals = ([Proposal(position, batch.phase)] for position in positions)
        slots.pending = list(map(PendingPoint, ids, batch.points, proposals))
        slots.is_repeating = batch.phase == REPEATS
    state.pending = state.enumeration = None
    return slots
