"""The log of an in-process run: the rows that it keeps for analysis, corrections and restarts."""

from collections.abc import Iterable, Iterator

import numpy as np

from pso.analysis.sample import MAX_VARIABLES, sampled
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import value_shape
from pso.problem.spec import ProblemSpec
from pso.run.log import Log, LoggedRows
from pso.run.totals import RunTotals
from pso.types import Array, Observation

MAX_KEPT_NUMBERS = 2_000_000


class KeptRows(Log):
    """Keeps the sample for importance, or with `keeps_all` every row up to a limit."""

    def __init__(self, problem: ProblemSpec, keeps_all: bool) -> None:
        self._outputs, self._width = problem.outputs, problem.outputs.width + problem.dimensions
        self._room = MAX_KEPT_NUMBERS // self._width if keeps_all else 0
        self._needs_sample = not problem.benchmark and problem.dimensions <= MAX_VARIABLES
        self.rows: dict[int, Array] = {}  # Each id has its observation and then its point.
        self.excluded: set[int] = set()
        self.trace = b""  # the rows from before the run was loaded

    def add(self, first: int, points: Array, observations: Array, *, history: bool = False) -> None:
        """Take the evaluations that are numbered from `first` on."""
        stop = first + len(observations)
        numbers: Iterable[int] = range(first, stop)
        if len(self.rows) + len(observations) > self._room:
            numbers = sampled(first, stop) if self._needs_sample else ()
        for number in numbers:
            row = np.append(observations[number - first], points[number - first])
            self.rows[-1 - number if history else number] = row

    def keep_best(self, totals: RunTotals) -> None:
        """Add the incumbent's rows, which a sample may lack."""
        best = totals.incumbent
        rows = np.column_stack([self._outputs.observations(best.scores), best.points])
        for point_id, row in zip(totals.ids, rows, strict=False):
            if point_id is not None:
                self.rows.setdefault(point_id, row)

    def correct(self, point_id: int, observation: Observation) -> None:
        self.rows[point_id][: self._outputs.width] = observation

    def read(self, totals: RunTotals, evaluations: int, history_rows: int) -> Iterator[LoggedRows]:
        self.keep_best(totals)
        if not self.rows:
            return
        ids = np.array(list(self.rows))
        spent = np.cumsum(ids >= 0, dtype=np.intp)
        if spent[-1] < evaluations:  # Some rows are lost, so the ids are the better measure.
            spent = np.maximum.accumulate(ids.clip(-1) + 1)
        is_excluded, sequences = np.isin(ids, list(self.excluded)), np.arange(len(ids)) + 1
        yield LoggedRows(ids, self.evaluated(self.rows), is_excluded, spent, sequences)

    def read_trace(self) -> bytes:
        return self.trace

    def table(self, ids: Iterable[int]) -> Array:
        return np.reshape([self.rows[i] for i in ids], (-1, self._width))

    def evaluated(self, ids: Iterable[int]) -> EvaluatedPoints:
        observations, points = np.hsplit(self.table(ids), [self._outputs.width])
        return EvaluatedPoints(points, observations.reshape(value_shape(*observations.shape)))

    def sample(self, overruled: Iterable[int], also: Iterable[int | None] = ()) -> EvaluatedPoints:
        """Return the scalars of the sampled rows and `also` of these ids, in order.

        `overruled` holds sequences.
        """
        given = [-1 - number for number in sampled(0, -min(self.rows, default=0))]
        ids = {*given, *sampled(0, max(self.rows, default=0) + 1)} if self._needs_sample else set()
        in_order = list(self.rows)
        ids -= self.excluded | {in_order[sequence - 1] for sequence in overruled}
        rows = self.evaluated(sorted(self.rows.keys() & {*ids, *also}))
        return self._outputs.without_series(rows)
