"""Turns a table's rows into rows of `history`."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO
from unicodedata import normalize

from pso.problem.choices import choice_key
from pso.problem.columns import as_told
from pso.problem.spec import ProblemSpec
from pso.request.history import IGNORED_MEMBERS
from pso.schema.views import Variable
from pso.types import Document
from service.cli.table.body import read_body
from service.cli.table.header import (
    Wanted,
    find_header,
    output_columns,
    require_columns,
    variable_column,
)
from service.cli.table.numbers import AmbiguousNumberError, DecimalMarks, NumberReader
from service.cli.table.rows import BOOLEANS, Row, TableError
from worker.text import as_text

MAX_BYTES = 64 << 20
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OWN_COLUMNS = {prefix + name for prefix in ("", "evaluation.") for name in IGNORED_MEMBERS}


def read_history_table(file: BinaryIO, problem: ProblemSpec) -> tuple[list[Document], list[str]]:
    """Return the rows, and notes for the user on how they were read. Raises TableError."""
    table = Table(read_text(file), problem)
    return table.documents(), table.notes


def read_text(file: BinaryIO) -> str:
    if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise TableError(f"The file may have at most {MAX_BYTES} bytes.")
    if data.startswith(_WORKBOOKS):
        raise TableError("This is a workbook. Save its sheet as CSV.")
    if "\0" in (text := as_text(data)):
        raise TableError("The file is not text, or is UTF-16 with no BOM. Save it as CSV in UTF-8.")
    return text


class Table:
    """A table with a column for each variable and output. The header may also hold `optional`."""

    def __init__(self, text: str, problem: ProblemSpec, optional: Sequence[Wanted] = ()) -> None:
        self._problem, names = problem, problem.codec.labels
        self._variables = problem.variables
        self._inputs = list(map(variable_column, names))
        self._columns = output_columns(problem.outputs)
        names_in_header = [*self._inputs, *dict.fromkeys(self._columns), *optional]
        self._header = header = find_header(text, names_in_header)
        self._outputs = [self._columns[place] for place in self._needed_places()]
        self._require_columns()
        others = self._other_columns()
        # In the service's own CSV, this column holds the notes of the evaluations.
        notes = (i for i in others if others[i].removeprefix("evaluation.") == "note")
        self._note_column = next(notes, None) if header.is_from_service else None
        self._info_columns = {i: name for i, name in others.items() if i != self._note_column}
        pairs = zip(self._inputs, self._variables, strict=True)
        numeric = [each for each, v in pairs if not v.choices and v.type != "boolean"]
        columns = {header.columns[w] for w in numeric + self._columns if w in header.columns}
        self._body = body = read_body(text, header, columns, self._awaited_columns())
        self.notes = header.notes + body.notes
        cells = {w: [row.cell(column) for row in body.rows] for w, column in header.columns.items()}
        marks = DecimalMarks((row.cell(c) for row in body.rows for c in columns), header.delimiter)
        self._numbers = {wanted: NumberReader(column, marks) for wanted, column in cells.items()}

    def documents(self) -> list[Document]:
        return list(map(self._document, self._body.rows))

    def _needed_places(self) -> Sequence[int]:
        """Return the values of an observation that need a column. A fit may have only its sum."""
        outputs = self._problem.outputs
        has_series = any(each in self._header.columns for each in self._columns[outputs.scalars :])
        return outputs.returned if has_series else range(outputs.scalars)

    def _awaited_columns(self) -> list[int]:
        """Return the columns that a row may lack because they are filled in later."""
        return []

    def _require_columns(self) -> None:
        is_optional = (bool(variable.when) for variable in self._variables)
        optional = zip(self._inputs, is_optional, self._problem.space.free, strict=True)
        needed = [each for each, may_lack, is_free in optional if is_free and not may_lack]
        require_columns(self._header, needed + self._outputs)

    def _other_columns(self) -> dict[int, str]:
        cells = [cell.strip() for cell in self._header.cells]
        counts = Counter(cells)
        used = set(self._header.columns.values())
        ignored = _OWN_COLUMNS if self._header.is_from_service else ()
        names = (name if counts[name] == 1 else f"{name} ({i + 1})" for i, name in enumerate(cells))
        return {i: name for i, name in enumerate(names) if i not in used and name not in ignored}

    def _document(self, row: Row) -> Document:
        document = {"point": self._point(row)} | as_told(self._problem.outputs, self._values(row))
        others = {"info": self._info(row.cells), "note": self._note(row)}
        return document | {name: each for name, each in others.items() if each is not None}

    def _note(self, row: Row) -> str | None:
        return None if self._note_column is None else row.cell(self._note_column) or None

    def _point(self, row: Row) -> Document:
        return {
            wanted.name: value
            for wanted, variable in zip(self._inputs, self._variables, strict=True)
            if wanted in self._header.columns
            for value in self._read(row, wanted, partial(_variable, variable))
        }

    def _values(self, row: Row) -> list[float | None]:
        """Return the row's observation."""
        columns = {} if row.number in self._body.failed else self._header.columns
        return [self._read(row, x, _output) if x in columns else None for x in self._columns]

    def _read(self, row: Row, wanted: Wanted, convert: Callable[[str, NumberReader], Any]) -> Any:
        column = self._header.columns[wanted]
        try:
            return convert(row.cell(column), self._numbers[wanted])
        except (TableError, AmbiguousNumberError) as error:
            place = f"Row {row.number}, column {column + 1} ({wanted.name})"
            raise TableError(f"{place}: {error}.") from None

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


def _variable(variable: Variable, cell: str, numbers: NumberReader) -> list[Any]:
    """Return the value in a list, which is empty if the cell is."""
    if variable.choices:
        return _choice(variable, cell, numbers)
    if not cell.strip():
        return []
    if variable.type == "boolean":
        return [BOOLEANS.get(cell.strip().casefold(), cell)]
    if (number := numbers.read(cell)) is None:
        raise TableError(f"{cell!r} is not a number")
    return [number]


def _choice(variable: Variable, cell: str, numbers: NumberReader) -> list[Any]:
    """An unknown choice is passed on, so that the job's warnings count its row."""
    text = _folded(cell)
    spellings: list[Callable[[Any], bool]] = [
        lambda choice: _text(choice) == cell,
        lambda choice: _folded(_text(choice)) == text,
        lambda choice: choice_key(choice) in _meanings(cell, numbers),
        lambda choice: choice is BOOLEANS.get(text, ...),
    ]
    for fits in spellings:
        if len(found := list(filter(fits, variable.choices))) > 1:
            raise TableError(f"{cell!r} may mean {' or '.join(map(json.dumps, found))}")
        if found:
            return found
    return [cell] if text else []


def _meanings(cell: str, numbers: NumberReader) -> list[str]:
    """Return the keys of the number, or other JSON, that a cell may stand for."""
    if (number := numbers.read(cell)) is not None:
        return [choice_key(number)]
    with suppress(ValueError, RecursionError):
        return [choice_key(json.loads(cell))]
    return []


def _output(cell: str, numbers: NumberReader) -> float | None:
    """A word such as `failed` or `#N/A` marks an invalid point, but `12 kg` is a mistake."""
    number = numbers.read(cell)
    if number is None and any(map(str.isdigit, cell)) and not cell.strip().startswith("#"):
        raise TableError(f"{cell!r} is not a number")
    return number


def _folded(text: str) -> str:
    return normalize("NFC", text.strip().casefold())


def _text(choice: Any) -> str:
    if choice is None:
        return ""
    return choice if isinstance(choice, str) else json.dumps(choice)
