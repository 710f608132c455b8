"""The log of an in-process run: the rows that it keeps for analysis, corrections and restarts."""

from collections.abc import Iterable, Iterator

import numpy as np

from pso.analysis.sample import MAX_VARIABLES, next_sampled, sampled
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import value_shape
from pso.problem.spec import ProblemSpec
from pso.run.log import Log, LoggedRows
from pso.run.totals import RunTotals
from pso.types import Array, Indices, Mask, Observation

MAX_KEPT_NUMBERS = 2_000_000


def max_kept_rows(problem: ProblemSpec) -> int:
    """Return the number of evaluations up to which a run keeps them all."""
    width = problem.outputs.width + problem.dimensions
    return 0 if problem.benchmark else MAX_KEPT_NUMBERS // width


class KeptRows(Log):
    """Keeps every row up to a limit, and beyond it the sample for importance."""

    def __init__(self, problem: ProblemSpec) -> None:
        self._outputs, self._width = problem.outputs, problem.outputs.width + problem.dimensions
        self.room = max_kept_rows(problem)
        self._needs_sample = not problem.benchmark and problem.dimensions <= MAX_VARIABLES
        # A row of the table has the observation and then the point. Both arrays have spare rows.
        self._ids, self._table, self._count = np.empty(0, np.intp), np.empty((0, self._width)), 0
        self.excluded: set[int] = set()
        self.trace = b""  # the rows from before the run was loaded

    @property
    def ids(self) -> Indices:
        """The ids of the kept rows, in order of arrival."""
        return self._ids[: self._count]

    @property
    def table(self) -> Array:
        return self._table[: self._count]

    def add(self, first: int, points: Array, observations: Array, *, history: bool = False) -> None:
        """Take the evaluations that are numbered from `first` on."""
        if (stop := first + len(observations)) <= self.room:
            numbers = np.arange(first, stop)
        elif self._needs_sample and next_sampled(first) < stop:
            numbers = np.array([*sampled(first, stop)])
            points, observations = points[numbers - first], observations[numbers - first]
        else:
            return
        values = observations.reshape(len(numbers), self._outputs.width)
        table = np.concatenate([values, points[: len(numbers)]], axis=1)
        self.extend(-1 - numbers if history else numbers, table)

    def extend(self, ids: Indices, table: Array) -> None:
        start, stop = self._count, self._count + len(ids)
        if stop > len(self._ids):
            more_ids, more_rows = np.empty(2 * stop, np.intp), np.empty((2 * stop, self._width))
            more_ids[:start], more_rows[:start] = self.ids, self.table
            self._table, self._ids = more_rows, more_ids
        self._ids[start:stop], self._table[start:stop], self._count = ids, table, stop

    def keep_best(self, totals: RunTotals) -> None:
        """Add the incumbent's rows, which a sample may lack."""
        best, known = totals.incumbent, [row for row, i in enumerate(totals.ids) if i is not None]
        table = np.column_stack([self._outputs.observations(best.scores), best.points])
        ids, firsts = np.unique([totals.ids[row] for row in known], return_index=True)
        is_new = ~np.isin(ids, self.ids)
        self.extend(ids[is_new], table[known][firsts[is_new]])

    def correct(self, point_id: int, observation: Observation) -> None:
        self.table[self.ids == point_id, : self._outputs.width] = observation

    def read(self, totals: RunTotals, evaluations: int, history_rows: int) -> Iterator[LoggedRows]:
        self.keep_best(totals)
        if not len(ids := self.ids.copy()):
            return
        spent = np.cumsum(ids >= 0, dtype=np.intp)
        if spent[-1] < evaluations:  # Some rows are lost, so the ids are the better measure.
            spent = np.maximum.accumulate(ids.clip(-1) + 1)
        is_excluded, places = np.isin(ids, list(self.excluded)), np.arange(len(ids))
        yield LoggedRows(ids, self.evaluated(places), is_excluded, spent, places + 1)

    def read_trace(self) -> bytes:
        return self.trace

    def evaluated(self, rows: Indices | Mask) -> EvaluatedPoints:
        """Return a copy of some rows, given by their places."""
        observations, points = np.hsplit(self.table[rows], [self._outputs.width])
        return EvaluatedPoints(points, observations.reshape(value_shape(*observations.shape)))

    def sample(self, overruled: Iterable[int], also: Iterable[int | None] = ()) -> EvaluatedPoints:
        """Return the scalars of the sampled rows and `also` of these ids, in order of id.

        `overruled` holds sequences.
        """
        kept = self.ids
        given = [-1 - number for number in sampled(0, -int(kept.min(initial=0)))]
        ids = {*given, *sampled(0, int(kept.max(initial=0)) + 1)} if self._needs_sample else set()
        ids -= self.excluded | {kept[sequence - 1] for sequence in overruled}
        (rows,) = np.isin(kept, [*ids, *(i for i in also if i is not None)]).nonzero()
        return self._outputs.without_series(self.evaluated(rows[kept[rows].argsort()]))
