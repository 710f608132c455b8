"""A problem as the engine sees it: variables, outputs and constraints, whoever evaluates it."""

from collections.abc import Sequence
from functools import cached_property
from math import inf

import numpy as np

from pso.problem.codec import PointCodec
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.linear.constraints import LinearConstraints
from pso.problem.linear.repair import Repair
from pso.problem.outputs import OutputSpec
from pso.problem.points import PointReader
from pso.problem.space import Box, Space
from pso.problem.structure import ProblemStructure
from pso.schema.views import Problem, Variable
from pso.types import Array, Mask

MAX_LISTED_NUMBERS = 2_000_000
LINEAR_TOLERANCE = 1e-9  # A given point may violate a linear constraint by this share of its scale.


class ProblemSpec:
    """The parts of a request's validated `problem`. The costly ones are built on first use."""

    def __init__(self, problem: Problem) -> None:
        self._given, self.dimensions = problem, problem.dimensions
        self.benchmark = problem.benchmark  # This is empty for a user's own problem.
        self.deterministic, self.noisy = problem.deterministic, problem.noisy
        self.linear_constraints = problem.linear_constraints
        # A benchmark's points are arrays, even if the catalogue names its variables.
        is_named = bool(problem.variables) and not problem.benchmark
        self.codec = PointCodec(problem.dimensions, problem.variables, named=is_named)
        tolerance = problem.equality_tolerance
        self.outputs = OutputSpec.of(
            problem.objectives, problem.constraints, tolerance, problem.fit
        )
        self.objectives = self.outputs.objectives
        self.no_rows = EvaluatedPoints(np.empty((0, self.dimensions)), self.outputs.stack([]))

    @cached_property
    def space(self) -> Space:
        if variables := self._given.variables:
            return Space.of(variables)
        return Space(Box.of(self._given.bounds, self.dimensions))

    @cached_property
    def variables(self) -> Sequence[Variable]:
        """A problem that has only `bounds` gets real variables named x0, x1 and so on."""
        bounds = self.space.bounds
        ranges = zip(self.codec.labels, bounds.lower.tolist(), bounds.upper.tolist(), strict=True)
        return self._given.variables or [Variable(name, "real", *ends) for name, *ends in ranges]

    @cached_property
    def reader(self) -> PointReader:
        return PointReader(self.space, self.variables)

    @cached_property
    def repair(self) -> Repair | None:
        if not (given := self.linear_constraints):
            return None
        constraints = LinearConstraints.of(given, self.codec.names, self.space.integral)
        return Repair(constraints, self.space)

    @cached_property
    def structure(self) -> ProblemStructure:
        constraints = self.repair.constraints if self.repair else None
        given = self._given.reference_point
        reference = self.outputs.sign * np.array(given) if given else None
        return ProblemStructure(self.space, self.outputs, constraints, self.noisy, reference)

    @cached_property
    def every_point(self) -> Array | None:
        """Every point that a deterministic run may evaluate, if there are few enough to list."""
        width = self.dimensions + len(self.linear_constraints)
        if not self.deterministic or self.space.size > MAX_LISTED_NUMBERS // width:
            return None
        points = self.space.every_point()
        return points[self.repair.constraints.satisfied(points)] if self.repair else points

    @cached_property
    def exhausted_at(self) -> float:
        """The number of evaluations after which every point has been tried."""
        if (self.repair or self.space.conditional.any()) and self.every_point is not None:
            return len(self.every_point)
        if self.deterministic or (self.space.size == 1 and not self.noisy):
            return self.space.size
        return inf

    def allows(self, points: Array) -> Mask:
        """Mark the points that are in bounds, on the grid and within the linear constraints."""
        allowed = self.space.contains(points)
        if self.repair:
            allowed &= ~self.repair.constraints.violated(points, LINEAR_TOLERANCE).any(axis=1)
        return allowed
