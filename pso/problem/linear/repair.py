"""Moves a point that violates linear constraints to a nearby point that satisfies them all."""

from math import inf
from time import monotonic

import numpy as np

from pso.problem.interruption import check_in
from pso.problem.linear.constraints import ROUNDING, LinearConstraints
from pso.problem.linear.projection import shortest_move
from pso.problem.space import Box, Space
from pso.types import Array, Mask

# A repair aims this fraction of a row's scale inside the row, so that rounding leaves it inside.
_MARGIN = 1e-14
# A long move is only as precise as its starting point, so further moves may have to refine it.
_MAX_MOVES = 10
_MAX_GRID_STEPS = 1000
_MAX_MILP_NODES = 100_000
_MILP_INFEASIBLE = 2  # a status of `scipy.optimize.milp`


class Repair:
    """Projects points onto the constraints. Distance is in fractions of each variable's range."""

    def __init__(self, constraints: LinearConstraints, space: Space, deadline: float = inf) -> None:
        self.constraints, self._space, self._deadline = constraints, space, deadline
        self._movable = space.free & constraints.a.any(axis=0)
        self._reals = self._movable.copy()
        self._reals[space.discrete] = False
        # An inequality with a continuous variable must hold exactly. Others allow for rounding.
        strict = constraints.a[:, self._reals].any(axis=1) & ~constraints.equality
        self._slack = np.where(strict, 0, constraints.rounding)
        self._margin = np.where(strict, _MARGIN, 0)

    def __call__(self, points: Array) -> tuple[Array, Mask]:
        """Return the repaired points, and a mask of those that now satisfy the constraints.

        Moving a parent may activate a variable, which then keeps the number that it came with.
        """
        repaired = points.copy()
        for row in np.flatnonzero(self.constraints.violated(points, self._slack).any(axis=1)):
            # Distances are divided by the excess, so a tiny excess can overflow them harmlessly.
            with np.errstate(over="ignore"):
                repaired[row] = self._repair(points[row])
        return self._space.canonical(repaired), self.constraints.satisfied(repaired)

    def _repair(self, point: Array) -> Array:
        point = self._space.rounded(self._project(point, self._movable))
        if (self._movable == self._reals).all():
            return point
        # Rounding to the grid may have violated a row again.
        projected = self._project(point, self._reals)
        if self.constraints.satisfied(projected):
            return projected
        return self._project(self._search_grid(point), self._reals)

    def _project(self, point: Array, movable: Mask) -> Array:
        moved = self._move(point, movable, self._space.bounds.width[movable])
        if self.constraints.satisfied(moved):
            return moved
        # Ranges that differ a billionfold make rows look parallel, so scale by the coefficients.
        return self._move(moved, movable, 1 / np.abs(self.constraints.a[:, movable]).max(axis=0))

    def _move(self, point: Array, movable: Mask, width: Array) -> Array:
        """Return the nearest feasible point, measuring each variable in units of its `width`."""
        constraints, bounds = self.constraints, self._space.bounds
        low, high = bounds.lower[movable], bounds.upper[movable]
        g = constraints.a[:, movable] * width
        lengths = np.hypot.reduce(g, axis=1, initial=0)
        rows = lengths > 0
        g, lengths, point = g[rows] / lengths[rows, np.newaxis], lengths[rows], point.copy()
        for _ in range(_MAX_MOVES):
            scale, excess = constraints.scale(point), constraints.excess(point)
            if not (excess > self._slack * scale)[rows].any():
                break
            x, distances = point[movable], (excess + self._margin * scale)[rows] / lengths
            unit = max(distances.max(), 1e-300)
            room = Box((low - x) / width / unit, (high - x) / width / unit)
            tolerance = 4 * _MARGIN * (1 + scale[rows] / lengths / unit)
            z = shortest_move(g, -distances / unit, room, tolerance, self._deadline)
            x += z * unit * width
            x[np.abs(x) < ROUNDING * unit * width] = 0  # Drop the residue of terms that cancel.
            point[movable] = np.select([z <= room.lower, z >= room.upper], [low, high], x)
            point = point.clip(bounds.lower, bounds.upper)
            if (constraints.excess(point)[rows] / lengths).max() > unit / 100:
                break  # Over 1% of the excess is left, so the constraints are out of reach.
        return point

    def _search_grid(self, point: Array) -> Array:
        """Move one discrete variable by one grid step at a time, while that reduces the excess."""
        grid, columns = self._space.grid, self._space.discrete
        effect = self.constraints.a[:, columns] * grid.size
        weights = 1 / np.maximum(np.abs(effect).max(axis=1), 1e-100)
        point, index = point.copy(), grid.index(point[columns])
        for _ in range(_MAX_GRID_STEPS):
            check_in()
            excess = self.constraints.excess(point) - self._slack * self.constraints.scale(point)
            after = weights @ np.maximum(excess[:, np.newaxis] + np.hstack([-effect, effect]), 0)
            after[np.concatenate([index == 0, index == grid.last])] = np.inf
            if after.min() >= weights @ np.maximum(excess, 0) * (1 - 1e-9):
                break
            upward, column = divmod(int(after.argmin()), len(columns))
            index[column] += 1 if upward else -1
            point[columns] = grid.value(index)
        return point


def find_feasible_point(
    constraints: LinearConstraints, space: Space, seconds: float = inf
) -> Array | None:
    """Return a point, or None if none exists. Raises TimeoutError if a try outlasts `seconds`."""
    centre = space.points(space.box.at(np.full((1, space.box.dimensions), 0.5)))
    points, feasible = Repair(constraints, space, monotonic() + seconds)(centre)
    if not feasible[0] and (solution := _solve_milp(constraints, space, seconds)) is not None:
        # The solver's tolerance is wider than ours, so its solution may need a repair too.
        repair = Repair(constraints, space, monotonic() + seconds)
        points, feasible = repair(space.nearest(solution)[np.newaxis])
    return points[0] if feasible[0] else None


def _solve_milp(constraints: LinearConstraints, space: Space, seconds: float) -> Array | None:
    """Solve for offsets from the lower bounds, in grid steps or in fractions of a range."""
    from scipy import optimize  # This import takes a second, and is seldom needed.

    lower, unit = space.bounds.lower, space.bounds.width.copy()
    upper, integrality = np.ones(len(unit)), np.zeros(len(unit))
    unit[space.discrete], upper[space.discrete] = space.grid.size, space.grid.last
    integrality[space.discrete] = 1
    a, b = constraints.a * unit, -constraints.excess(lower)
    sizes = np.where(a.any(axis=1), np.abs(a).max(axis=1), 1)
    solved = optimize.milp(
        np.zeros(len(unit)),
        integrality=integrality,
        bounds=optimize.Bounds(0, upper),
        constraints=optimize.LinearConstraint(a / sizes[:, np.newaxis], ub=b / sizes),
        options={"time_limit": seconds, "node_limit": _MAX_MILP_NODES},
    )
    if solved.x is None and solved.status != _MILP_INFEASIBLE:
        raise TimeoutError
    return None if solved.x is None else lower + unit * solved.x
