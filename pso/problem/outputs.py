"""What an evaluator returns for a point, and how that is scored.

An *observation* is a point's objective values followed by its constraint values, as returned. Those
are its *scalars*. In a fit, the objective is the sum of squares, and the simulation comes last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import inf, nan
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pso.problem.evaluated import EvaluatedPoints
from pso.problem.measurements import Measurements
from pso.problem.scores import Scores, value_shape
from pso.types import Array, Document, Mask, Observation

_LARGEST = np.finfo(float).max
_RELATIONS = {"<=": (-inf, 0.0), ">=": (0.0, inf), "==": (0.0, 0.0)}


class Objective(NamedTuple):
    """One objective: whether to minimize or maximize it, and its name if it has one."""

    goal: str = "minimize"
    name: str | None = None


class Constraint(NamedTuple):
    """The limits on one output. Equal limits make an equality."""

    min: float = -inf
    max: float = inf
    name: str | None = None
    size: int | None = None  # With a size, the output is an array of so many numbers.


class Member(NamedTuple):
    """One thing that an evaluator returns: a number, or with a `size` an array of numbers."""

    name: str | None
    size: int | None = None

    @property
    def labels(self) -> list[str]:
        """What heads the column of each of its numbers. It is empty for one without a name."""
        return [f"{self.name}[{i}]" for i in range(self.size)] if self.size else [self.name or ""]


@dataclass(frozen=True)
class OutputSpec:
    """A problem's objectives, constraints and series, which turn observations into scores."""

    goals: Sequence[Objective] = (Objective(),)
    declared: Sequence[Constraint] = ()  # the constraints as the problem lists them
    equality_tolerance: float = 0.0
    fit: Measurements | None = None

    @classmethod
    def of(
        cls,
        objectives: Sequence[str | Document],
        constraints: Sequence[str | Document] = (),
        equality_tolerance: float = 0.0,
        fit: Sequence[Document] = (),
    ) -> Self:
        """Build from the fields of a valid problem, in which an unnamed output is one word."""
        goals = [Objective(x) if isinstance(x, str) else Objective(**x) for x in objectives]
        declared = [
            Constraint(*_RELATIONS[x]) if isinstance(x, str) else Constraint(**x)
            for x in constraints
        ]
        if fit:
            return cls([Objective()], declared, equality_tolerance, Measurements.of(fit))
        return cls(goals, declared, equality_tolerance)

    @property
    def objectives(self) -> int:
        return len(self.goals)

    @cached_property
    def limits(self) -> list[Constraint]:
        """The constraint that each constraint value belongs to."""
        return [each for each in self.declared for _ in range(each.size or 1)]

    @property
    def constraints(self) -> int:
        """The number of constraint values."""
        return len(self.limits)

    @cached_property
    def has_equality(self) -> bool:
        return any(limit.min == limit.max for limit in self.limits)

    @cached_property
    def scalars(self) -> int:
        return self.objectives + self.constraints

    @cached_property
    def width(self) -> int:
        """The number of values in an observation."""
        return self.scalars + self.simulated

    @property
    def simulated(self) -> int:
        """The number of values in a simulation."""
        return len(self.fit.observed) if self.fit else 0

    @cached_property
    def series(self) -> list[Member]:
        return [Member(*each) for each in self.fit.sizes.items()] if self.fit else []

    @cached_property
    def constraint_members(self) -> list[Member]:
        return [Member(each.name, each.size) for each in self.declared]

    @cached_property
    def members(self) -> list[Member]:
        """What an evaluator returns: the objectives or the series, and then the constraints."""
        return (self.series or [Member(each.name) for each in self.goals]) + self.constraint_members

    @property
    def leading(self) -> int:
        """The number of members before the constraints."""
        return len(self.series) or self.objectives

    @cached_property
    def names(self) -> list[str] | None:
        """The name of each member, if all of them have one."""
        names = [member.name for member in self.members if member.name]
        return names if len(names) == len(self.members) else None

    @cached_property
    def labels(self) -> list[str]:
        """What heads the column of each scalar: its name, or else its place."""
        values = ["value"] if self.objectives == 1 else [f"value{i}" for i in range(self.scalars)]
        objectives = [each.name or values[i] for i, each in enumerate(self.goals)]
        limits = (label for member in self.constraint_members for label in member.labels)
        return objectives + [label or f"constraint{i}" for i, label in enumerate(limits)]

    @property
    def captions(self) -> list[str]:
        """What people are shown for each scalar."""
        return ["sum of squares", *self.labels[1:]] if self.fit else self.labels

    @cached_property
    def columns(self) -> list[str]:
        """What heads the column of each value in an observation."""
        return self.labels + [label for member in self.series for label in member.labels]

    @cached_property
    def returned(self) -> list[int]:
        """The places in an observation that an evaluator has to fill."""
        if not self.fit:
            return list(range(self.width))
        return [*(self.scalars + self.fit.used).tolist(), *range(1, self.scalars)]

    def by_name(self, scalars: Sequence[Any]) -> Document | None:
        """Return the `outputs` of a row or a result. In a fit, these are only the constraints."""
        members = self.members[len(self.series) :]
        if not (self.names and members):
            return None
        numbers = iter(scalars[bool(self.fit) :])
        return {
            str(name): list(islice(numbers, size)) if size else next(numbers)
            for name, size in members
        }

    def observation(self, numbers: list[float]) -> Observation:
        """Turn the numbers of all members, in their order, into an observation."""
        if not self.fit:
            return numbers if len(numbers) > 1 else numbers[0]
        simulation, constraints = numbers[: self.simulated], numbers[self.simulated :]
        return [self.fit.sum_of_squares(np.array(simulation)), *constraints, *simulation]

    @property
    def has_arrays(self) -> bool:
        return any(member.size for member in self.members)

    @property
    def invalid(self) -> Observation:
        return nan if self.width == 1 else [nan] * self.width

    def is_valid(self, observation: ArrayLike) -> bool:
        return bool(np.isfinite(np.atleast_1d(observation)[: self.scalars]).all())

    def are_same(self, first: Observation, second: Observation) -> bool:
        """Compare two observations. All invalid ones count as the same."""
        is_either_valid = self.is_valid(first) or self.is_valid(second)
        return not is_either_valid or np.array_equal(first, second, equal_nan=True)

    def without_series(self, rows: EvaluatedPoints) -> EvaluatedPoints:
        """Keep only the scalars of each observation."""
        if not self.fit:
            return rows
        scalars = rows.observations[:, : self.scalars].copy()
        return replace(rows, observations=scalars.reshape(value_shape(*scalars.shape)))

    @cached_property
    def sign(self) -> Array:
        """The factor that turns the user's values into values to minimize, and back."""
        return np.array([-1.0 if each.goal == "maximize" else 1.0 for each in self.goals]).squeeze()

    def stack(self, observations: Sequence[Observation]) -> Array:
        """Make a table of observations. Those of a fit may lack the simulation."""
        if self.width == 1:
            return np.fromiter(observations, float, len(observations))
        if not self.fit:
            return np.array(observations, float).reshape(len(observations), self.width)
        table = np.full((len(observations), self.width), nan)
        for row, numbers in zip(table, map(np.atleast_1d, observations), strict=True):
            row[: len(numbers)] = numbers
        return table

    def values(self, observations: Array) -> Array:
        if observations.ndim == 1 or not (self.limits or self.fit):
            return observations
        return observations[:, 0] if self.objectives == 1 else observations[:, : self.objectives]

    def score(self, observations: Array) -> Scores:
        if not (self.limits or self.fit):
            return Scores.of(self.sign * observations if self._maximizes else observations.copy())
        values = self.sign * self.values(observations)
        if self.limits:
            constraints = observations[:, self.objectives : self.scalars]
            scores = Scores.of(values, self._violation(constraints), constraints)
        else:
            scores = Scores.of(values)
        if self.fit and observations.ndim > 1:
            scores.simulated = observations[:, self.scalars :]
        return scores

    def observations(self, scores: Scores) -> Array:
        """Return the observations of valid points from their scores. This undoes `score`."""
        values = self.sign * scores.value
        others = [each for each in (scores.constraints, scores.simulated) if each is not None]
        return np.column_stack([values, *others]) if others else values

    def excess(self, constraints: Array) -> Array:
        """Return how far each constraint value is past its limits, or a negative slack."""
        low, high = self._ends
        with np.errstate(over="ignore", invalid="ignore"):
            excess: Array = np.maximum(constraints - high, low - constraints)
        excess -= self.equality_tolerance * (low == high)
        return excess

    def inequalities(self, constraints: Array) -> Array:
        """Return a smooth form of `excess`, which has a column for each limit of a constraint."""
        (low, high), (upper, lower) = self._ends, self._sides
        above, below = constraints[:, upper] - high[upper], low[lower] - constraints[:, lower]
        tolerances = self.equality_tolerance * (low == high)
        return np.hstack([above - tolerances[upper], below - tolerances[lower]])

    @cached_property
    def max_margins(self) -> Array:
        """How far inside each of the `inequalities` a point can be, given its other limit."""
        low, high = self._ends
        margins = np.where(low == high, self.equality_tolerance, high / 2 - low / 2)
        return np.concatenate([margins[side] for side in self._sides])

    @cached_property
    def _maximizes(self) -> bool:
        return bool((self.sign < 0).any())

    @cached_property
    def _ends(self) -> Array:
        return np.array([[each.min for each in self.limits], [each.max for each in self.limits]])

    @cached_property
    def _sides(self) -> tuple[Mask, Mask]:
        """Marks the constraints that have an upper limit, and those that have a lower one."""
        low, high = self._ends
        return high < inf, low > -inf

    def _violation(self, constraints: Array) -> Array:
        """Sum each point's excesses. The sum is NaN if a constraint value is not finite."""
        with np.errstate(over="ignore"):
            total = np.minimum(np.maximum(self.excess(constraints), 0).sum(axis=1), _LARGEST)
        return np.where(np.isfinite(constraints).all(axis=1), total + 0.0, nan)
