"""A local search on the discrete variables, which changes one of them at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy, max_batch_size
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices


@restartable
@dataclass
class NeighbourSearch(Strategy):
    """Tries the other choices of an unordered variable, and the two next values of an ordered one.

    It keeps each improvement at once, and ends when no variable has a better neighbour.
    """

    phase = "scan"

    best: Incumbent
    order: Indices  # every discrete variable, starting with the one whose turn is next
    unchecked: int  # how many variables have not had a turn since the last improvement
    min_batch: int
    moved: Indices  # the variable that each row of the pending batch changes

    @staticmethod
    def cost(structure: ProblemStructure) -> float:
        """The evaluations that one pass over the variables takes."""
        choices = structure.space.box.width[structure.unordered]
        return float((choices - 1).sum() + 2 * (structure.discrete - len(choices)))

    @classmethod
    def at(cls, start: Incumbent, min_batch: int, context: Context) -> Self:
        discrete = np.delete(np.arange(context.box.dimensions), context.structure.reals)
        order = context.rng.permutation(discrete)
        search = cls(start.points[:0], start, order, len(order), min_batch, order[:0])
        search._propose(context)
        return search

    def tell(self, scores: Scores, context: Context) -> None:
        improving = self.moved[ranking.better(scores, self.best.scores)]
        if len(improving):
            self.best, winner = self.best.updated(self.x, scores), self.moved[ranking.best(scores)]
            # Only one change is kept, so the other promising variables get the next turns. So does
            # an ordered one, which may improve further in the same direction.
            is_next = np.isin(self.order, improving)
            is_next[self.order == winner] = not context.structure.unordered[winner]
            self.order = np.append(self.order[is_next], self.order[~is_next])
            self.unchecked = len(self.order)
        self._propose(context)

    def _propose(self, context: Context) -> None:
        rows = [self.x[:0]]
        moved: list[int] = []
        (is_active,) = context.structure.active(self.best.points)
        while self.unchecked and len(moved) < self.min_batch:
            variable, self.order = self.order[0], np.roll(self.order, -1)
            self.unchecked -= 1
            if is_active[variable]:
                rows.append(self._neighbours(variable, context))
                moved += [variable] * len(rows[-1])
        self.x, self.moved = np.concatenate(rows), np.array(moved, np.intp)

    def _neighbours(self, variable: int, context: Context) -> Array:
        structure, box = context.structure, context.box
        (position,) = structure.snapped(self.best.points)
        if structure.unordered[variable]:
            choices = context.rng.permutation(round(box.width[variable]))
            values = choices[: max_batch_size(context, self.min_batch)]
        else:
            spacing = structure.space.grid_spacing(position)[variable]
            values = position[variable] + np.array([-spacing, spacing])
        x = np.tile(position, (len(values), 1))
        x[:, variable] = values.clip(box.lower[variable], box.upper[variable])
        x = structure.snapped(x)
        neighbours: Array = x[x[:, variable] != position[variable]]
        return neighbours
