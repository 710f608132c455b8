"""What an evaluator returns for a point, and how that is scored.

An *observation* is a point's objective values followed by its constraint values, as returned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np

from pso.problem.scores import Scores, value_shape
from pso.types import Array, Mask, Observation

_LARGEST = np.finfo(float).max


@dataclass(frozen=True)
class OutputSpec:
    senses: Sequence[str] = ("minimize",)
    relations: Sequence[str] = ()  # how each constraint value must compare with 0
    equality_tolerance: float = 0.0

    @property
    def objectives(self) -> int:
        return len(self.senses)

    @property
    def constraints(self) -> int:
        return len(self.relations)

    @property
    def width(self) -> int:
        """The number of values in an observation."""
        return self.objectives + self.constraints

    @property
    def invalid(self) -> Observation:
        return nan if self.width == 1 else [nan] * self.width

    @cached_property
    def sign(self) -> Array:
        """The factor that turns the user's values into values to minimize, and back."""
        return np.where(np.equal(self.senses, "maximize"), -1.0, 1.0).squeeze()

    def stack(self, observations: Sequence[Observation]) -> Array:
        return np.array(observations, float).reshape(value_shape(len(observations), self.width))

    def values(self, observations: Array) -> Array:
        if not self.relations:
            return observations
        return observations[:, 0] if self.objectives == 1 else observations[:, : self.objectives]

    def score(self, observations: Array) -> Scores:
        if not self.relations:
            is_flipped = "maximize" in self.senses
            return Scores.of(self.sign * observations if is_flipped else observations.copy())
        values = self.sign * self.values(observations)
        constraints = observations[:, self.objectives :]
        return Scores.of(values, self._violation(constraints), constraints)

    def excess(self, constraints: Array) -> Array:
        """Return how far each constraint value is past its limit, or a negative slack."""
        relations = np.array(self.relations)
        signed = np.where(relations == ">=", -constraints, constraints)
        return np.where(relations == "==", np.abs(signed) - self.equality_tolerance, signed)

    def inequalities(self, constraints: Array) -> Array:
        """Return a smooth form of `excess`, in which an equality has a column for each side."""
        upper, lower = self._sides
        tolerances = np.where(self.max_margins < np.inf, self.max_margins, 0.0)
        return np.hstack([constraints[:, upper], -constraints[:, lower]]) - tolerances

    @cached_property
    def max_margins(self) -> Array:
        """How far inside each of the `inequalities` a point can be. Only equalities limit it."""
        is_equality = np.array(self.relations, str) == "=="
        margins = np.where(is_equality, self.equality_tolerance, np.inf)
        return np.concatenate([margins[side] for side in self._sides])

    @cached_property
    def _sides(self) -> tuple[Mask, Mask]:
        """Marks the constraints that have an upper limit, and those that have a lower one."""
        relations = np.array(self.relations, str)
        return relations != ">=", relations != "<="

    def _violation(self, constraints: Array) -> Array:
        """Sum each point's excesses. The sum is NaN if a constraint value is not finite."""
        with np.errstate(over="ignore"):
            total = np.minimum(np.maximum(self.excess(constraints), 0).sum(axis=1), _LARGEST)
        return np.where(np.isfinite(constraints).all(axis=1), total + 0.0, nan)
