"""Finds the rows of a table that are evaluations, and refuses any whose cells are misplaced."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from pso.request.history import MAX_ROWS, VOID_MARKS
from pso.schema.messages import short_list
from service.cli.table.header import ID_COLUMN, Header
from service.cli.table.rows import BOOLEANS, Row, TableError, rows_of
from service.cli.table.summaries import summary_rows
from service.schemas.written_numbers import is_number

_DATA = re.compile(r"^\s*[-+.]?\d|[,;\t|]\s*[-+.]?\d")  # a row of numbers with another delimiter
# Tuning libraries write the state of each trial in such a column.
_STATE_COLUMNS = "state", "status", "trial_status"
UNFINISHED = {"pruned", "running", "waiting", "pending", "paused", "early_stopped", "abandoned"}
_FAILED = {"fail", "failed", "error", "errored", "crashed"}
_EXCLUDING_COLUMNS = {prefix + name for prefix in ("", "evaluation.") for name in VOID_MARKS}


class Body(NamedTuple):
    rows: list[Row]
    failed: set[int]  # the numbers of those whose state says that their trial failed
    notes: list[str]


def read_body(
    text: str, header: Header, numeric: Collection[int], awaited: Collection[int]
) -> Body:
    """`numeric` are the wanted columns that hold numbers. `awaited` are filled in later."""
    below = islice(rows_of(text, header.delimiter), header.row, None)
    filled = (
        row for row in below if any(map(str.strip, row.cells)) and not header.is_repeated_in(row)
    )
    if len(rows := list(islice(filled, MAX_ROWS + 1))) > MAX_ROWS:
        raise TableError(f"At most {MAX_ROWS} rows are allowed.")
    body = _Layout(header, numeric, awaited, rows).body()
    if not body.rows:
        reasons = "".join(f" {note}" for note in body.notes)
        raise TableError(
            f"There are no rows of results below the header in row {header.row}.{reasons}"
        )
    return body


@dataclass(frozen=True)
class _Layout:
    header: Header
    numeric: Collection[int]
    awaited: Collection[int]
    rows: list[Row]

    def body(self) -> Body:
        for row in self.rows:
            self._refuse_swallowed_rows(row)
        remarks = {row.number for row in self.rows if _is_remark(row)}
        others = [row for row in self.rows if row.number not in remarks]
        states = sorted(self.header.names[i] for i in self._unused_columns(_STATE_COLUMNS))
        source = f", by the column {' or '.join(map(repr, states))}"
        skipped = {
            "a remark": remarks,
            "a summary of other rows": self._summaries(others),
            f"a trial that was pruned or has not ended{source}": self._with_state(UNFINISHED),
            "excluded or overruled": self._excluded(),
        }
        notes, gone = list[str](), set[int]()
        for reason, numbers in skipped.items():
            notes += _note(numbers - gone, f"skipped as {reason}")
            gone |= numbers
        rows = [row for row in self.rows if row.number not in gone]
        for row in rows:
            self._refuse_shifted_cells(row)
        failed = self._with_state(_FAILED) - gone
        return Body(
            rows, failed, [*notes, *_note(failed, f"invalid, as a trial that failed{source}")]
        )

    def _refuse_swallowed_rows(self, row: Row) -> None:
        """A cell may hold line breaks, but then only one of its row's lines looks like a row."""
        if self.header.is_from_service:  # The service quotes rightly.
            return
        if len(row.lines) > 1 and sum(map(self._looks_like_row, row.lines)) > 1:
            raise TableError(
                f"Row {row.number} has a quotation mark that is not closed in that row, so the "
                "next would be read as part of it. Remove the mark. Write out repeated values."
            )

    def _looks_like_row(self, line: str) -> bool:
        cells = next(rows_of(line.replace('"', ""), self.header.delimiter)).cells if line else []
        is_long = len(cells) > self._last_wanted
        return is_long and any(is_number(cells[column]) for column in self.numeric)

    def _refuse_shifted_cells(self, row: Row) -> None:
        counts = f"Row {row.number} has {len(row.cells)} columns, but the header has {self._width}"
        if any(map(str.strip, row.cells[len(self.header.cells) :])):
            raise TableError(f"{counts}. Is {self.header.delimiter!r} also used within a cell?")
        # Empty notes at the end may be left out, if no note can have moved into a wanted column.
        lacks_only_notes = self._notes_hold_no_number and is_number(row.cell(self._last_wanted))
        is_awaiting = not any(is_number(row.cell(column)) for column in self.awaited)
        is_awaiting &= len(row.cells) >= max(2, min(self.awaited, default=self._width))
        if len(row.cells) < self._width and not (lacks_only_notes or is_awaiting):
            raise TableError(f"{counts}, so its cells may have shifted. Add the one that it lacks.")

    def _summaries(self, rows: list[Row]) -> set[int]:
        """A row with an id is an evaluation, whatever its other cells say."""
        ids = [column for each, column in self.header.columns.items() if each == ID_COLUMN]
        with_id = {row.number for row in rows for column in ids if is_number(row.cell(column))}
        return summary_rows(rows, self.header, [*self.numeric, *ids]) - with_id

    def _excluded(self) -> set[int]:
        return {
            row.number
            for column in self._unused_columns(_EXCLUDING_COLUMNS)
            for row in self.rows
            if BOOLEANS.get(row.cell(column).strip().casefold())
        }

    def _unused_columns(self, names: Collection[str]) -> set[int]:
        named = {i for i, name in enumerate(self.header.names) if name.casefold() in names}
        return named - set(self.header.columns.values())

    def _with_state(self, states: set[str]) -> set[int]:
        return {number for number, state in self._states if state in states}

    @cached_property
    def _states(self) -> list[tuple[int, str]]:
        found: list[tuple[int, str]] = []
        for column in self._unused_columns(_STATE_COLUMNS):
            words = [row.cell(column).strip().casefold().rpartition(".")[2] for row in self.rows]
            # Beside `pass`, `fail` is a verdict on a design whose numbers are right.
            if {"pass", "passed"}.isdisjoint(words):
                found += zip((row.number for row in self.rows), words, strict=True)
        return found

    @cached_property
    def _width(self) -> int:
        """The header's columns, without any empty ones at its end."""
        return len(self.header.names)

    @cached_property
    def _last_wanted(self) -> int:
        return max(self.header.columns.values())

    @cached_property
    def _notes_hold_no_number(self) -> bool:
        return not any(is_number(row.cell(self._last_wanted + 1)) for row in self.rows)


def _is_remark(row: Row) -> bool:
    return len(row.cells) == 1 and not _DATA.search(row.cells[0])


def _note(numbers: set[int], what: str) -> Iterator[str]:
    if numbers:
        listed = short_list(sorted(numbers))
        yield f"Row {listed} is {what}." if len(numbers) == 1 else f"Rows {listed} are each {what}."
