"""What a run does differently with and without `parallel`, and what both forms share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pso import trace
from pso.algorithms.base import HISTORY, Context, Proposal
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores
from pso.run.differencing import Differencing
from pso.run.pending import Discarded, EvaluationCache
from pso.run.plan import Plan
from pso.run.state import RunState
from pso.run.totals import RunTotals
from pso.types import Array, ObservationsById


class Outstanding(NamedTuple):
    """Points that need a value, possibly none. An id stands for the same point throughout a run."""

    ids: Sequence[int]
    points: Array

    def other_than(self, ids: Iterable[int]) -> list[tuple[int, Array]]:
        excluded = set(ids)
        return [(i, self.points[row]) for row, i in enumerate(self.ids) if i not in excluded]


class Steps(ABC):
    """Opens a run's points and counts their values. `known` holds the values not yet counted."""

    def __init__(self, plan: Plan, state: RunState, cache: EvaluationCache | None) -> None:
        self._plan, self._problem, self._state, self._cache = plan, plan.problem, state, cache
        self.differencing = Differencing(plan, state, cache) if plan.problem.outputs.fit else None

    @property
    @abstractmethod
    def pending_ids(self) -> Sequence[int]:
        """The ids of the points that are proposed and not yet counted, in ascending order."""

    @property
    @abstractmethod
    def pending_points(self) -> Array:
        """The point of each of the `pending_ids`."""

    @property
    @abstractmethod
    def step_size(self) -> int:
        """The number of values without which the next step cannot be made."""

    @property
    def mid_iteration(self) -> bool:
        """Whether some values of an unfinished iteration have been counted."""
        return False

    def stuck_reason(self) -> str | None:
        """Return the reason to stop, if `open` has left the run without a step to make."""
        return None

    def idle_reason(self) -> str | None:
        """Return the reason to stop, if the steps have long had no point to evaluate."""
        return None

    @abstractmethod
    def open(self, seconds: float) -> bool:
        """Propose the points that are due, and return whether the state has changed."""

    @abstractmethod
    def outstanding(self, known: ObservationsById) -> Outstanding:
        """Return the pending points that are within the budget and have no known value."""

    @abstractmethod
    def first_points(self) -> Array:
        """Return the points of the next step, if values arrive in the order of their ids."""

    @abstractmethod
    def due(self, known: ObservationsById) -> Sequence[int] | None:
        """Return the ids of the values for the next step, or None if it has to wait for some."""

    @abstractmethod
    def step(
        self, ids: Sequence[int], observations: Array, seconds: float
    ) -> tuple[trace.Row | None, str | None]:
        """Count values. Return any trace row that they complete, and any reason to stop."""

    @abstractmethod
    def count_as_last(self, totals: RunTotals, known: ObservationsById) -> trace.Row | None:
        """Add these values to a copy of the totals, and return the unfinished iteration's row."""

    @abstractmethod
    def detach(self, phase: str | None = None) -> None:
        """Treat the pending points, or those of one phase, as given from now on."""

    @abstractmethod
    def withdraw(self, first_id: int) -> None:
        """Take back what the search has proposed from this id on. A restart must follow."""

    @abstractmethod
    def discard(self, point_id: int) -> None:
        """Close a pending id with no value. The algorithm takes its point for an invalid one."""

    def points_of(self, ids: Sequence[int]) -> Array:
        """Return the points of some pending ids."""
        return self.pending_points[np.searchsorted(self.pending_ids, ids)]

    def _note_discard(self, point_id: int) -> None:
        earlier = self._state.discarded or Discarded([], self._problem.no_rows.points)
        points = np.concatenate([earlier.points, self.points_of([point_id])])
        self._state.discarded = Discarded([*earlier.ids, point_id], points)

    def _context(self, seconds: float) -> Context:
        return self._state.context(self._plan, seconds)

    def _count(
        self,
        totals: RunTotals,
        rows: EvaluatedPoints,
        ids: Sequence[int],
        is_repeat: bool,
        continues: bool = False,
    ) -> Scores:
        """Add values to the totals. Repeats change the incumbent only when their round ends."""
        scores = self._problem.outputs.score(rows.observations)
        totals.count(scores, continues)
        if self._state.set_aside:
            totals.invalid -= len(set(self._state.set_aside).intersection(ids))
        if not is_repeat:
            # Nobody can look up a benchmark's evaluation, so finding its id would waste time.
            wanted = None if self._problem.benchmark else ids
            totals.offer(rows.points, scores, self._plan.stop.stall_tolerance, wanted)
            if self.differencing:
                totals.stencils = totals.stencils.recorded(self._problem, rows)
        return scores

    def _remember(self, rows: EvaluatedPoints, scores: Scores, seconds: float) -> None:
        """Pass evaluations of the search on to the cache and to the resampling."""
        if self._cache:
            self._cache.add(rows.points, self._problem.outputs.without_series(rows).observations)
        if resampling := self._state.resampling:
            resampling.observe(self._problem, rows.points, scores)
            self._end_search_if_due(seconds)

    def _observe(self, proposal: Proposal, scores: Scores, seconds: float) -> None:
        self._plan.algorithm.observe(
            self._state.algorithm, proposal, scores, self._context(seconds)
        )

    def _observe_history(self, rows: EvaluatedPoints, seconds: float) -> None:
        proposal = Proposal(self._problem.space.positions(rows.points).copy(), HISTORY)
        self._observe(proposal, self._problem.outputs.score(rows.observations), seconds)

    def _end_search_if_due(self, seconds: float) -> None:
        state, pending = self._state, len(self.pending_ids)
        if state.resampling and not state.repeats:
            state.resampling.end_search_if_due(
                self._plan, state.totals, seconds, pending, self.mid_iteration
            )
