"""The structure of a problem, for algorithms that use more than its box and a ranking."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pso.problem.linear.constraints import LinearConstraints
from pso.problem.linear.interior import Interior
from pso.problem.outputs import OutputSpec
from pso.problem.scores import Scores
from pso.problem.space import Box, Space
from pso.types import Array, Indices, Mask, Random

MIN_FINE_VALUES = 100  # An ordered variable with this many values is searched like a real one.


@dataclass(frozen=True, eq=False)
class ProblemStructure:
    """What an algorithm may know of a problem: variable types, constraints, noise and guesses."""

    space: Space
    outputs: OutputSpec
    linear_constraints: LinearConstraints | None = None
    noisy: bool = False
    reference: Array | None = None  # the user's reference point for a front, as values to minimize
    guesses: Array = field(default_factory=lambda: np.empty((0, 0)))  # the initial positions
    _region: Box | None = None
    _shared: dict[str, Interior | None] = field(default_factory=dict)  # a cache shared by copies

    @property
    def region(self) -> Box:
        """The part of the box that is sampled, and whose widths are the unit of a step."""
        return self._region or self.space.box

    @property
    def is_narrowed(self) -> bool:
        return self._region is not None

    def within(self, region: Box) -> "ProblemStructure":
        narrowed = copy(self)  # Unlike `replace`, this keeps the cached properties.
        object.__setattr__(narrowed, "_region", replace(region, periodic=self.space.box.periodic))
        return narrowed

    @cached_property
    def extremes(self) -> Array:
        """The lowest and the highest position. The box reaches half a grid step beyond them."""
        box = self.space.box
        ends = np.array([box.lower, box.upper])
        on_grid = self.space.coordinates(self.space.unconditional_points(ends))
        return np.where(self.space.grid_spacing(box.upper) > 0, on_grid, ends)

    @cached_property
    def reals(self) -> Indices:
        """The indices of a position's continuous coordinates."""
        return np.flatnonzero(self.space.grid_spacing(self.space.box.upper) == 0)

    @cached_property
    def fine(self) -> Indices:
        """The indices of the continuous coordinates, and of the ordered ones with many values."""
        box = self.space.box
        is_fine = MIN_FINE_VALUES * self.space.grid_spacing(box.upper) <= box.width
        return np.flatnonzero(is_fine & ~self.is_switch)

    @property
    def discrete(self) -> int:
        return self.space.box.dimensions - len(self.reals)

    @cached_property
    def discreteness(self) -> float:
        """From 0 if every variable is continuous or finely stepped, to 1 if a third are not."""
        box = self.space.box
        is_coarse = MIN_FINE_VALUES * self.space.grid_spacing(self.extremes[0]) >= box.width
        return min(3 * float(is_coarse.mean()), 1.0)

    @cached_property
    def unordered(self) -> Mask:
        """Marks the coordinates whose order means nothing."""
        return self.space.unordered[self.space.free]

    @cached_property
    def is_switch(self) -> Mask:
        """Marks the coordinates that select among alternatives: unordered ones, and parents."""
        return self.unordered | self.space.parents[self.space.free]

    def active(self, positions: Array) -> Mask:
        """Mark the coordinates whose conditions hold."""
        if not self.space.conditional.any():
            return np.ones(positions.shape, bool)
        return self.space.active(self.space.points(positions))[:, self.space.free]

    @cached_property
    def inequalities(self) -> int:
        """The number of evaluated and linear constraints, counting each limit as one."""
        own = len(self.outputs.max_margins)
        return own + (len(self.linear_constraints.b) if self.linear_constraints else 0)

    def snapped(self, positions: Array) -> Array:
        """Wrap periodic coordinates, round discrete ones, and move inactive ones to the middle."""
        positions = self.space.box.wrapped(positions)
        if not (self.discrete or self.space.conditional.any()):
            return positions
        exact = self.space.positions(self.space.points(positions))
        exact[:, self.reals] = np.where(self.active(positions), positions, exact)[:, self.reals]
        return exact

    def allows(self, positions: Array) -> Mask:
        """Mark the positions that meet the linear constraints, or need only a negligible repair."""
        if not (constraints := self.linear_constraints):
            return np.ones(len(positions), bool)
        violated = constraints.violated(self.space.points(positions), 1e3 * constraints.rounding)
        allowed: Mask = ~np.logical_or.reduce(violated, axis=1)
        return allowed

    def inside(self, positions: Array, rng: Random) -> Array:
        """Redraw the samples that violate a linear constraint from inside the feasible set.

        The run would otherwise project them, which puts them all on its faces.
        """
        if not self.linear_constraints or self.allows(positions).all():
            return positions
        if "interior" not in self._shared:
            self._shared["interior"] = Interior.of(self.linear_constraints, self.space)
        interior = self._shared["interior"]
        return interior.fill(positions, rng) if interior else positions

    def towards(self, origins: Array, targets: Array) -> Array:
        """Go from each origin towards its target, as far as the linear constraints allow."""
        if not (constraints := self.linear_constraints):
            return self.snapped(targets)
        space = self.space
        starts, ends = space.points(origins), space.unconditional_points(targets)
        points = space.nearest(constraints.furthest(starts, ends, space.bounds))
        # Rounding to the grid may have violated a constraint.
        is_feasible = constraints.satisfied(points)[:, np.newaxis]
        return np.where(
            is_feasible & (points != starts).any(axis=1, keepdims=True),
            space.positions(points),
            origins,
        )

    def objective_and_constraints(self, scores: Scores) -> Array:
        """Return a row per point: its values, then its evaluated constraints in the form g ≤ 0."""
        if scores.constraints is None:
            return scores.value.reshape(len(scores.value), self.outputs.objectives)
        sides = self.outputs.inequalities(scores.constraints)
        return np.ascontiguousarray(np.column_stack([scores.value, sides]))
