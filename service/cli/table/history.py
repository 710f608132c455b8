"""Turns a table's rows into rows of `history`."""

import csv
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

from charset_normalizer import from_bytes

from pso.problem.choices import choice_key
from pso.request.history import MAX_ROWS
from pso.run.plan import Plan
from pso.schema.views import Variable
from pso.types import Document
from service.cli.table.header import Header, TableError, Wanted, find_header, rows_of
from service.cli.table.numbers import AmbiguousNumberError, NumberReader

MAX_BYTES = 64 << 20
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]  # those in which spreadsheets save a table
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OWN_COLUMNS = "sequence", "id", "source", "evaluation.source"
# A spreadsheet writes a boolean in the language of its user.
_BOOLEANS = {
    word: meaning
    for meaning, words in (
        (True, "true yes y on 1 wahr vrai verdadero vero waar ja oui"),
        (False, "false no n off 0 falsch faux falso onwaar nein non"),
    )
    for word in words.split()
}

Row = tuple[int, list[str]]


def read_history_table(file: BinaryIO, plan: Plan) -> list[Document]:
    """Raises TableError."""
    if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise TableError(f"The file may have at most {MAX_BYTES} bytes.")
    if data.startswith(_WORKBOOKS):
        raise TableError("This is a workbook. Save its sheet as CSV.")
    if (text := from_bytes(data, threshold=1.0, cp_isolation=_ENCODINGS).best()) is None:
        raise TableError("The file is not text. Save it as CSV in UTF-8.")
    try:
        return _Table(str(text).removeprefix("\ufeff"), plan).rows()
    except csv.Error as error:
        raise TableError(f"The file is not CSV: {error}. Is a quotation mark unclosed?") from None


