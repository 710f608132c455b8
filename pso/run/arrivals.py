"""Groups the values of a `parallel` run, which arrive one at a time, into iterations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pso import trace
from pso.checkpoint import stored
from pso.pareto import metrics
from pso.pareto.archive import Front
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores
from pso.problem.spec import ProblemSpec
from pso.run.pending import REPEATS, PendingPoint
from pso.run.report import trace_row
from pso.run.resampling import choose_by_means
from pso.run.totals import RunTotals
from pso.types import Array


@stored("arrivals")
@dataclass
class Arrivals:
    """The methods replace fields and never change them, so a shallow copy is independent."""

    iteration: EvaluatedPoints  # the values of the unfinished iteration
    repeats: EvaluatedPoints  # the values of the unfinished round of repeats
    first_values: Array | None  # a front's first values, for as long as they set its reference
    phase: str = ""  # the phase of the latest value
    repeat_ids: Sequence[int] = ()

    @classmethod
    def none(cls, problem: ProblemSpec, totals: RunTotals) -> Self:
        needs_reference = isinstance(front := totals.incumbent, Front) and front.reference is None
        first_values = np.empty((0, problem.objectives)) if needs_reference else None
        return cls(problem.no_rows, problem.no_rows, first_values)

    def add(self, arrived: PendingPoint, row: EvaluatedPoints) -> None:
        self.iteration, self.phase = self.iteration.plus(row), arrived.phase
        if arrived.phase == REPEATS:
            self.repeats, self.repeat_ids = self.repeats.plus(row), [*self.repeat_ids, arrived.id]

    def end_round(self, problem: ProblemSpec, totals: RunTotals) -> None:
        choose_by_means(totals, self.repeats, self.repeat_ids, problem.outputs)
        self.repeats, self.repeat_ids = problem.no_rows, ()

    def end_iteration(self, problem: ProblemSpec, totals: RunTotals) -> trace.Row:
        ended, self.iteration = self.iteration, problem.no_rows
        scores = problem.outputs.score(ended.observations)
        return trace_row(problem, totals, self.phase, ended.points, scores)

    def update_reference(self, totals: RunTotals, scores: Scores, size: int) -> None:
        """One value has no range, so a front's reference point follows the first `size` values."""
        if self.first_values is None or not isinstance(front := totals.incumbent, Front):
            return
        values = np.vstack([self.first_values, scores.value[scores.valid]])[-size:]
        self.first_values = values
        # The front has a reference once some point is feasible, which may be a row of history.
        if front.reference is not None and len(values):
            reference = metrics.reference_beyond(values)
            volume = metrics.hypervolume(front.scores.value, reference)
            totals.incumbent = replace(front, reference=reference, hypervolume=volume)
            totals.mark_improvement()
            self.first_values = values if len(values) < size else None
