"""A coordinate search on a separable objective, which searches all its lines at the same time."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pso.algorithms.auto.budget import MAX_LINE_BUDGET
from pso.algorithms.base import Context, Proposal
from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.open_batch import OpenBatch
from pso.checkpoint import restartable
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array

MAX_LINES = 16  # the most lines that are searched at once, which bounds the memory
MAX_VARIABLES = 200


def max_numbers(dimensions: int) -> int:
    """Bound the numbers stored. A line holds its first grid twice, and all its points' scores."""
    per_line = MAX_LINE_BUDGET * (dimensions + 5)
    return min(dimensions, MAX_LINES) * per_line if dimensions <= MAX_VARIABLES else 0


@restartable
@dataclass
class Line:
    """The search along one variable, with its pending batch."""

    variable: int
    search: CoordinateSearch
    batch: OpenBatch = field(default_factory=OpenBatch)


@restartable
@dataclass
class ConcurrentLines:
    """Searches several lines from one start, and combines the best coordinate of each."""

    start: Incumbent
    budget: int  # the number of evaluations for each line
    waiting: list[int]  # the variables whose lines have not begun
    combined: Array  # the start, with the best coordinate of each line that has ended
    lines: list[Line] = field(default_factory=list)

    @classmethod
    def of(cls, search: CoordinateSearch) -> Self:
        return cls(search.best, search.budget, search.variables.tolist(), search.best.points.copy())

    @property
    def ended(self) -> bool:
        return not (self.waiting or self.lines)

    def propose(self, context: Context) -> Proposal | None:
        while self.waiting and len(self.lines) < MAX_LINES:
            variable = self.waiting.pop(0)
            search = CoordinateSearch.at(self.start, np.array([variable]), self.budget, 1, context)
            self.lines += [] if search.ended else [Line(variable, search)]
        for line in self.lines:
            if row := line.batch.propose(line.search.x, "scan", "line", context):
                return replace(row, note=[line.variable, row.note])
        return None

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        variable, row = proposal.note
        line = next(each for each in self.lines if each.variable == variable)
        if batch := line.batch.collect(replace(proposal, note=row), scores, len(line.search.x)):
            line.search.x = batch[0]
            line.search.tell(batch[1], context)
        if line.search.ended:
            self.combined[0, variable] = line.search.best.points[0, variable]
            self.lines = [each for each in self.lines if each is not line]
