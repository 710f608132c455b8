"""Moving a point that breaks a linear constraint to a nearby one that keeps them all."""

from math import inf

import numpy as np

from pso.box import Box
from pso.linear.projection import shortest_move
from pso.linear.system import ROUNDING, System
from pso.space import Space
from pso.types import Array, Mask

# As a share of a row's scale: how far inside a repair aims, so that rounding leaves it inside.
_MARGIN = 1e-14
# A long move is only as exact as the point that it started from, so another may have to follow.
_MAX_MOVES = 10
_MAX_NUDGES = 1000


class Repair:
    """Distances are in shares of each variable's range."""

    def __init__(self, system: System, space: Space, deadline: float = inf) -> None:
        self.system, self._space, self._deadline = system, space, deadline
        self._movable = space.free & system.a.any(axis=0)
        self._reals = self._movable.copy()
        self._reals[space.stepped] = False
        # An inequality that a real can mend is kept to the letter; the others, but for rounding.
        strict = system.a[:, self._reals].any(axis=1) & ~system.equality
        self._slack, self._aim = np.where(strict, 0, system.rounding), np.where(strict, _MARGIN, 0)

    def __call__(self, points: Array) -> tuple[Array, Mask]:
        """The points with those that need it repaired, and which of them may now be evaluated."""
        repaired = points.copy()
        for row in np.flatnonzero(self.system.broken(points, self._slack).any(axis=1)):
            # Beside a tiny excess, the room in other directions may well be infinite.
            with np.errstate(over="ignore"):
                repaired[row] = self._mend(points[row])
        return repaired, self.system.holds(repaired)

    def _mend(self, point: Array) -> Array:
        point = self._space.nearest(self._project(point, self._movable))
        if (self._movable == self._reals).all():
            return point
        # Rounding to the steps may have broken a row again.
        mended = self._project(point, self._reals)
        if self.system.holds(mended):
            return mended
        return self._project(self._nudge(point), self._reals)

    def _project(self, point: Array, movable: Mask) -> Array:
        moved = self._move(point, movable, self._space.bounds.width[movable])
        if self.system.holds(moved):
            return moved
        # Ranges that differ a billionfold make rows look parallel, which these units do not.
        return self._move(moved, movable, 1 / np.abs(self.system.a[:, movable]).max(axis=0))

    def _move(self, point: Array, movable: Mask, width: Array) -> Array:
        """The nearest that keeps the system, with each variable measured in its `width`."""
        system, bounds = self.system, self._space.bounds
        low, high = bounds.lower[movable], bounds.upper[movable]
        g = system.a[:, movable] * width
        lengths = np.hypot.reduce(g, axis=1, initial=0)
        rows = lengths > 0
        g, lengths, point = g[rows] / lengths[rows, np.newaxis], lengths[rows], point.copy()
        for _ in range(_MAX_MOVES):
            scale, excess = system.scale(point), system.excess(point)
            if not (excess > self._slack * scale)[rows].any():
                break
            x, distances = point[movable], (excess + self._aim * scale)[rows] / lengths
            unit = max(distances.max(), 1e-300)
            room = Box((low - x) / width / unit, (high - x) / width / unit)
            tolerance = 4 * _MARGIN * (1 + scale[rows] / lengths / unit)
            z = shortest_move(g, -distances / unit, room, tolerance, self._deadline)
            x += z * unit * width
            x[np.abs(x) < ROUNDING * unit * width] = 0  # what is left when terms cancel
            point[movable] = np.select([z <= room.lower, z >= room.upper], [low, high], x)
            point = point.clip(bounds.lower, bounds.upper)
            if (system.excess(point)[rows] / lengths).max() > unit / 100:
                break  # it is out of reach
        return point

    def _nudge(self, point: Array) -> Array:
        """Move one variable by one step at a time, for as long as that lessens the excess."""
        system, steps, columns = self.system, self._space.steps, self._space.stepped
        effect = system.a[:, columns] * steps.size
        weights = 1 / np.maximum(np.abs(effect).max(axis=1), 1e-100)
        point, index = point.copy(), steps.index(point[columns])
        for _ in range(_MAX_NUDGES):
            excess = system.excess(point) - self._slack * system.scale(point)
            after = weights @ np.maximum(excess[:, np.newaxis] + np.hstack([-effect, effect]), 0)
            after[np.concatenate([index == 0, index == steps.last])] = np.inf
            if after.min() >= weights @ np.maximum(excess, 0) * (1 - 1e-9):
                break
            upward, column = divmod(int(after.argmin()), len(columns))
            index[column] += 1 if upward else -1
            point[columns] = steps.value(index)
        return point
