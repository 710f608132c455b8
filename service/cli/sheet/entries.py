"""Reads the rows of a filled-in table of `ask`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso.problem.spec import ProblemSpec
from pso.types import Array
from service.cli.sheet.layout import Layout
from service.cli.table.body import UNFINISHED
from service.cli.table.header import ID_COLUMN, Wanted
from service.cli.table.history import Table
from service.cli.table.numbers import NumberReader, last_place
from service.cli.table.rows import Row, TableError
from service.schemas.written_numbers import is_number

# R writes NA for an empty cell.
_NOT_YET = {
    "",
    "na",
    "tbd",
    "todo",
    "to do",
    "in progress",
    "not yet",
    "not measured",
    *UNFINISHED,
} - {"pruned", "abandoned"}


@dataclass(frozen=True, eq=False)
class Entry:
    """One row of the table."""

    row: int
    id: int | None
    numbers: Array  # the variables and then the outputs, as `Layout` gives them
    places: Array  # what the last digit of each number counts, or 0 for a choice
    outputs: list[float | None]
    word: str  # what the row has in place of an output
    info: Any

    @property
    def is_discarded(self) -> bool:
        return self.word.casefold().startswith("discard")


class Sheet(Table):
    """A table whose rows may have ids, and may still be waiting for their outputs."""

    def __init__(self, text: str, problem: ProblemSpec) -> None:
        super().__init__(text, problem, [ID_COLUMN])
        self.has_ids = ID_COLUMN in self._header.columns
        self.layout = Layout(problem)
        self.entries: list[Entry] = []
        self.waiting: list[Entry] = []  # the rows that still lack an output
        for row in self._body.rows:
            self._add(row)

    def _needed_places(self) -> Sequence[int]:
        return self._problem.outputs.returned

    def _awaited_columns(self) -> list[int]:
        return [self._header.columns[each] for each in self._outputs]

    def _add(self, row: Row) -> None:
        cells = {each.name: self._cell(row, each) for each in self._outputs}
        empty = [name for name, cell in cells.items() if _is_empty(cell)]
        words = [cell for cell in cells.values() if not (_is_empty(cell) or is_number(cell))]
        words += ["failed"] * (row.number in self._body.failed)
        if words or not empty:
            self.entries.append(self._entry(row, next(iter(words), "")))
            return
        with suppress(TableError):  # The row may be a heading, such as `Week 3`.
            self.waiting.append(self._entry(row, ""))
        if any(cells.values()):
            self.notes.append(f"Row {row.number} is not told until it has {empty[0]!r}.")

    def _entry(self, row: Row, word: str) -> Entry:
        point, outputs = self._point(row), self._values(row)
        numbers = self.layout.numbers(point, outputs)
        shown = [None if v.choices else point.get(v.name) for v in self._variables] + outputs
        places = [
            last_place(self._cell(row, each), number) if isinstance(number, float) else 0
            for each, number in zip(self._inputs + self._columns, shown, strict=True)
        ]
        id = self._read(row, ID_COLUMN, _id) if self.has_ids else None
        entry = Entry(
            row.number, id, numbers, np.array(places), outputs, word, self._info(row.cells)
        )
        for wanted, number in zip(self._inputs, numbers, strict=False):
            if not (np.isfinite(number) or entry.is_discarded):
                cell = self._cell(row, wanted)
                raise TableError(f"Row {row.number}: {cell!r} is no value of {wanted.name!r}.")
        return entry

    def _cell(self, row: Row, wanted: Wanted) -> str:
        column = self._header.columns.get(wanted)
        return "" if column is None else row.cell(column).strip()


def _is_empty(cell: str) -> bool:
    """A dash, a question mark or a word such as `pending` only keeps the place of a value."""
    return cell.casefold() in _NOT_YET or not any(map(str.isalnum, cell))


def _id(cell: str, numbers: NumberReader) -> int | None:
    if _is_empty(cell.strip()):
        return None
    if (number := numbers.read(cell)) is None or not number.is_integer() or number < 0:
        raise TableError(f"{cell!r} is not an id. Leave it empty in a row of your own")
    return int(number)
