"""The Nelder-Mead method. It needs only a ranking, and follows curved valleys in few variables."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy, cannot_beat_incumbent
from pso.algorithms.box_transform import fold, unfold
from pso.checkpoint import stored
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array

MAX_VARIABLES = 8
REFLECT, EXPAND, OUTSIDE, INSIDE = range(4)


@stored("nelder_mead")
@dataclass
class NelderMead(Strategy):
    """Searches the real variables. The simplex is kept unfolded, so no bound can flatten it."""

    phase = "simplex"

    vertices: Array  # best first
    scores: Scores  # the vertices' scores, or only the best one's while the others are pending
    eager: bool  # whether all four moves are evaluated at once
    moves: list[int] = field(default_factory=list)  # the moves in the pending batch
    tried: list[Scores | None] = field(default_factory=list)  # this iteration's scores, by move

    @staticmethod
    def suits(structure: ProblemStructure) -> bool:
        return 0 < len(structure.reals) <= MAX_VARIABLES

    @classmethod
    def at(cls, start: Incumbent, size: float, context: Context, *, eager: bool = False) -> Self:
        """Build a simplex at `start` whose edges along the axes are `size` box widths long."""
        box, reals = context.box, context.structure.reals
        vertices = np.tile(unfold(start.points[0], box), (len(reals) + 1, 1))
        signs = context.rng.choice([-1, 1], len(reals))
        vertices[1:, reals] += np.diag(size * box.width[reals] * signs)
        return cls(fold(vertices[1:], box), vertices, start.scores.without_constraints(), eager)

    def tell(self, scores: Scores, context: Context) -> None:
        scores = scores.without_constraints()
        if not self.moves:
            self.scores = self.scores.concatenated(scores)
            self._begin_iteration(context)
            return
        for row, move in enumerate(self.moves):
            self.tried[move] = scores.take(slice(row, row + 1))
        reflected = self.tried[REFLECT]
        assert reflected
        beaten = ranking.better(reflected, self.scores)
        move = EXPAND if beaten[0] else REFLECT if beaten[-2] else OUTSIDE if beaten[-1] else INSIDE
        if not (found := self.tried[move]):
            self._try([move], context)
        elif move == EXPAND and not ranking.better(found, reflected)[0]:
            self._replace_worst(REFLECT, reflected, context)
        elif ranking.better(found, self.scores)[-1] and not (
            move == OUTSIDE and ranking.better(reflected, found)[0]
        ):
            self._replace_worst(move, found, context)
        else:
            self._shrink(context)

    def _begin_iteration(self, context: Context) -> None:
        order = ranking.order(self.scores)
        self.vertices, self.scores = self.vertices[order], self.scores.take(order)
        if self._should_stop(context):
            self.end()
            return
        self.tried = [None] * 4
        self._try([REFLECT, EXPAND, OUTSIDE, INSIDE] if self.eager else [REFLECT], context)

    def _should_stop(self, context: Context) -> bool:
        best, worst = self.scores.take(slice(1)), self.scores.take(slice(-1, None))
        xtol = np.maximum(16 * np.spacing(np.abs(self.vertices[0])), 1e-30 * context.box.width)
        if (np.ptp(self.vertices, axis=0) <= xtol).all() or not ranking.better(best, worst)[0]:
            return True
        # The margin is large because a simplex may shrink in a valley and then expand again.
        low, high = float(best.value[0]), float(worst.value[0])
        return not worst.violation[0] and cannot_beat_incumbent(low, high, context, margin=1e4)

    def _try(self, moves: list[int], context: Context) -> None:
        self.moves, self.x = moves, fold(self._candidates()[moves], context.box)

    def _candidates(self) -> Array:
        """Return each move's vertex, using Gao and Han's dimension-dependent coefficients."""
        n, worst = max(len(self.vertices) - 1, 2), self.vertices[-1]
        outward = (self.vertices[:-1] - worst).mean(axis=0)
        contraction = 0.75 - 0.5 / n
        ends: Array = worst + np.outer([2, 2 + 2 / n, 1 + contraction, 1 - contraction], outward)
        return ends

    def _replace_worst(self, move: int, scores: Scores, context: Context) -> None:
        self.vertices[-1] = self._candidates()[move]
        self.scores = self.scores.take(slice(-1)).concatenated(scores)
        self._begin_iteration(context)

    def _shrink(self, context: Context) -> None:
        best, n = self.vertices[0], max(len(self.vertices) - 1, 2)
        self.vertices = best + (1 - 1 / n) * (self.vertices - best)
        self.moves, self.scores = [], self.scores.take(slice(1))
        self.x = fold(self.vertices[1:], context.box)