class _Table:
    def __init__(self, text: str, plan: Plan) -> None:
        self._plan, names = plan, plan.codec.labels
        self._variables = plan.codec.variables or [Variable(name, "real") for name in names]
        self._inputs = [Wanted(name, "point.") for name in names]
        self._outputs = [Wanted(name, "output.") for name in plan.outputs.labels]
        self._header = header = find_header(text, [*self._inputs, *dict.fromkeys(self._outputs)])
        self._require_columns()
        self._rows = _body(text, header)
        self._info_columns = self._other_columns()
        pairs = zip(self._inputs, self._variables, strict=True)
        numeric = [each for each, variable in pairs if not variable.choices] + self._outputs
        cells = (self._cell(row, each) for _, row in self._rows for each in numeric)
        self._numbers = NumberReader(cells, header.delimiter)

    def rows(self) -> list[Document]:
        return list(map(self._document, self._rows))

    def _require_columns(self) -> None:
        is_optional = (bool(variable.when) for variable in self._variables)
        optional = zip(self._inputs, is_optional, self._plan.space.free, strict=True)
        needed = [each for each, may_lack, is_free in optional if is_free and not may_lack]
        header = self._header
        if missing := [each.name for each in needed + self._outputs if each not in header.columns]:
            names, cells = (", ".join(map(repr, each[:20])) for each in (missing, header.cells))
            raise TableError(f"No column is named {names}. Row {header.row} has {cells}.")

    def _other_columns(self) -> dict[int, str]:
        cells = [cell.strip() for cell in self._header.cells]
        used = {columns[0] for columns in self._header.columns.values()}
        ignored = _OWN_COLUMNS if cells[:2] == list(_OWN_COLUMNS[:2]) else ()
        names = (
            name if cells.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(cells)
        )
        return {i: name for i, name in enumerate(names) if i not in used and name not in ignored}

    def _document(self, row: Row) -> Document:
        point = {}
        for wanted, variable in zip(self._inputs, self._variables, strict=True):
            for value in self._read(row, wanted, partial(self._variable, variable)):
                point[wanted.name] = value
        numbers = [self._read(row, wanted, self._output) for wanted in self._outputs]
        count = self._plan.objectives
        document = {"point": point, "value": numbers[:count] if count > 1 else numbers[0]}
        if self._plan.outputs.constraints:
            document["constraints"] = numbers[count:]
        return document if (info := self._info(row[1])) is None else document | {"info": info}

    def _cell(self, cells: list[str], wanted: Wanted) -> str:
        (column,) = self._header.columns.get(wanted, [len(cells)])
        return cells[column] if column < len(cells) else ""

    def _read(self, row: Row, wanted: Wanted, convert: Callable[[str], Any]) -> Any:
        try:
            return convert(self._cell(row[1], wanted))
        except (TableError, AmbiguousNumberError) as error:
            (column,) = self._header.columns[wanted]
            raise TableError(
                f"Row {row[0]}, column {column + 1} ({wanted.name}): {error}."
            ) from None

    def _variable(self, variable: Variable, cell: str) -> list[Any]:
        """Return the value in a list, which is empty if the cell is."""
        if variable.choices:
            return self._choice(cell, variable)
        if not cell.strip():
            return []
        if variable.type == "boolean":
            return [_BOOLEANS.get(cell.strip().casefold(), cell)]
        if (number := self._numbers.read(cell)) is None:
            raise TableError(f"{cell!r} is not a number")
        return [number]

    def _choice(self, cell: str, variable: Variable) -> list[Any]:
        """An unknown choice is passed on, so that the job's warnings count its row."""
        text = cell.strip().casefold()
        spellings: list[Callable[[Any], bool]] = [
            lambda choice: _text(choice) == cell,
            lambda choice: _text(choice).strip().casefold() == text,
            lambda choice: choice_key(choice) in self._meanings(cell),
        ]
        for fits in spellings:
            if len(found := list(filter(fits, variable.choices))) > 1:
                raise TableError(f"{cell!r} may mean {' or '.join(map(json.dumps, found))}")
            if found:
                return found
        return [cell] if text else []

    def _meanings(self, cell: str) -> list[str]:
        """Return the keys of the numbers, booleans and other JSON that a cell may stand for."""
        meanings = [self._numbers.read(cell), _BOOLEANS.get(cell.strip().casefold())]
        keys = [choice_key(meaning) for meaning in meanings if meaning is not None]
        with suppress(ValueError, RecursionError):
            keys.append(choice_key(json.loads(cell)))
        return keys

    def _output(self, cell: str) -> float | None:
        """A word such as `failed` or `#N/A` marks an invalid point, but `12 kg` is a mistake."""
        number = self._numbers.read(cell)
        if number is None and any(map(str.isdigit, cell)) and not cell.strip().startswith("#"):
            raise TableError(f"{cell!r} is not a number")
        return number

    def _info(self, cells: list[str]) -> Any:
        given = {
            self._info_columns[i]: cell for i, cell in enumerate(cells) if i in self._info_columns
        }
        info = {name: cell for name, cell in given.items() if cell.strip()}
        if info.keys() not in ({"info"}, {"evaluation.info"}):
            return info or None
        (text,) = info.values()  # the service's own column, which holds JSON unless it is a string
        with suppress(ValueError, RecursionError):
            return json.loads(text, parse_constant=str)
        return text


def _body(text: str, header: Header) -> list[Row]:
    """Return the rows below the header, without empty ones and repeats of the header."""
    below = islice(rows_of(text, header.delimiter), header.row, None)
    filled = (row for row in below if any(map(str.strip, row[1])) and row[1] != header.cells)
    if len(rows := list(islice(filled, MAX_ROWS + 1))) > MAX_ROWS:
        raise TableError(f"At most {MAX_ROWS} rows are allowed.")
    if not rows:
        raise TableError(f"There are no rows below the header in row {header.row}.")
    for number, cells in rows:
        if any(map(str.strip, cells[len(header.cells) :])):
            counts = (
                f"Row {number} has {len(cells)} columns, but the header has {len(header.cells)}"
            )
            raise TableError(f"{counts}. Is {header.delimiter!r} also used within a cell?")
    return rows


def _text(choice: Any) -> str:
    if choice is None:
        return ""
    return choice if isinstance(choice, str) else json.dumps(choice)
