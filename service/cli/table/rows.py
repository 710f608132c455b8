"""Splits a table's text into rows."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from service.schemas.cells import unescaped

# A spreadsheet writes a boolean in the language of its user.
BOOLEANS = {
    word: meaning
    for meaning, words in (
        (True, "true yes y on 1 1.0 1,0 wahr vrai verdadero vero waar ja oui verdadeiro prawda"),
        (True, "pravda igaz sant sann sand tosi doğru истина"),
        (False, "false no n off 0 0.0 0,0 falsch faux falso onwaar nein non fałsz"),
        (False, "nepravda hamis falskt usann falsk epätosi yanliş ложь"),
    )
    for word in words.split()
}


class TableError(ValueError):
    """The table cannot be read without a guess. The message says where and why."""


class Row(NamedTuple):
    number: int  # from 1, as a spreadsheet counts
    cells: list[str]
    lines: list[str]  # there are several if a quoted cell holds a line break

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def rows_of(text: str, delimiter: str) -> Iterator[Row]:
    lines: list[str] = []

    def recorded() -> Iterator[str]:
        for line in io.StringIO(text, newline=""):
            lines.append(line)
            yield line

    number, rows = 0, csv.reader(recorded(), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(rows, 1):
            yield Row(number, list(map(unescaped, cells)), lines.copy())
            lines.clear()
    except csv.Error as error:
        message = f"Row {number + 1} is not CSV: {error}. Is a quotation mark unclosed?"
        raise TableError(message) from None


def without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((column for column, cell in enumerate(cells, 1) if cell), default=0)]
