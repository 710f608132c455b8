"""The rows that an in-process run keeps, for importance and for a restart of its search."""

from collections.abc import Iterable

import numpy as np

from pso.analysis.sample import MAX_VARIABLES, sampled
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import value_shape
from pso.problem.spec import ProblemSpec
from pso.types import Array

MAX_KEPT_NUMBERS = 2_000_000


class KeptRows:
    """Keeps the sample for importance, or with `keeps_all` every row up to a limit."""

    def __init__(self, problem: ProblemSpec, keeps_all: bool) -> None:
        self._outputs, self._width = (
            problem.outputs.width,
            problem.outputs.width + problem.dimensions,
        )
        self._room = MAX_KEPT_NUMBERS // self._width if keeps_all else 0
        self._needs_sample = not problem.benchmark and problem.dimensions <= MAX_VARIABLES
        self.rows: dict[int, Array] = {}  # Each id has its observation and then its point.

    def add(self, first: int, points: Array, observations: Array, *, history: bool = False) -> None:
        """Take the evaluations that are numbered from `first` on."""
        stop = first + len(observations)
        numbers: Iterable[int] = range(first, stop)
        if len(self.rows) + len(observations) > self._room:
            numbers = sampled(first, stop) if self._needs_sample else ()
        for number in numbers:
            row = np.append(observations[number - first], points[number - first])
            self.rows[-1 - number if history else number] = row

    def table(self, ids: Iterable[int]) -> Array:
        return np.reshape([self.rows[i] for i in ids], (-1, self._width))

    def evaluated(self, ids: Iterable[int]) -> EvaluatedPoints:
        observations, points = np.hsplit(self.table(ids), [self._outputs])
        return EvaluatedPoints(points, observations.reshape(value_shape(*observations.shape)))

    def sample(self) -> EvaluatedPoints:
        """Return the sampled rows in order of id."""
        given = [-1 - number for number in sampled(0, -min(self.rows, default=0))]
        ids = {*given, *sampled(0, max(self.rows, default=0) + 1)} if self._needs_sample else ()
        return self.evaluated(sorted(i for i in ids if i in self.rows))
