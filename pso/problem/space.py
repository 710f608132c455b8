"""The user's variables, and the continuous box that algorithms search in their place.

A *position* is a row in that box. It omits fixed variables, and holds log variables as logarithms.
A *point* is a row with a number for every variable, as the objective gets it. The number of a
categorical variable is the index of its choice, and that of a boolean is 0 or 1. An inactive
variable holds its lower bound, so points that differ only in inactive variables are equal rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import floor, inf, lcm, log

import numpy as np
from numpy.typing import ArrayLike

from pso.problem.conditions import Conditions
from pso.problem.counting import combinations, count_points, list_points
from pso.schema.views import Variable
from pso.types import Array, Indices, Mask, Random

GRID_TOLERANCE = 1e-9  # A value within this fraction of a step from the grid counts as on it.
_MAX_EXACT = 2**52  # A float holds every integer up to this, with a margin.


@dataclass(frozen=True, eq=False)
class Box:
    """A region in the problem's own units, so that an optimum at 0 keeps its full precision."""

    lower: Array
    upper: Array
    periodic: Mask | None = None  # the coordinates whose two ends are one place, if there are any

    @classmethod
    def of(cls, bounds: ArrayLike, dimensions: int) -> "Box":
        """Build from one `[low, high]` pair for all variables, or from a pair for each."""
        lower, upper = np.broadcast_to(np.asarray(bounds, dtype=float), (dimensions, 2)).T
        # Adding 0 makes a copy, and drops −0, on which min and max disagree.
        return cls(lower + 0.0, upper + 0.0)

    @property
    def dimensions(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Array:
        return self.upper - self.lower

    def at(self, fractions: Array) -> Array:
        """Return the points at these fractions of the way from the lower to the upper bounds."""
        return np.minimum(self.lower + self.width * fractions, self.upper)  # The sum may round up.

    def sample(self, count: int, rng: Random) -> Array:
        return self.at(rng.random((count, self.dimensions)))

    def wrapped(self, x: Array) -> Array:
        """Move each periodic coordinate by whole periods, to lie from its lower bound onwards."""
        if self.periodic is None:
            return x
        with np.errstate(invalid="ignore"):
            turned = self.lower + (x - self.lower) % self.width
        is_outside = self.periodic & np.isfinite(x) & ((x < self.lower) | (x >= self.upper))
        return np.where(is_outside, np.where(turned < self.upper, turned, self.lower), x)

    def clipped(self, x: Array) -> Array:
        """Return the nearest rows within the box."""
        return self.wrapped(x).clip(self.lower, self.upper)

    def centred(self, position: Array) -> "Box":
        """Turn the box so that the ends of each periodic coordinate lie opposite a position."""
        if self.periodic is None:
            return self
        lower = np.where(self.periodic, position - self.width / 2, self.lower)
        return Box(lower, np.where(self.periodic, lower + self.width, self.upper), self.periodic)


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of the discrete variables. Value k is (first + k stride) / unit.

    Where possible all three are integers, so that 3 steps of 0.1 come out as exactly 0.3.
    """

    first: Array
    stride: Array
    unit: Array
    last: Array  # the highest k
    ceiling: Array  # the variable's max, which rounding must not exceed

    @classmethod
    def of(cls, ranges: Sequence[tuple[float, float, float]]) -> "Grid":
        """Build from each variable's min, max and step."""
        return cls(*np.array([_grid_parameters(*each) for each in ranges], float).reshape(-1, 5).T)

    @property
    def size(self) -> Array:
        return self.stride / self.unit

    def take(self, index: int) -> "Grid":
        """Return the grid of one variable."""
        fields = self.first, self.stride, self.unit, self.last, self.ceiling
        return Grid(*(field[index : index + 1] for field in fields))

    def index(self, values: Array) -> Array:
        """Return the index of the nearest grid value."""
        return np.rint((values * self.unit - self.first) / self.stride).clip(0, self.last)

    def value(self, index: Array) -> Array:
        exact = (self.first + index * self.stride) / self.unit
        return np.minimum(exact, self.ceiling) + 0.0  # Adding 0 turns −0 into 0.


class Space:
    """Converts between points and positions, and knows the variables' grids and conditions."""

    def __init__(self, bounds: Box, variables: Sequence[Variable] = ()) -> None:
        """If `variables` is empty, every variable is continuous and on a linear scale."""
        ranges = {i: _grid_range(v) for i, v in enumerate(variables) if _range(v)[2]}
        self.discrete: Indices = np.array(list(ranges), np.intp)
        self.grid = Grid.of(list(ranges.values()))
        self.bounds = Box(bounds.lower, bounds.upper.copy())
        self.bounds.upper[self.discrete] = self.grid.value(self.grid.last)
        self.free = self.bounds.width > 0
        self._logs: Indices = np.flatnonzero([_is_log(variable) for variable in variables])
        periodic = self.free & ([variable.periodic for variable in variables] or False)
        is_plain = not (len(self.discrete) or len(self._logs) or periodic.any())
        self.is_identity = self.free.all() and is_plain
        lower, upper = self._search_bounds()
        upper[periodic] = (bounds.upper - (bounds.lower - lower))[periodic]
        self._ranges = Box(lower, upper, periodic if periodic.any() else None)
        lower, upper = self.coordinates(np.array([lower, upper]))
        self.box = Box(lower, upper, periodic[self.free] if periodic.any() else None)
        self._conditions, columns = Conditions(variables), np.arange(bounds.dimensions)
        # These masks have an entry for every variable, including the fixed ones.
        self.conditional: Mask = np.isin(columns, self._conditions.children)
        self.parents: Mask = np.isin(columns, self._conditions.parents)
        self.unordered: Mask = np.zeros(bounds.dimensions, bool)
        self.unordered[: len(variables)] = [_is_unordered(variable) for variable in variables]

    @classmethod
    def of(cls, variables: Sequence[Variable]) -> "Space":
        return cls(Box.of([_range(v)[:2] for v in variables], len(variables)), variables)

    @cached_property
    def size(self) -> float:
        """The number of distinct points, which is inf if a free variable is continuous.

        It is only an upper bound if the conditions are too intricate to count them quickly.
        """
        counts: list[float] = [inf if free else 1 for free in self.free.tolist()]
        for column, last in zip(self.discrete.tolist(), self.grid.last.tolist(), strict=True):
            counts[column] = int(last) + 1
        if not self._conditions:
            return combinations(counts)
        return count_points(counts, self._conditions.items)

    @property
    def integral(self) -> Mask:
        """A mask of the variables that take only integer values."""
        mask, lower = np.zeros(self.bounds.dimensions, bool), self.bounds.lower[self.discrete]
        mask[self.discrete] = (self.grid.size % 1 == 0) & (lower % 1 == 0)
        return mask

    def active(self, points: Array) -> Mask:
        """Mark the variables whose conditions hold, in one or more points."""
        return self._conditions.active(points)

    def canonical(self, points: Array) -> Array:
        """Set the inactive variables of one or more points to their lower bounds."""
        if not self._conditions:
            return points
        return np.where(self.active(points), points, self.bounds.lower)

    def points(self, positions: Array) -> Array:
        """Convert positions to points, on the grid and with inactive variables at their bounds."""
        return self.canonical(self.unconditional_points(positions))

    def unconditional_points(self, positions: Array) -> Array:
        """Return points in which each inactive variable has the value of its coordinate."""
        if self.is_identity:
            return positions
        points = np.tile(self.bounds.lower, (len(positions), 1))
        points[:, self.free] = positions
        if len(logs := self._logs[self.free[self._logs]]):
            x, low, high = points[:, logs], self.bounds.lower[logs], self.bounds.upper[logs]
            # exp(log(a)) is not exactly a, and an optimum often lies on a bound.
            at_bounds = [x <= np.log(low), x >= np.log(high)]
            points[:, logs] = np.select(at_bounds, [low, high], np.exp(x))
        return self.rounded(points)

    def positions(self, points: Array) -> Array:
        """Convert points to positions. An inactive variable goes mid-range, as a neutral start."""
        if self.is_identity:
            return points
        if not self._conditions:
            return self.coordinates(points)
        active = self.active(points)
        positions = self.coordinates(np.where(active, points, self.bounds.lower))
        np.copyto(positions, self.box.lower + self.box.width / 2, where=~active[:, self.free])
        return positions

    def nearest(self, numbers: Array) -> Array:
        """Turn one or more rows of any numbers into the nearest points of the space."""
        return self.canonical(self.rounded(numbers))

    def contains(self, points: Array) -> Mask:
        """Mark the rows that are within the bounds and on the grid."""
        contained: Mask = np.logical_and.reduce(points == self.nearest(points), axis=1)
        return contained

    def wrapped(self, numbers: Array) -> Array:
        """Move the periodic variables of one or more points into their ranges."""
        return self._ranges.wrapped(numbers)

    def distances(self, points: Array, others: Array) -> Array:
        """Return how far apart each variable is. For a periodic one that is the shorter way."""
        gaps, ranges = np.abs(points - others), self._ranges
        if ranges.periodic is None:
            return gaps
        return np.where(ranges.periodic, np.minimum(gaps, ranges.width - gaps), gaps)

    def rounded(self, numbers: Array) -> Array:
        """Bring one or more points within the bounds, and round them to the grid."""
        points = self.wrapped(numbers).clip(self.bounds.lower, self.bounds.upper)
        points[..., self.discrete] = self.grid.value(self.grid.index(points[..., self.discrete]))
        return points

    def is_on_grid(self, numbers: Array, rounded: Array) -> Mask:
        """Mark the numbers that differ from their `rounded` form only by a float's error."""
        slack = np.zeros(self.bounds.dimensions)
        slack[self.discrete] = GRID_TOLERANCE * self.grid.size
        return (numbers >= rounded - slack) & (numbers <= rounded + slack)

    def grid_spacing(self, position: Array) -> Array:
        """Estimate each coordinate's grid spacing at a position. It is 0 for a continuous one."""
        (point,) = self.unconditional_points(position[np.newaxis])
        gaps = np.zeros(len(point))
        gaps[self.discrete] = self.grid.size
        gaps[self._logs] = np.log1p(gaps[self._logs] / point[self._logs])
        return gaps[self.free]

    def derivatives(self, point: Array) -> Array:
        """Return the derivative of each variable with respect to its coordinate in a position."""
        rates = np.ones(len(point))
        rates[self._logs] = point[self._logs]
        return rates

    def magnitudes(self, position: Array) -> Array:
        """Return the step of each coordinate that would change its variable by its own size."""
        (point,) = self.unconditional_points(position[np.newaxis])
        sizes: Array = np.abs(point / self.derivatives(point))[self.free]
        return sizes

    def every_point(self) -> Array:
        """List all points. The caller must check that `size` is small enough."""
        if self._conditions:
            conditions = self._conditions.items
            return list_points(self.bounds.lower, int(self.size), self._values, conditions)
        points = np.tile(self.bounds.lower, (int(self.size), 1))
        counts = self.grid.last + 1
        index = np.arange(len(points))[:, np.newaxis] // (np.cumprod(counts) / counts) % counts
        points[:, self.discrete] = self.grid.value(index)
        return points

    def _values(self, column: int) -> Array:
        """List the values of a variable that is discrete or fixed."""
        if not self.free[column]:
            return self.bounds.lower[[column]]
        grid = self.grid.take(int(self.discrete.searchsorted(column)))
        return grid.value(np.arange(grid.last.item() + 1))

    def coordinates(self, points: Array) -> Array:
        """Like `positions`, but an inactive variable keeps its value."""
        coordinates = points.copy()
        coordinates[:, self._logs] = np.log(points[:, self._logs])
        return np.ascontiguousarray(coordinates[:, self.free])

    def _search_bounds(self) -> tuple[Array, Array]:
        """Widen the bounds by half a step, so that the end values are as likely as the others."""
        below, above = np.zeros((2, self.bounds.dimensions))
        below[self.discrete] = above[self.discrete] = self.grid.size / 2
        below[self._logs] = np.minimum(below, self.bounds.lower / 2)[self._logs]
        return self.bounds.lower - below, self.bounds.upper + above


def _grid_parameters(low: float, high: float, step: float) -> tuple[float, ...]:
    """Compute one variable's fields of `Grid` from the decimals that the user typed."""
    start, end, stride = (Fraction(repr(number)) for number in (low, high, step))
    last = floor((end - start) / stride + Fraction(GRID_TOLERANCE))
    unit = lcm(start.denominator, stride.denominator)
    if unit > _MAX_EXACT or max(abs(low), abs(high), high - low, step, 1) * unit > _MAX_EXACT:
        return low, step, 1, last, high
    return float(start * unit), float(stride * unit), unit, last, high


def _range(variable: Variable) -> tuple[float, float, float]:
    """Return a variable's min, max and step. The step is 0 for a continuous variable."""
    if variable.choices:
        return 0, len(variable.choices) - 1, 1
    if variable.type == "boolean":
        return 0, 1, 1
    return variable.min, variable.max, variable.step


def _grid_range(variable: Variable) -> tuple[float, float, float]:
    """The max of a periodic variable is no value of its own."""
    low, high, step = _range(variable)
    return low, max(high - 1000 * GRID_TOLERANCE * step, low) if variable.periodic else high, step


def _is_unordered(variable: Variable) -> bool:
    return variable.type in ("boolean", "categorical") and not variable.ordered


def _is_log(variable: Variable) -> bool:
    return variable.scale == "log" and log(variable.min) < log(variable.max)
