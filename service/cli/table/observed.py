"""Reads the observations of a fit from the columns of a table."""

from collections.abc import Sequence
from itertools import islice, pairwise
from typing import BinaryIO

from pso.request.fit import MAX_OBSERVATIONS
from pso.schema.messages import short_list
from service.cli.table.header import Header, Wanted, find_header, require_columns
from service.cli.table.history import read_text
from service.cli.table.numbers import AmbiguousNumberError, DecimalMarks, NumberReader
from service.cli.table.rows import Row, TableError, rows_of
from service.cli.table.summaries import summary_rows
from service.schemas.written_numbers import is_number

_MISSING = {"na", "n/a", "#n/a", "#nv", "n.a.", "n.d.", "nan", "null", "none", "missing"}

Observed = dict[str, list[float | None]]


def read_observed(file: BinaryIO, names: Sequence[str]) -> tuple[Observed, list[str]]:
    """Return each series, and notes on how they were read. Raises TableError.

    A row's place matters, since the simulated series are compared with these one by one.
    """
    text, wanted = read_text(file).replace("\r\r\n", "\n"), [Wanted(name, ()) for name in names]
    require_columns(header := find_header(text, wanted), wanted)
    if len(header.cells) == 1:  # Then a comma can only be a decimal mark.
        header = header._replace(delimiter="\t")
    rows, notes = _data_rows(text, header)
    cells = {each.name: [row.cell(header.columns[each]) for row in rows] for each in wanted}
    marks = DecimalMarks((cell for column in cells.values() for cell in column), header.delimiter)
    observed = {}
    for name, column in cells.items():
        reader, pairs = NumberReader(column, marks), zip(rows, column, strict=True)
        observed[name] = [
            _number(cell, reader, f"Row {row.number} of {name!r}") for row, cell in pairs
        ]
    return observed, header.notes + notes


def _data_rows(text: str, header: Header) -> tuple[list[Row], list[str]]:
    below = islice(rows_of(text, header.delimiter), header.row, header.row + 3 * MAX_OBSERVATIONS)
    rows = [row for row in below if not row.cell(0).lstrip().startswith("# ")]
    filled = [row for row in rows if not _is_empty(row)]
    units = [row for row in filled[:1] if _has_units(row, filled[1:])]
    skipped = summary_rows(filled, header, list(header.columns.values()))
    skipped |= {row.number for row in units}
    if not (kept := [row for row in filled if row.number not in skipped]):
        raise TableError(f"There are no rows of observations below the header in row {header.row}.")
    _refuse_unclear_rows(rows, kept, header)
    notes = [f"Skipped as units or a summary: row {short_list(sorted(skipped))}."] * bool(skipped)
    return kept, notes


def _refuse_unclear_rows(rows: list[Row], kept: list[Row], header: Header) -> None:
    """In a table of one column, a spreadsheet saves an empty cell as an empty line."""
    width = len(header.names)
    for row in kept:
        is_shifted = header.delimiter == " " and len(row.cells) < width
        if is_shifted or any(map(str.strip, row.cells[len(header.cells) :])):
            counts = f"Row {row.number} has {len(row.cells)} columns, but the header has {width}"
            raise TableError(f"{counts}. Is {header.delimiter!r} also used within a cell?")
    is_double_spaced = len(kept) > 3 and all(b.number - a.number == 2 for a, b in pairwise(kept))
    for row in rows:
        is_gap = row.number < kept[-1].number and _is_empty(row)
        if is_gap and width == len(header.columns) and not is_double_spaced:
            raise TableError(
                f"Row {row.number} is empty. Write NA there if an observation is missing, and "
                "otherwise remove the row."
            )


def _is_empty(row: Row) -> bool:
    """pandas and Python's csv module write an only cell that is empty as two quotation marks."""
    return not any(map(str.strip, row.cells)) and row.lines[0].strip() != '""'


def _has_units(row: Row, below: list[Row]) -> bool:
    """A row of units has no number, and has a word in some column of numbers."""
    words = [i for i, cell in enumerate(row.cells) if not _is_missing(cell)]
    heads_numbers = any(is_number(other.cell(column)) for other in below for column in words)
    return heads_numbers and not any(map(is_number, row.cells))


def _is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING or not any(map(str.isalnum, cell))


def _number(cell: str, reader: NumberReader, place: str) -> float | None:
    if _is_missing(cell):
        return None
    try:
        number = reader.read(cell)
    except AmbiguousNumberError as error:
        raise TableError(f"{place}: {error}.") from None
    if number is None:
        raise TableError(f"{place}: {cell!r} is not a number. Write NA for a missing observation.")
    return number
