"""Counts the values of a `parallel` run one at a time, and groups them into iterations."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from pso import trace
from pso.checkpoint import stored
from pso.pareto import metrics
from pso.pareto.archive import Front
from pso.problem.scores import Scores
from pso.run.plan import Plan
from pso.run.report import trace_row
from pso.run.resampling import choose_by_means
from pso.run.slots import PendingPoint
from pso.run.totals import RunTotals
from pso.types import Array, Indices, Observation


@stored("evaluated_points")
@dataclass(frozen=True)
class EvaluatedPoints:
    points: Array
    observations: Array

    def __len__(self) -> int:
        return len(self.points)

    def plus(self, point: Array, observations: Array) -> "EvaluatedPoints":
        points = np.concatenate([self.points, point])
        return EvaluatedPoints(points, np.concatenate([self.observations, observations]))

    def take(self, rows: Indices) -> "EvaluatedPoints":
        return EvaluatedPoints(self.points[rows], self.observations[rows])

    def emptied(self) -> "EvaluatedPoints":
        return EvaluatedPoints(self.points[:0], self.observations[:0])


@stored("arrivals")
@dataclass
class Arrivals:
    """Its methods replace its fields and never change them, so a shallow copy is independent."""

    iteration: EvaluatedPoints  # of the unfinished iteration
    repeats: EvaluatedPoints  # of the unfinished round
    first_values: Array | None  # of a front's first sample, while they set its reference point
    phase: str = ""  # of the last value
    repeat_ids: Sequence[int] = ()

    @classmethod
    def none(cls, plan: Plan) -> Self:
        empty = EvaluatedPoints(
            np.empty((0, plan.problem.dimensions)), plan.problem.outputs.stack([])
        )
        needs_reference = plan.problem.objectives > 1 and plan.structure.reference is None
        return cls(
            empty, empty, np.empty((0, plan.problem.objectives)) if needs_reference else None
        )

    def count(
        self, plan: Plan, totals: RunTotals, arrived: PendingPoint, observation: Observation
    ) -> Scores:
        point, observations = arrived.point[np.newaxis], plan.problem.outputs.stack([observation])
        scores, continues = plan.problem.outputs.score(observations), len(self.iteration) > 0
        self.iteration, self.phase = self.iteration.plus(point, observations), arrived.phase
        if arrived.phase == "repeats":
            self.repeats = self.repeats.plus(point, observations)
            self.repeat_ids = [*self.repeat_ids, arrived.id]
            totals.count(scores, continues=continues)
        else:
            before = totals.incumbent
            totals.add(point, scores, plan.stop.stall_tolerance, continues=continues)
            if not plan.problem.benchmark:
                totals.identify(before, point, scores, [arrived.id])
            self._update_reference(plan, totals, scores)
        return scores

    def end_round(self, plan: Plan, totals: RunTotals) -> None:
        before, points, observations = totals.incumbent, *astuple(self.repeats)
        choose_by_means(totals, points, observations, plan.problem.outputs)
        totals.identify(before, points, plan.problem.outputs.score(observations), self.repeat_ids)
        self.repeats, self.repeat_ids = self.repeats.emptied(), ()

    def end_iteration(self, plan: Plan, totals: RunTotals) -> trace.Row:
        ended, self.iteration = self.iteration, self.iteration.emptied()
        scores = plan.problem.outputs.score(ended.observations)
        return trace_row(plan, totals, self.phase, ended.points, scores)

    def _update_reference(self, plan: Plan, totals: RunTotals, scores: Scores) -> None:
        """One value has no range, so the reference point follows as many as a batch would have."""
        if self.first_values is None or not isinstance(front := totals.incumbent, Front):
            return
        size = max(plan.swarm_size, plan.request.parallel)
        values = np.vstack([self.first_values, scores.value[scores.valid]])[-size:]
        self.first_values = values
        # The front has a reference once some point is feasible, which may be a row of history.
        if front.reference is not None and len(values):
            reference = metrics.reference_beyond(values)
            volume = metrics.hypervolume(front.scores.value, reference)
            totals.incumbent = replace(front, reference=reference, hypervolume=volume)
            totals.mark_improvement()
            self.first_values = values if len(values) < size else None
