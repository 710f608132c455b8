"""The user's variables, and the continuous box that algorithms search in their place.

A *position* is a row in that box: fixed variables are left out, and log variables are logarithms.
A *point* is a row with a number for every variable, as the objective gets it; a category is the
number of its choice.
"""

from collections.abc import Sequence
from functools import cached_property
from math import inf, log, prod

import numpy as np

from pso.box import Box
from pso.steps import Steps
from pso.types import Array, Document, Indices, Mask


class Space:
    def __init__(self, bounds: Box, variables: Sequence[Document] = ()) -> None:
        """Without `variables`, every one is a plain real."""
        ranges = {i: _range(v) for i, v in enumerate(variables) if _range(v)[2]}
        self.stepped: Indices = np.array(list(ranges), np.intp)
        self.steps = Steps.of(list(ranges.values()))
        self.bounds = Box(bounds.lower, bounds.upper.copy())
        self.bounds.upper[self.stepped] = self.steps.value(self.steps.last)
        self.free = self.bounds.width > 0
        self._logs: Indices = np.flatnonzero([_is_log(variable) for variable in variables])
        self.plain = self.free.all() and not (len(self.stepped) or len(self._logs))
        self.box = Box(*(self.positions(wall[np.newaxis])[0] for wall in self._walls()))

    @classmethod
    def of(cls, variables: Sequence[Document]) -> "Space":
        return cls(Box.of([_range(v)[:2] for v in variables], len(variables)), variables)

    @cached_property
    def size(self) -> float:
        """How many different points there are."""
        if np.delete(self.free, self.stepped).any():
            return inf
        return prod(int(last) + 1 for last in self.steps.last)

    @property
    def whole(self) -> Mask:
        """The variables that take only whole numbers."""
        whole = np.zeros(self.bounds.dimensions, bool)
        whole[self.stepped] = (self.steps.size % 1 == 0) & (
            self.bounds.lower[self.stepped] % 1 == 0
        )
        return whole

    def points(self, positions: Array) -> Array:
        if self.plain:
            return positions
        points = np.tile(self.bounds.lower, (len(positions), 1))
        points[:, self.free] = positions
        if len(logs := self._logs[self.free[self._logs]]):
            x, low, high = points[:, logs], self.bounds.lower[logs], self.bounds.upper[logs]
            # exp(log(a)) is not quite a, and an optimum is often at an end.
            points[:, logs] = np.select(
                [x <= np.log(low), x >= np.log(high)], [low, high], np.exp(x)
            )
        return self.nearest(points)

    def positions(self, points: Array) -> Array:
        if self.plain:
            return points
        coordinates = points.copy()
        coordinates[:, self._logs] = np.log(points[:, self._logs])
        return np.ascontiguousarray(coordinates[:, self.free])

    def nearest(self, numbers: Array) -> Array:
        """The points, or the point, inside the bounds and on the steps."""
        points = numbers.clip(self.bounds.lower, self.bounds.upper)
        points[..., self.stepped] = self.steps.value(self.steps.index(points[..., self.stepped]))
        return points

    def gaps(self, position: Array) -> Array:
        """About how far apart the steps of each coordinate are there; 0 for a real."""
        (point,) = self.points(position[np.newaxis])
        gaps = np.zeros(len(point))
        gaps[self.stepped] = self.steps.size
        gaps[self._logs] = np.log1p(gaps[self._logs] / point[self._logs])
        return gaps[self.free]

    def stretch(self, point: Array) -> Array:
        """How fast each variable changes with its coordinate."""
        rates = np.ones(len(point))
        rates[self._logs] = point[self._logs]
        return rates

    def every_point(self) -> Array:
        """Of a space that is small enough."""
        points = np.tile(self.bounds.lower, (int(self.size), 1))
        counts = self.steps.last + 1
        index = np.arange(len(points))[:, np.newaxis] // (np.cumprod(counts) / counts) % counts
        points[:, self.stepped] = self.steps.value(index)
        return points

    def _walls(self) -> tuple[Array, Array]:
        """Half a step beyond the bounds, so that the end steps are as wide as the rest."""
        below, above = np.zeros((2, self.bounds.dimensions))
        below[self.stepped] = above[self.stepped] = self.steps.size / 2
        below[self._logs] = np.minimum(below, self.bounds.lower / 2)[self._logs]
        return self.bounds.lower - below, self.bounds.upper + above


def _range(variable: Document) -> tuple[float, float, float]:
    """Its min, max and step; 0 for no step."""
    if "choices" in variable:
        return 0, len(variable["choices"]) - 1, 1
    return variable["min"], variable["max"], variable.get("step", 0)


def _is_log(variable: Document) -> bool:
    return variable.get("scale") == "log" and log(variable["min"]) < log(variable["max"])
