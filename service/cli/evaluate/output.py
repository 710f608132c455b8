"""Finds a point's value in the last line of a command's output, or in the files that it wrote."""

import re
from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from typing import IO, Any

import numpy as np

from pso.client.runs import Outcome
from pso.problem import replies
from pso.problem.outputs import OutputSpec
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.schema.messages import excerpt
from pso.types import Document
from service.cli.evaluate.logs import last_line, tail
from service.cli.table.header import Header, find_header, output_column
from service.cli.table.rows import TableError, rows_of
from worker.text import as_text

MAX_JSON_BYTES = 16 << 20
_HEADER_BYTES = 1 << 16
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_COMMENT_MARK = re.compile(r"^[ \t]*[#%]+ *", re.MULTILINE)


class RunFailedError(Exception):
    """The command gave no value for a point. The message says why."""


def from_last_line(text: str, outputs: OutputSpec) -> Outcome:
    if not (line := last_line(text)):
        raise RunFailedError("the command printed nothing on standard output")
    return _outcome(_parsed(line), "the command's last line", line, outputs)


def from_files(files: Mapping[str, IO[bytes]], outputs: OutputSpec) -> Outcome:
    """The named outputs of all the files add up. A file that has none is read by its last line."""
    texts = {name: tail(file, MAX_JSON_BYTES) for name, file in files.items()}
    documents = {name: _document(name, files[name], text, outputs) for name, text in texts.items()}
    objects = [each for each in documents.values() if isinstance(each, dict)]
    if objects:
        merged = {name: value for each in objects for name, value in each.items()}
        return _outcome(merged, f"what is read from {' and '.join(files)}", str(merged), outputs)
    if len(files) > 1:
        raise RunFailedError(
            f"none of {', '.join(files)} holds a JSON object or a table of outputs"
        )
    ((name, document),) = documents.items()
    return _outcome(document, f"the last line of {name}", last_line(texts[name]), outputs)


def number_text(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text.strip())


def typed(text: str) -> Any:
    """Return a text's number if it is a finite one as JSON writes it, and otherwise the text."""
    try:
        number = replies.loads(number_text(text))
    except (ValueError, RecursionError):
        return number_text(text)
    return number if type(number) in (int, float) and isfinite(number) else text.strip()


def _outcome(document: Any, source: str, text: str, outputs: OutputSpec) -> Outcome:
    hint = " (print JSON on one line)" if isinstance(document, str) and "}" in text else ""
    unexpected = f"{source} is {excerpt(text)}, not {_expected(outputs)}{hint}"
    try:
        observation, info = ObservationParser(outputs).parse_whole(document)
    except ReplyShapeError as error:
        if isinstance(document, dict) and ("value" in document or outputs.names):
            unexpected = f"{source} has the wrong shape: {str(error)[:-1]}"
        raise RunFailedError(unexpected) from None
    return Outcome(observation, info, remark=None if np.isfinite(observation).all() else unexpected)


def _parsed(line: str) -> Any:
    try:
        return replies.loads(line)
    except (ValueError, RecursionError):
        return number_text(line)  # it may still be a number, such as .5 or 1D3


def _document(name: str, file: IO[bytes], text: str, outputs: OutputSpec) -> Any:
    """Return what a file holds: all of it as JSON, the last row of its table, or its last line."""
    with suppress(ValueError, RecursionError):
        return replies.loads(text)
    if not isinstance(last := _parsed(last_line(text)), dict):
        file.seek(0)
        try:
            return _last_row(as_text(file.read(_HEADER_BYTES)), text, outputs) or last
        except TableError as error:
            raise RunFailedError(
                f"the table in {name} cannot be read: {error}".rstrip(".")
            ) from None
    return last


def _last_row(head: str, text: str, outputs: OutputSpec) -> Document | None:
    """Return a table's last row by its column names, or None if no header names an output."""
    labels = outputs.labels
    wanted = {n: output_column(n, labels.index(n), outputs.objectives) for n in labels}
    if not head.strip("#% \t\r\n"):
        return None
    header = find_header(_COMMENT_MARK.sub("", head), list(wanted.values()))
    names = [cell.strip() for cell in _without_trailing_blanks(header.cells)]
    if not header.columns or any(typed(name) != name for name in names):
        return None  # a line with a number in it, such as `mass 1.5`, is no header
    for label, each in wanted.items():
        if each in header.columns:
            names[header.columns[each]] = label
    row = dict(zip(names, _last_cells(text, header, len(names)), strict=True))
    if outputs.names:
        return row
    if missing := [label for label in labels if label not in row]:
        raise TableError(f"No column is named {missing[0]!r}.")
    numbers, count = [row[label] for label in labels], outputs.objectives
    return {"value": numbers[:count] if count > 1 else numbers[0], "constraints": numbers[count:]}


def _last_cells(text: str, header: Header, width: int) -> list[Any]:
    lines = (line for line in reversed(text.split("\n")) if not _COMMENT_MARK.match(line))
    line = next(filter(str.strip, lines), "").strip(" ")
    cells = next((row.cells for row in rows_of(line, header.delimiter)), [])
    if not len(_without_trailing_blanks(cells)) <= width <= len(cells):
        raise TableError(f"Its header has {width} columns, but its last row is {excerpt(line)}.")
    # Programs write no thousands separators, and semicolons only beside decimal commas.
    has_decimal_commas = header.delimiter == ";"
    return [
        typed(re.sub(r"(?<=\d),(?=\d)", ".", cell) if has_decimal_commas else cell)
        for cell in cells[:width]
    ]


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    filled = (column for column, cell in enumerate(cells, 1) if cell.strip())
    return cells[: max(filled, default=0)]


def _expected(outputs: OutputSpec) -> str:
    count = outputs.objectives
    value = "a finite number" if count == 1 else f"an array of {count} finite numbers"
    if outputs.names and outputs.width > 1:
        return f"an object with finite numbers for {', '.join(dict.fromkeys(outputs.names))}"
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'
