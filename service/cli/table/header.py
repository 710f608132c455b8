"""Finds a table's delimiter and header, by the names that the job expects in it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pso.problem.outputs import OutputSpec
from service.cli.table.rows import Row, TableError, rows_of, without_trailing_blanks
from service.schemas.written_numbers import is_number

_DELIMITERS = ",;\t| "  # Dakota pads its columns with spaces
_MAX_TITLE_ROWS = 100
_UNIT = re.compile(r"\s*(\(.*\)|\[.*]|%)$")
_INDEX = re.compile(r"\[\d+]$")  # In the name of an array's column, this is no unit.
# These say that a column holds the scatter of a quantity, and not the quantity.
SCATTER_WORDS = frozenset(
    [
        "±",
        "σ",
        "sigma",
        "std",
        "stdev",
        "stddev",
        "stdevp",
        "stderr",
        "sd",
        "se",
        "sem",
        "cv",
        "var",
        "variance",
        "dev",
        "deviation",
        "uncertainty",
        "stabw",
        "standardabweichung",
        "varianz",
        "écart",
        "desviación",
        "deviazione",
        "standaardafwijking",
    ]
)
_VARIABLE_PREFIXES = "point.", "params_", "config/"  # of the service, of Optuna and of Ray Tune
TOOL_PREFIXES = (*_VARIABLE_PREFIXES, "user_attrs_")


class Wanted(NamedTuple):
    name: str
    prefixes: tuple[str, ...]  # which the program that wrote the table may put before the name
    stand_ins: tuple[str, ...] = ()  # what that program calls the column if it has no name


ID_COLUMN = Wanted("id", ())


class Header(NamedTuple):
    delimiter: str
    row: int  # from 1, as a spreadsheet counts
    cells: list[str]
    columns: dict[Wanted, int]
    notes: list[str]  # about the columns whose names are not exactly the job's

    @property
    def names(self) -> list[str]:
        """The names of the columns, without any empty ones at the end."""
        return without_trailing_blanks([cell.strip() for cell in self.cells])

    def is_repeated_in(self, row: Row) -> bool:
        """Return whether a row is a header too. Raises TableError if its columns differ."""
        if row.cells == self.cells or any(is_number(row.cell(c)) for c in self.columns.values()):
            return row.cells == self.cells
        found = _match(row.cells, list(self.columns))
        moved = [each.name for each in found if self.columns[each] not in found[each]]
        if moved and len(found) == len(self.columns) > 1:
            raise TableError(
                f"The header in row {row.number} has {moved[0]!r} in another column than that in "
                f"row {self.row}. Give all rows the same order of columns."
            )
        return len(found) == len(self.columns)

    @property
    def is_from_service(self) -> bool:
        """Whether this is the header of the service's own CSV of evaluations."""
        return self.cells[:2] == ["sequence", "id"]


def variable_column(name: str) -> Wanted:
    return Wanted(name, _VARIABLE_PREFIXES)


def scalar_columns(outputs: OutputSpec) -> list[Wanted]:
    """An output that is both an objective and a constraint has one column."""
    labels = outputs.labels
    return [_output_column(label, labels.index(label), outputs.objectives) for label in labels]


def output_columns(outputs: OutputSpec) -> list[Wanted]:
    """Return one for each value of an observation."""
    series = outputs.columns[outputs.scalars :]
    return scalar_columns(outputs) + [Wanted(label, ()) for label in series]


def _output_column(name: str, index: int, objectives: int) -> Wanted:
    """`index` counts objectives and then constraints. The stand-ins are Optuna's and Dakota's."""
    if index >= objectives:
        stand_ins = [f"nln_ineq_con_{index - objectives + 1}"]
    elif objectives == 1:
        stand_ins = ["value", "obj_fn", "response_fn_1"]
    else:
        stand_ins = [f"values_{index}", f"obj_fn_{index + 1}", f"response_fn_{index + 1}"]
    return Wanted(name, ("output.", "value_", "values_", "user_attrs_"), tuple(stand_ins))


