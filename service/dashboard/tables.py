"""Tables whose numbers are never cut off: one that is too wide stacks its rows, or scrolls."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log10
from typing import Any, NamedTuple

import numpy as np

from pso.problem.columns import output_numbers
from pso.problem.spec import ProblemSpec
from pso.types import Document, Mask
from service.dashboard.filters import MISSING, digits_to_distinguish, number, to_text
from service.titles import output_names, shortened

MAX_VARIABLES = 30
_MAX_CELL_CHARACTERS = 200
_WRAPPED_CHARACTERS = 18  # a longer text wraps within its cell
_MAX_INFO_COLUMNS = 5
_FITS = {"phone": 38, "tablet": 72, "desktop": 118}  # the characters in a line, as in style.css


class Cell(NamedTuple):
    text: str
    link: str = ""
    style: str = ""  # a class of style.css
    title: str = ""


class Column(NamedTuple):
    heading: str
    cells: Sequence[Cell]
    wraps: bool = False

    @property
    def characters(self) -> int:
        longest = max((len(cell.text) for cell in self.cells), default=0)
        heading = min(max(map(len, self.heading.split()), default=0), _WRAPPED_CHARACTERS)
        return max(min(longest, _WRAPPED_CHARACTERS) if self.wraps else longest, heading) + 2


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    keys: Sequence[object]  # one for each row. A refresh keeps the focus in the row with its key.
    compares_rows: bool = False  # Such a table is read down its columns, so only a phone stacks it.

    @property
    def needs(self) -> str:
        """The smallest screen on which its columns fit side by side."""
        width = sum(column.characters for column in self.columns)
        screen = next((screen for screen, limit in _FITS.items() if width <= limit), "stacking")
        return "width" if self.compares_rows and screen not in ("phone", "tablet") else screen


def texts(heading: str, values: Sequence[Any]) -> Column:
    shown = (
        MISSING if each is None else shortened(to_text(each), _MAX_CELL_CHARACTERS)
        for each in values
    )
    return Column(heading, list(map(Cell, shown)), wraps=True)


def numbers(heading: str, values: Sequence[float | None], digits: int = 6) -> Column:
    return Column(heading, [Cell(number(value, digits)) for value in values])


def output_columns(problem: ProblemSpec, rows: Sequence[Document]) -> list[Column]:
    """Objectives get the digits that tell the rows apart. A violated constraint is marked."""
    outputs, columns = problem.outputs, dict[str, Column]()
    table = [output_numbers(problem.outputs, row) for row in rows]
    violated = _are_violated(problem, table)
    for index, label in enumerate(output_names(outputs)):
        values, constraint = [row[index] for row in table], index - outputs.objectives
        column = numbers(
            label, values, max(digits_to_distinguish(values), 6) if constraint < 0 else 6
        )
        if constraint >= 0:
            marked = zip(columns.get(label, column).cells, violated[:, constraint], strict=True)
            column = Column(
                label, [c._replace(style="loss", title="violated") if v else c for c, v in marked]
            )
        columns[label] = column
    return list(columns.values())


def _are_violated(problem: ProblemSpec, table: list[list[float | None]]) -> Mask:
    """Mark the violated constraints in rows of outputs."""
    constraints = np.array(table, float)[:, problem.objectives :]
    return (problem.outputs.excess(constraints) if problem.outputs.constraints else constraints) > 0


def variable_columns(problem: ProblemSpec, points: Sequence[Any]) -> list[Column]:
    codec, columns = problem.codec, []
    for index, label in enumerate(codec.labels[:MAX_VARIABLES]):
        values = [point.get(label) if codec.names else point[index] for point in points]
        if codec.variables and codec.variables[index].type not in ("real", "integer"):
            columns.append(texts(label, values))
        else:
            columns.append(numbers(label, values, _digits_for(problem, index)))
    return columns


def info_columns(rows: Sequence[Document]) -> list[Column]:
    """Give each member of the rows' `info` a column, if there are only a few."""
    infos = [row.get("info") for row in rows]
    if not (given := [info for info in infos if info is not None]):
        return []
    if all(isinstance(info, dict) for info in given):
        names = dict.fromkeys(name for info in given for name in info)
        if 0 < len(names) <= _MAX_INFO_COLUMNS:
            return [texts(name, [(info or {}).get(name) for info in infos]) for name in names]
    return [texts("info", infos)]


def text_columns(rows: Sequence[Document], **headings: str) -> list[Column]:
    """Give a column to each of these members that some row has."""
    columns = {heading: [row.get(name) for row in rows] for name, heading in headings.items()}
    return [texts(heading, values) for heading, values in columns.items() if any(values)]


def _digits_for(problem: ProblemSpec, index: int) -> int:
    """Return enough digits to place a variable within a ten-thousandth of its range."""
    low, high = problem.space.bounds.lower[index], problem.space.bounds.upper[index]
    return min(4 + max(ceil(log10(max(-low, high) / (high - low))), 0), 15) if low < high else 6
