"""A global search along each variable in turn, with the others fixed at the best point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy, max_batch_size
from pso.algorithms.local.line_search import NO_VERTEX, vertex_through
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array, Indices

ROUNDS = 12  # After its grid, a line is refined in batches of 1 / ROUNDS of its budget.
UNIMODAL_AFTER = 20  # A line that shows one minimum in more points than this counts as unimodal.
MIN_GAIN = 1e-13  # A smaller predicted gain, relative to the line's range of values, is ignored.


@restartable
@dataclass
class CoordinateSearch(Strategy):
    """Samples each line on a coarse grid, then alternately refines minima and fills gaps."""

    phase = "scan"

    best: Incumbent
    variables: Indices  # the variables still to search, the current one first
    budget: int  # the number of evaluations per variable
    min_batch: int
    t: Array  # the coordinates that have been tried on the current line
    scores: Scores

    @classmethod
    def at(
        cls, start: Incumbent, order: Indices, budget: int, min_batch: int, context: Context
    ) -> Self:
        search = cls(start.points[:0], start, order, budget, min_batch, np.empty(0), start.scores)
        search._begin_line(context)
        return search

    def tell(self, scores: Scores, context: Context) -> None:
        self.best = self.best.updated(self.x, scores)
        self.scores = self.scores.concatenated(scores.without_constraints())
        self.end()
        if len(self.t) <= self.budget:
            count = max(self._batch_size(self.budget // ROUNDS, context), 2)
            with np.errstate(all="ignore"):
                self._propose(self._candidates(context), count, context)
        if self.ended:
            self.variables = self.variables[1:]
            self._begin_line(context)

    def _begin_line(self, context: Context) -> None:
        while len(self.variables):
            j, box = self.variables[0], context.structure.region
            self.t, self.scores = self.best.points[:, j], self.best.scores.without_constraints()
            count = max(self._batch_size(self.budget // 3, context), 3)
            fractions = (np.arange(count) + context.rng.random()) / count
            self._propose(box.lower[j] + box.width[j] * fractions, count, context)
            if not self.ended:
                return
            self.variables = self.variables[1:]

    def _batch_size(self, wanted: int, context: Context) -> int:
        return max(min(wanted, max_batch_size(context, self.min_batch)), self.min_batch)

    def _propose(self, wanted: Array, count: int, context: Context) -> None:
        """Make a batch of the first `count` coordinates in `wanted` that have not been tried."""
        j, box = self.variables[0], context.structure.region
        wanted = wanted[np.isfinite(wanted)][: 2 * count].clip(box.lower[j], box.upper[j])
        x = np.tile(self.best.points[0], (len(wanted) + 1, 1))
        x[1:, j] = wanted
        if j not in context.structure.reals:
            x[:, j] = context.structure.snapped(x)[:, j]
        firsts = np.unique(np.concatenate([self.t, x[:, j]]), return_index=True)[1] - len(self.t)
        self.x = x[np.sort(firsts[firsts > 0])[:count]]
        self.t = np.concatenate([self.t, self.x[:, j]])

    def _candidates(self, context: Context) -> Array:
        j, box = self.variables[0], context.structure.region
        # An invalid point may have failed by chance, so it says nothing about its neighbours.
        valid = self.scores.valid
        tried, rows = np.unique(self.t[valid], return_index=True)
        t = (tried - box.lower[j]) / box.width[j]
        fitness = ranking.fitness(self.scores.take(valid))[rows]
        height = fitness / 2 - fitness.min() / 2
        height /= height.max() or 1
        minima, gaps = _parabolic_minima(t, height), _gap_midpoints(t, height)
        if len(t) > UNIMODAL_AFTER and np.diff(np.diff(height) > 0).sum() <= 1:
            gaps = gaps[: self.min_batch - 1 if len(minima) else 0]
        alternating = np.append(np.arange(len(minima)), np.arange(len(gaps))).argsort(kind="stable")
        wanted: Array = box.lower[j] + box.width[j] * np.concatenate([minima, gaps])[alternating]
        if not valid.all():
            nearest = tried[np.abs(wanted[:, np.newaxis] - tried).argmin(axis=1)]
            wanted += 1e-3 * (nearest - wanted) * np.isin(wanted, self.t[~valid])
        return wanted


def _parabolic_minima(t: Array, height: Array) -> Array:
    """Return the interpolated local minima that might beat the best point, lowest first."""
    rows = np.flatnonzero((height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:]))
    vertices = []
    for i in rows:
        vertex = vertex_through(t[i : i + 3], height[i : i + 3])
        gain = height[i + 1] - vertex.value
        if vertex is not NO_VERTEX and vertex.value - 2 * gain < -MIN_GAIN:
            vertices.append((vertex.value, vertex.at))
    bounds = [at for at, end in ((0.0, 0), (1.0, -1)) if height[end] == 0 and t[end] != at]
    return np.array(bounds + [at for _, at in sorted(vertices)])


def _gap_midpoints(t: Array, height: Array) -> Array:
    """Order the gaps' midpoints by the curvature needed to hide a new best there, as STEP does."""
    t, height = np.pad(t, 1, constant_values=(0, 1)), np.pad(height, 1, "edge")
    depth = np.sqrt(height + 0.01 * np.median(height) + 1e-12)
    order = np.argsort((depth[:-1] + depth[1:]) / np.diff(t), kind="stable")
    return ((t[:-1] + t[1:]) / 2)[order]
