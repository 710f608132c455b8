"""The pending points of a `parallel` run. Each value that arrives frees a slot, which is refilled.

A refill depends only on the values counted so far and on the points then pending. So a run is a
function of its request and of the order of arrival, and can be replayed from its log.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np

from pso.algorithms.asynchronous.base import Proposal
from pso.algorithms.base import Context
from pso.checkpoint import stored
from pso.problem.interruption import check_in
from pso.problem.scores import Scores
from pso.run.batch import Enumeration, EvaluationCache, fingerprint, repaired
from pso.run.plan import Plan
from pso.types import Array, Observation

# After so many known or infeasible proposals in a row, a slot gets a random point instead.
MAX_PROPOSALS = 50
MAX_RANDOM_POINTS = 100  # and after so many of those, the next unknown point of a small space


@stored("pending_point")
@dataclass
class PendingPoint:
    id: int
    point: Array
    proposals: list[Proposal]  # the first one opened it; the others wait for the same value

    @property
    def phase(self) -> str:
        return self.proposals[0].phase


@stored("slots")
@dataclass
class Slots:
    queue: Array  # points to open ahead of any proposal: the initial ones, or a round of repeats
    pending: list[PendingPoint] = field(default_factory=list)  # in order of id
    opened: int = 0  # this is also the next id
    is_repeating: bool = False  # whether a round of repeats is in the queue or pending
    enumeration: Enumeration = field(default_factory=Enumeration)
    # The evaluations, `parallel` and budget at the last refill, which must not be made twice.
    filled_for: list[int] = field(default_factory=list)

    def find(self, point_id: int) -> PendingPoint:
        return next(each for each in self.pending if each.id == point_id)

    def remove(self, point_id: int) -> PendingPoint:
        row = next(row for row, each in enumerate(self.pending) if each.id == point_id)
        return self.pending.pop(row)

    def open(self, point: Array, proposal: Proposal) -> None:
        self.pending.append(PendingPoint(self.opened, point, [proposal]))
        self.opened += 1


@dataclass(frozen=True)
class SlotFiller:
    plan: Plan
    slots: Slots
    algorithm_state: Any
    cache: EvaluationCache | None
    context: Callable[[], Context]

    def fill(self, limit: int, deadline: float) -> None:
        """Open points until the slots are full, or `limit` have been opened, or none is new.

        A model may take seconds for hundreds of slots, so this also ends at the run's `deadline`.
        """
        slots, parallel = self.slots, self.plan.request.parallel
        while len(slots.pending) < parallel and slots.opened < limit:
            check_in()
            if slots.pending and monotonic() > deadline:
                return
            if slots.is_repeating:
                if not len(slots.queue):
                    return
                slots.open(*self._dequeue("repeats"))
            elif not any(self._open_if_new(*each) for each in self._candidates()):
                return

    def observe(self, proposal: Proposal, scores: Scores) -> None:
        self.plan.async_algorithm.observe(self.algorithm_state, proposal, scores, self.context())

    def _candidates(self) -> Iterator[tuple[Array | None, Proposal]]:
        """Yield points with their proposals. A point is None if it could not be repaired."""
        plan, slots, context = self.plan, self.slots, self.context()
        while len(slots.queue):
            yield self._dequeue("sample")
        pending = [each.proposals[0] for each in slots.pending]
        for _ in range(MAX_PROPOSALS):
            proposal = plan.async_algorithm.propose(self.algorithm_state, pending, context)
            if not proposal:
                break
            yield self._point_of(proposal), proposal
        for _ in range(MAX_RANDOM_POINTS):
            proposal = Proposal(context.box.sample(1, context.rng)[0], "random", "random")
            yield self._point_of(proposal), proposal
        while plan.problem.every_point is not None and slots.enumeration.passed < len(
            plan.problem.every_point
        ):
            point = plan.problem.every_point[slots.enumeration.passed].copy()
            slots.enumeration.passed += 1
            yield point, Proposal(self._position(point), "sweep", "sweep")

    def _open_if_new(self, point: Array | None, proposal: Proposal) -> bool:
        """One that needs no evaluation gets its scores at once, or waits for a pending point."""
        if point is None:
            self._answer(proposal, self.plan.problem.outputs.invalid)
            return False
        if self.cache:
            point = point + 0.0  # gives −0 the same fingerprint as 0
            # Pending points come first, since a job's cache may hold uncounted values.
            if same := self._pending_at(point):
                same.proposals += [proposal] if proposal.is_awaited else []
                return False
            if (known := self.cache.look_up([fingerprint(point)])[0]) is not None:
                self._answer(proposal, known)
                return False
        self.slots.open(point, proposal)
        return True

    def _answer(self, proposal: Proposal, observation: Observation) -> None:
        outputs = self.plan.problem.outputs
        self.observe(proposal, outputs.score(outputs.stack([observation])))

    def _pending_at(self, point: Array) -> PendingPoint | None:
        wanted = point.tobytes()
        return next((each for each in self.slots.pending if each.point.tobytes() == wanted), None)

    def _dequeue(self, phase: str) -> tuple[Array, Proposal]:
        point, self.slots.queue = self.slots.queue[0].copy(), self.slots.queue[1:]
        return point, Proposal(self._position(point), phase, is_awaited=True)

    def _position(self, point: Array) -> Array:
        position: Array = self.plan.problem.space.positions(point[np.newaxis])[0]
        return position

    def _point_of(self, proposal: Proposal) -> Array | None:
        x, needs_feasible = proposal.position[np.newaxis], not self.slots.opened
        points, (proposal.position,), (is_allowed,) = repaired(self.plan, x, needs_feasible)
        return points[0] if is_allowed else None
