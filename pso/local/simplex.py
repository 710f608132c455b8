"""Nelder and Mead's simplex. It needs only a ranking, and follows bent valleys in few variables."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.shape import Shape
from pso.strategies.folding import fold, unfold
from pso.strategies.strategy import Strategy, outdone
from pso.tally import Best
from pso.types import Array

MAX_VARIABLES = 8
REFLECT, EXPAND, OUTSIDE, INSIDE = range(4)


@stored("simplex")
@dataclass
class Simplex(Strategy):
    """Moves the real variables. Its vertices are unfolded, so that no wall flattens it."""

    phase = "simplex"

    vertices: Array  # best first
    scores: Scores  # of the vertices, or of the best alone while the others are the open batch
    eager: bool  # whether all four moves are evaluated at once
    moves: list[int] = field(default_factory=list)  # those in the open batch
    tried: list[Scores | None] = field(default_factory=list)  # by move

    @staticmethod
    def suits(shape: Shape) -> bool:
        return 0 < len(shape.reals) <= MAX_VARIABLES

    @classmethod
    def at(cls, start: Best, size: float, context: Context, *, eager: bool = False) -> Self:
        """`size` is in box widths."""
        box, reals = context.box, context.shape.reals
        vertices = np.tile(unfold(start.points[0], box), (len(reals) + 1, 1))
        vertices[1:, reals] += np.diag(
            size * box.width[reals] * context.rng.choice([-1, 1], len(reals))
        )
        return cls(fold(vertices[1:], box), vertices, start.scores.bare(), eager)

    def tell(self, scores: Scores, context: Context) -> None:
        scores = scores.bare()
        if not self.moves:
            self.scores = self.scores.followed_by(scores)
            self._begin_step(context)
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

    def _begin_step(self, context: Context) -> None:
        order = ranking.order(self.scores)
        self.vertices, self.scores = self.vertices[order], self.scores.take(order)
        if self._settled(context):
            self.end()
            return
        self.tried = [None] * 4
        self._try([REFLECT, EXPAND, OUTSIDE, INSIDE] if self.eager else [REFLECT], context)

    def _settled(self, context: Context) -> bool:
        best, worst = self.scores.take(slice(1)), self.scores.take(slice(-1, None))
        grain = np.maximum(16 * np.spacing(np.abs(self.vertices[0])), 1e-30 * context.box.width)
        if (np.ptp(self.vertices, axis=0) <= grain).all() or not ranking.better(best, worst)[0]:
            return True
        # A simplex may flatten for a while in a valley, and then stretch out again.
        low, high = float(best.value[0]), float(worst.value[0])
        return not worst.violation[0] and outdone(low, high, context, margin=1e4)

    def _try(self, moves: list[int], context: Context) -> None:
        self.moves, self.x = moves, fold(self._candidates()[moves], context.box)

    def _candidates(self) -> Array:
        """With Gao and Han's factors, which suit the number of variables."""
        n, worst = max(len(self.vertices) - 1, 2), self.vertices[-1]
        outward = (self.vertices[:-1] - worst).mean(axis=0)
        contraction = 0.75 - 0.5 / n
        ends: Array = worst + np.outer([2, 2 + 2 / n, 1 + contraction, 1 - contraction], outward)
        return ends

    def _replace_worst(self, move: int, scores: Scores, context: Context) -> None:
        self.vertices[-1] = self._candidates()[move]
        self.scores = self.scores.take(slice(-1)).followed_by(scores)
        self._begin_step(context)

    def _shrink(self, context: Context) -> None:
        best, n = self.vertices[0], max(len(self.vertices) - 1, 2)
        self.vertices = best + (1 - 1 / n) * (self.vertices - best)
        self.moves, self.scores = [], self.scores.take(slice(1))
        self.x = fold(self.vertices[1:], context.box)
