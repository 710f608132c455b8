"""A global search along each variable in turn, with the others held at the best point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso import ranking
from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.local import parabola
from pso.strategies.strategy import Strategy, batch_room
from pso.tally import Best
from pso.types import Array, Indices

ROUNDS = 12  # a batch is this part of a line's points
PLAIN = 20  # with one dip among more points than this, a line is taken to have no other
NEGLIGIBLE = 1e-13  # a gain, as a share of the range of the line's values


@stored("scan")
@dataclass
class Scan(Strategy):
    """On each line: a coarse grid, then by turns its most promising dips and its widest gaps."""

    phase = "scan"

    best: Best
    variables: Indices  # those that are left, the one under way first
    effort: int  # the most points on one line
    min_batch: int
    t: Array  # where the line has been evaluated
    scores: Scores

    @classmethod
    def at(
        cls, start: Best, variables: Indices, effort: int, min_batch: int, context: Context
    ) -> Self:
        scan = cls(start.points[:0], start, variables, effort, min_batch, np.empty(0), start.scores)
        scan._begin_line(context)
        return scan

    def tell(self, scores: Scores, context: Context) -> None:
        self.best = self.best.including(self.x, scores)
        self.scores = self.scores.followed_by(scores.bare())
        self.x = self.x[:0]
        count = max(
            min(self.effort // ROUNDS, batch_room(context, self.min_batch)), self.min_batch, 2
        )
        if len(self.t) <= self.effort:
            with np.errstate(all="ignore"):
                self._open(self._promising(context), count, context)
        if self.ended:
            self.variables = self.variables[1:]
            self._begin_line(context)

    def _begin_line(self, context: Context) -> None:
        while len(self.variables):
            j, box = self.variables[0], context.box
            self.t, self.scores = self.best.points[:, j], self.best.scores.bare()
            count = max(
                min(self.effort // 3, batch_room(context, self.min_batch)), self.min_batch, 3
            )
            shares = (np.arange(count) + context.rng.random()) / count
            self._open(box.lower[j] + box.width[j] * shares, count, context)
            if not self.ended:
                return
            self.variables = self.variables[1:]

    def _open(self, wanted: Array, count: int, context: Context) -> None:
        """The first `count` of these places that are new."""
        j, box = self.variables[0], context.box
        wanted = wanted[np.isfinite(wanted)][: 2 * count].clip(box.lower[j], box.upper[j])
        x = np.tile(self.best.points[0], (len(wanted) + 1, 1))
        x[1:, j] = wanted
        if j not in context.shape.reals:
            x[:, j] = context.shape.snapped(x)[:, j]
        firsts = np.unique(np.concatenate([self.t, x[:, j]]), return_index=True)[1] - len(self.t)
        self.x = x[np.sort(firsts[firsts > 0])[:count]]
        self.t = np.concatenate([self.t, self.x[:, j]])

    def _promising(self, context: Context) -> Array:
        j, box = self.variables[0], context.box
        places, rows = np.unique(self.t, return_index=True)
        t, merit = (places - box.lower[j]) / box.width[j], ranking.merit(self.scores)[rows]
        height = merit / 2 - merit.min() / 2
        height /= height.max() or 1
        dips, gaps = _dips(t, height), _gaps(t, height)
        if len(t) > PLAIN and np.diff(np.diff(height) > 0).sum() <= 1:
            gaps = gaps[: self.min_batch - 1 if len(dips) else 0]
        turns = np.argsort(
            np.concatenate([np.arange(len(dips)), np.arange(len(gaps))]), kind="stable"
        )
        wanted: Array = box.lower[j] + box.width[j] * np.concatenate([dips, gaps])[turns]
        return wanted


def _dips(t: Array, height: Array) -> Array:
    """The floors of parabolas through local minima, lowest first, that may hide a new best."""
    rows = np.flatnonzero((height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:]))
    floors = []
    for i in rows:
        vertex = parabola.through(t[i : i + 3], height[i : i + 3])
        gain = height[i + 1] - vertex.value
        if vertex is not parabola.NONE and vertex.value - 2 * gain < -NEGLIGIBLE:
            floors.append((vertex.value, vertex.at))
    walls = [wall for wall, end in ((0.0, 0), (1.0, -1)) if height[end] == 0 and t[end] != wall]
    return np.array(walls + [at for _, at in sorted(floors)])


def _gaps(t: Array, height: Array) -> Array:
    """The middles of the gaps in which the least curvature could hide a new best, as in STEP."""
    t, height = np.pad(t, 1, constant_values=(0, 1)), np.pad(height, 1, "edge")
    depth = np.sqrt(height + 0.01 * np.median(height) + 1e-12)
    order = np.argsort((depth[:-1] + depth[1:]) / np.diff(t), kind="stable")
    return ((t[:-1] + t[1:]) / 2)[order]
