"""Finds a table's delimiter and header, by the names that the job expects in it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from service.web.responses import unescaped

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 100
_UNIT = re.compile(r"\s*(\(.*\)|\[.*])$")


class TableError(ValueError):
    """The table cannot be read without a guess. The message says where and why."""


class Wanted(NamedTuple):
    name: str
    prefix: str  # which the service's own CSV may put before the name


class Header(NamedTuple):
    delimiter: str
    row: int  # from 1, as a spreadsheet counts
    cells: list[str]
    columns: dict[Wanted, list[int]]  # those that fit each name


def rows_of(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for number, row in enumerate(rows, 1):
        yield number, list(map(unescaped, row))


def find_header(text: str, wanted: Sequence[Wanted]) -> Header:
    """Return the first of the rows that hold the most names, whatever lies above it."""
    candidates = (
        Header(delimiter, number, cells, _match(cells, wanted))
        for delimiter in _DELIMITERS
        for number, cells in islice(rows_of(text, delimiter), _MAX_TITLE_ROWS)
        if any(cells)
    )
    if not (header := max(candidates, key=lambda each: len(each.columns), default=None)):
        raise TableError("The file is empty.")
    for (name, _), columns in header.columns.items():
        if len(columns) > 1:
            both = " and ".join(f"{column + 1} ({header.cells[column]!r})" for column in columns)
            raise TableError(f"In row {header.row}, columns {both} could each be {name!r}.")
    return header


def _match(cells: list[str], wanted: Sequence[Wanted]) -> dict[Wanted, list[int]]:
    """Match exact names first, so that two names which differ only in case keep their columns."""
    found: dict[Wanted, list[int]] = {}
    for spelled, is_prefixed in (
        (str, True),
        (str, False),
        (_loose, False),
        (_without_unit, False),
    ):
        taken = {column for columns in found.values() for column in columns}
        by_spelling: dict[str, list[int]] = {}
        for column in sorted(set(range(len(cells))) - taken):
            by_spelling.setdefault(spelled(cells[column]), []).append(column)
        for each in wanted:
            key = each.prefix + each.name if is_prefixed else spelled(each.name)
            if key and each not in found and key in by_spelling:
                found[each] = by_spelling.pop(key)
    return found


def _loose(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _without_unit(name: str) -> str:
    return _loose(_UNIT.sub("", name.strip()))
