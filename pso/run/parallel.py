"""How a `parallel` run advances: it counts one value, and refills the slot that this has freed."""

from copy import copy
from functools import partial
from time import monotonic

import numpy as np

from pso import trace
from pso.algorithms.asynchronous.base import HISTORY, Proposal
from pso.problem.scores import Scores
from pso.run.batch import EvaluationCache
from pso.run.plan import Plan
from pso.run.slots import PendingPoint, SlotFiller
from pso.run.state import RunState
from pso.run.totals import RunTotals
from pso.types import Observation, ObservationsById


class ParallelSteps:
    def __init__(self, plan: Plan, state: RunState, cache: EvaluationCache | None) -> None:
        assert state.slots
        assert state.arrivals
        self._plan, self._state, self._cache = plan, state, cache
        self.slots, self._arrivals = state.slots, state.arrivals

    @property
    def mid_iteration(self) -> bool:
        return len(self._arrivals.iteration) > 0

    def outstanding(self, known: ObservationsById) -> list[PendingPoint]:
        """A resume may have left more points pending than its budget or its `parallel` allows."""
        left = max(self._plan.stop.max_evaluations - self._state.totals.evaluations - len(known), 0)
        wanted = [each for each in self.slots.pending if each.id not in known]
        return wanted[: min(left, self._plan.request.parallel)]

    def take(
        self, point_id: int, observation: Observation, seconds: float
    ) -> tuple[trace.Row | None, str | None]:
        """Count a value. Return any trace row that it completes, and any reason to stop."""
        plan, state, slots, arrivals = self._plan, self._state, self.slots, self._arrivals
        arrived, row, reason = slots.remove(point_id), None, None
        scores = arrivals.count(plan, state.totals, arrived, observation)
        if state.repeats and slots.is_repeating and not (slots.pending or len(slots.queue)):
            arrivals.end_round(plan, state.totals)
            slots.is_repeating, reason = False, state.repeats.finish_round(plan)
        if len(arrivals.iteration) >= plan.iteration_size:
            row = arrivals.end_iteration(plan, state.totals)
        if arrived.phase != "repeats":
            self._learn(arrived, observation, scores, seconds)
        return row, reason

    def refill(self, seconds: float) -> bool:
        """Return False if nothing has changed since the last refill, which then stands."""
        plan, state, slots = self._plan, self._state, self.slots
        limit, search_limit = plan.stop.max_evaluations, plan.search_stop.max_evaluations
        occasion = [state.totals.evaluations, plan.request.parallel, limit]
        if slots.filled_for == occasion:
            return False
        slots.filled_for, deadline = occasion, monotonic() + plan.stop.max_seconds - seconds
        if is_search_spent := state.totals.evaluations >= search_limit:
            self._end_search_if_due(seconds)  # a resume may add only enough budget for repeats
        if not state.repeats:
            self._teach_history(seconds)
            self._filler(seconds).fill(limit if is_search_spent else search_limit, deadline)
        elif slots.is_repeating or not slots.pending:  # finalists are chosen from all other values
            if not slots.is_repeating:
                slots.queue = state.next_round(plan, self._arrivals.phase).points
                slots.is_repeating = True
            self._filler(seconds).fill(limit, deadline)
        return True

    def count_as_last(self, totals: RunTotals, known: ObservationsById) -> trace.Row | None:
        """Add these values to a copy of the totals, and return the unfinished iteration's row."""
        plan, arrivals = self._plan, copy(self._arrivals)
        for point_id, observation in known.items():
            arrivals.count(plan, totals, self.slots.find(point_id), observation)
        if arrivals.repeats:
            arrivals.end_round(plan, totals)
        return arrivals.end_iteration(plan, totals) if arrivals.iteration else None

    def _learn(
        self, arrived: PendingPoint, observation: Observation, scores: Scores, seconds: float
    ) -> None:
        points = arrived.point[np.newaxis]
        if self._cache:
            self._cache.add(points, self._plan.problem.outputs.stack([observation]))
        if resampling := self._state.resampling:
            resampling.observe(self._plan, points, scores)
            self._end_search_if_due(seconds)
        for proposal in arrived.proposals:
            self._filler(seconds).observe(proposal, scores)

    def _teach_history(self, seconds: float) -> None:
        plan, state = self._plan, self._state
        if not (state.history and len(state.history.unlearned)):
            return
        fits_model = plan.async_algorithm.fits_model(state.algorithm)
        rows, guesses = state.history.take_lesson(plan, for_model=fits_model)
        self.slots.queue = np.concatenate([self.slots.queue, guesses])
        scores, filler = plan.problem.outputs.score(rows.observations), self._filler(seconds)
        for row, position in enumerate(plan.problem.space.positions(rows.points)):
            filler.observe(Proposal(position.copy(), HISTORY), scores.take(np.array([row])))

    def _end_search_if_due(self, seconds: float) -> None:
        state, pending = self._state, len(self.slots.pending)
        if state.resampling and not state.repeats:
            state.resampling.end_search_if_due(
                self._plan, state.totals, seconds, pending, self.mid_iteration
            )

    def _filler(self, seconds: float) -> SlotFiller:
        context = partial(self._state.context, self._plan, seconds)
        return SlotFiller(self._plan, self.slots, self._state.algorithm, self._cache, context)
