"""What an evaluator gives for a point, and how that is scored.

A *reading* is a point's objective values followed by its constraint values, as they were given.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np

from pso.benchmarks.catalogue import BENCHMARKS
from pso.evaluation import Scores, value_shape
from pso.types import Array, Document, Reading

_LARGEST = np.finfo(float).max


@dataclass(frozen=True)
class Outputs:
    senses: Sequence[str] = ("minimize",)
    relations: Sequence[str] = ()  # of each constraint value to 0
    equality_tolerance: float = 0.0

    @classmethod
    def of(cls, problem: Document) -> "Outputs":
        if "benchmark" in problem:
            benchmark = BENCHMARKS[problem["benchmark"]]
            return cls(["minimize"] * benchmark.objectives, ["<="] * benchmark.constraints)
        relations, tolerance = problem.get("constraints", ()), problem.get("equality_tolerance", 0)
        return cls(problem["objectives"], relations, tolerance)

    @property
    def objectives(self) -> int:
        return len(self.senses)

    @property
    def constraints(self) -> int:
        return len(self.relations)

    @property
    def width(self) -> int:
        """The numbers in a reading."""
        return self.objectives + self.constraints

    @property
    def invalid(self) -> Reading:
        return nan if self.width == 1 else [nan] * self.width

    @cached_property
    def sign(self) -> Array:
        """Turns the user's values into ones to minimize, and back."""
        return np.where(np.equal(self.senses, "maximize"), -1.0, 1.0).squeeze()

    def stack(self, readings: Sequence[Reading]) -> Array:
        return np.array(readings, float).reshape(value_shape(len(readings), self.width))

    def values(self, readings: Array) -> Array:
        if not self.relations:
            return readings
        return readings[:, 0] if self.objectives == 1 else readings[:, : self.objectives]

    def score(self, readings: Array) -> Scores:
        if not self.relations:
            return Scores.of(self.sign * readings if "maximize" in self.senses else readings.copy())
        values, constraints = self.sign * self.values(readings), readings[:, self.objectives :]
        return Scores.of(values, self._violation(constraints), constraints)

    def excess(self, constraints: Array) -> Array:
        """How far each value is past its limit; below 0 if it has room."""
        relations = np.array(self.relations)
        signed = np.where(relations == ">=", -constraints, constraints)
        return np.where(relations == "==", np.abs(signed) - self.equality_tolerance, signed)

    def inequalities(self, constraints: Array) -> Array:
        """As `excess`, but smooth: an equality has a column for each of its sides."""
        relations = np.array(self.relations)
        sides = constraints[:, relations != ">="], -constraints[:, relations != "<="]
        kinds = np.concatenate([relations[relations != ">="], relations[relations != "<="]])
        return np.hstack(sides) - np.where(kinds == "==", self.equality_tolerance, 0.0)

    def _violation(self, constraints: Array) -> Array:
        """NaN for a point with a constraint value that is not finite."""
        with np.errstate(over="ignore"):
            total = np.minimum(np.maximum(self.excess(constraints), 0).sum(axis=1), _LARGEST)
        return np.where(np.isfinite(constraints).all(axis=1), total + 0.0, nan)
