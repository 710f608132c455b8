"""A run's log, which its caller keeps: every evaluation and row of history, in order of arrival.

A run reads its log only to restart its search, or to count its rows again.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pso.problem.evaluated import EvaluatedPoints
from pso.problem.outputs import OutputSpec
from pso.run.pending import fingerprint
from pso.run.totals import RunTotals
from pso.types import Array, Indices, Mask


class LoggedRows(NamedTuple):
    """A chunk of a log. Each member has an entry per row."""

    ids: Indices  # These are negative for history.
    rows: EvaluatedPoints
    excluded: Mask
    spent: Indices  # how many evaluations had arrived by then, including the row itself
    sequences: Indices  # the row's number in the whole log, from 1

    def take(self, rows: Indices | Mask) -> "LoggedRows":
        marks = self.excluded[rows], self.spent[rows], self.sequences[rows]
        return LoggedRows(self.ids[rows], self.rows.take(rows), *marks)


class Log:
    """This base class has no rows, like the log of a benchmark."""

    def read(self, totals: RunTotals, evaluations: int, history_rows: int) -> Iterable[LoggedRows]:
        """Yield at least the first so many evaluations and rows of history, and no empty chunk."""
        return ()

    def read_trace(self) -> bytes:
        """Return the rows of the trace that the run no longer holds itself."""
        return b""


def overruled_rows(chunks: Iterable[LoggedRows], outputs: OutputSpec) -> list[int]:
    """Return the sequences of the rows of history whose points the run got other values for."""
    given, fresh = list[tuple[int, str, str]](), dict[str, str]()
    for whole in chunks:
        chunk = whole._replace(rows=outputs.without_series(whole.rows))
        history = chunk.take((chunk.ids < 0) & ~chunk.excluded)
        keys = zip(history.sequences.tolist(), row_keys(history.rows), strict=True)
        given += ((sequence, *pair) for sequence, pair in keys)
        fresh.update(row_keys(chunk.rows.take((chunk.ids >= 0) & ~chunk.excluded).valid()))
    return [sequence for sequence, point, value in given if fresh.get(point, value) != value]


def row_keys(rows: EvaluatedPoints) -> list[tuple[str, str]]:
    """Return short fingerprints of each row's point and of its observation."""

    def key(numbers: Array) -> str:
        return fingerprint(numbers + 0.0)[:16]  # Adding 0 turns −0 into 0.

    return list(zip(map(key, rows.points), map(key, rows.observations), strict=True))
