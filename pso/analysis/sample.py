"""The evaluations from which importance is estimated.

They are the first 512, and then 256 more each time that their number doubles. Early ones cover more
of the space. The choice goes by id, so a job's log and an in-process run give the same sample.
"""

from collections.abc import Iterator

import numpy as np

from pso.problem.spec import ProblemSpec
from pso.run.arrivals import EvaluatedPoints
from pso.types import Array

MAX_VARIABLES = 200
_DENSE_BITS = 9


def sampled(first: int, stop: int) -> Iterator[int]:
    """Yield the sampled numbers of this range. Ids and rows of history are numbered apart."""
    number = first
    while (number := number + -number % _stride(number)) < stop:
        yield number
        number += 1


def _stride(number: int) -> int:
    return 1 << max(number.bit_length() - _DENSE_BITS, 0)


class Sample:
    """Collects the sample of an in-process run. Each row is an observation and then its point."""

    def __init__(self, problem: ProblemSpec) -> None:
        self._problem = problem
        self._is_needed = not problem.benchmark and problem.dimensions <= MAX_VARIABLES
        self.rows: dict[int, Array] = {}  # by id

    def add(self, first: int, points: Array, observations: Array, *, history: bool = False) -> None:
        """Take the evaluations that are numbered from `first` on."""
        for number in sampled(first, first + len(observations)) if self._is_needed else ():
            row = np.append(observations[number - first], points[number - first])
            self.rows[-1 - number if history else number] = row

    def table(self) -> Array:
        width = self._problem.outputs.width + self._problem.dimensions
        return np.reshape(list(self.rows.values()), (-1, width))

    def evaluated(self) -> EvaluatedPoints:
        """Return the rows in order of id."""
        table = self.table()[np.argsort(list(self.rows))]
        observations, points = np.hsplit(table, [self._problem.outputs.width])
        return EvaluatedPoints(points, observations)