def words_of(text: str) -> list[str]:
    """Split at spaces, punctuation and the capitals of camelCase."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).replace("+/-", "±")
    return re.findall(r"±|[^\W_]+%?|%", spaced.casefold())


def find_header(text: str, wanted: Sequence[Wanted]) -> Header:
    """Return the first of the rows that hold the most names, whatever lies above it."""
    candidates = (
        (delimiter, number, cells, _match(cells, wanted))
        for delimiter in _DELIMITERS
        for number, cells in _first_rows(text, delimiter)
    )
    if not (best := max(candidates, key=lambda each: len(each[-1]), default=None)):
        raise TableError("The file is empty.")
    delimiter, number, cells, matches = best
    columns = {each: found[0] for each, found in matches.items()}
    unused = sorted(set(range(len(cells))) - set(columns.values()))
    notes = []
    for each, found in matches.items():
        cell = cells[found[0]].strip()
        if cell not in _spellings(each):
            found += (column for column in unused if _is_rival(cells[column], cell, each))
        if len(found := sorted(set(found))) > 1:
            both = " and ".join(f"{column + 1} ({cells[column]!r})" for column in found[:20])
            message = f"In row {number}, columns {both} could each be {each.name!r}."
            raise TableError(f"{message} Give the right one exactly that name.")
        if cell not in _spellings(each):
            notes.append(f"Column {found[0] + 1} ({cell!r}) is read as {each.name!r}.")
    return Header(delimiter, number, cells, columns, notes)


def require_columns(header: Header, wanted: Iterable[Wanted]) -> None:
    if missing := [each.name for each in wanted if each not in header.columns]:
        names, cells = (", ".join(map(repr, each[:20])) for each in (missing, header.cells))
        raise TableError(f"No column is named {names}. Row {header.row} has {cells}.")


def _first_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    with suppress(TableError):  # with the wrong delimiter, any quotation mark may look unclosed
        for row in islice(rows_of(text, delimiter), _MAX_TITLE_ROWS):
            # Spaces are the delimiter only where there is no other.
            has_other = delimiter == " " and set(row.lines[0]) & set(_DELIMITERS.strip(" "))
            if any(row.cells) and not has_other:
                yield row.number, row.cells


def _spellings(wanted: Wanted) -> list[str]:
    return [*(prefix + wanted.name for prefix in wanted.prefixes), wanted.name]


def _match(cells: list[str], wanted: Sequence[Wanted]) -> dict[Wanted, list[int]]:
    """Match exact names first, so that two names which differ only in case keep their columns."""
    passes: list[tuple[Callable[[str], str], Callable[[Wanted], Sequence[str]]]] = [
        (str, lambda each: _spellings(each)[:-1]),
        (str, lambda each: [each.name]),
        (_loose, _spellings),
        (_without_unit, lambda each: [each.name] * (not _INDEX.search(each.name))),
        (_without_unit, lambda each: each.stand_ins),
    ]
    found: dict[Wanted, list[int]] = {}
    for spelled, names in passes:
        taken = {column for columns in found.values() for column in columns}
        by_spelling: dict[str, list[int]] = {}
        for column in sorted(set(range(len(cells))) - taken):
            if key := spelled(cells[column]):
                by_spelling.setdefault(key, []).append(column)
        for each in (each for each in wanted if each not in found and by_spelling):
            if key := next(filter(by_spelling.__contains__, map(spelled, names(each))), ""):
                found[each] = by_spelling.pop(key)
    return found


def _loose(name: str) -> str:
    return "".join(words_of(name))


def _without_unit(name: str) -> str:
    unit = _UNIT.search(name := name.strip())
    is_unit = unit and (SCATTER_WORDS | {"error", "err"}).isdisjoint(words_of(unit[1]))
    return _loose(name[: unit.start()] if unit and is_unit else name)


def _is_rival(other: str, chosen: str, wanted: Wanted) -> bool:
    """Return whether another column could be meant instead of the one that was chosen."""
    if other.startswith(TOOL_PREFIXES):
        return False
    if _loose(chosen) in map(_loose, _spellings(wanted)):  # only its case or punctuation differ
        return _without_unit(other) == _loose(wanted.name)
    words = set(words_of(wanted.name))
    return bool(words) and words <= set(words_of(other))
