"""What an evaluator returns for a point, and how that is scored.

An *observation* is a point's objective values followed by its constraint values, as returned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan
from typing import NamedTuple, Self

import numpy as np

from pso.problem.scores import Scores, value_shape
from pso.types import Array, Document, Mask, Observation

_LARGEST = np.finfo(float).max
_RELATIONS = {"<=": (-inf, 0.0), ">=": (0.0, inf), "==": (0.0, 0.0)}


def are_same(first: Observation, second: Observation) -> bool:
    """Compare two observations of one problem. All invalid ones count as the same."""
    return first == second or not (np.isfinite(first).all() or np.isfinite(second).all())


class Objective(NamedTuple):
    """One objective: whether to minimize or maximize it, and its name if it has one."""

    goal: str = "minimize"
    name: str | None = None


class Constraint(NamedTuple):
    """The limits on one output. Equal limits make an equality."""

    min: float = -inf
    max: float = inf
    name: str | None = None


@dataclass(frozen=True)
class OutputSpec:
    """A problem's objectives and constraints, which turn observations into scores."""

    goals: Sequence[Objective] = (Objective(),)
    limits: Sequence[Constraint] = ()
    equality_tolerance: float = 0.0

    @classmethod
    def of(
        cls,
        objectives: Sequence[str | Document],
        constraints: Sequence[str | Document] = (),
        equality_tolerance: float = 0.0,
    ) -> Self:
        """Build from the fields of a valid problem, in which an unnamed output is one word."""
        goals = [Objective(x) if isinstance(x, str) else Objective(**x) for x in objectives]
        limits = [
            Constraint(*_RELATIONS[x]) if isinstance(x, str) else Constraint(**x)
            for x in constraints
        ]
        return cls(goals, limits, equality_tolerance)

    @property
    def objectives(self) -> int:
        return len(self.goals)

    @property
    def constraints(self) -> int:
        return len(self.limits)

    @cached_property
    def has_equality(self) -> bool:
        return any(limit.min == limit.max for limit in self.limits)

    @property
    def width(self) -> int:
        """The number of values in an observation."""
        return self.objectives + self.constraints

    @cached_property
    def names(self) -> list[str] | None:
        """The name of each value in an observation, if all of them have one."""
        given = [each.name for each in self.goals] + [each.name for each in self.limits]
        names = [name for name in given if name]
        return names if len(names) == self.width else None

    @cached_property
    def labels(self) -> list[str]:
        """What heads the column of each value in an observation: its name, or else its place."""
        values = ["value"] if self.objectives == 1 else [f"value{i}" for i in range(self.width)]
        objectives = [each.name or values[i] for i, each in enumerate(self.goals)]
        return objectives + [each.name or f"constraint{i}" for i, each in enumerate(self.limits)]

    @property
    def invalid(self) -> Observation:
        return nan if self.width == 1 else [nan] * self.width

    @cached_property
    def sign(self) -> Array:
        """The factor that turns the user's values into values to minimize, and back."""
        return np.array([-1.0 if each.goal == "maximize" else 1.0 for each in self.goals]).squeeze()

    def stack(self, observations: Sequence[Observation]) -> Array:
        return np.array(observations, float).reshape(value_shape(len(observations), self.width))

    def values(self, observations: Array) -> Array:
        if not self.limits:
            return observations
        return observations[:, 0] if self.objectives == 1 else observations[:, : self.objectives]

    def score(self, observations: Array) -> Scores:
        if not self.limits:
            return Scores.of(self.sign * observations if self._maximizes else observations.copy())
        values = self.sign * self.values(observations)
        constraints = observations[:, self.objectives :]
        return Scores.of(values, self._violation(constraints), constraints)

    def observations(self, scores: Scores) -> Array:
        """Return the observations of valid points from their scores. This undoes `score`."""
        values = self.sign * scores.value
        return (
            values if scores.constraints is None else np.column_stack([values, scores.constraints])
        )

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
