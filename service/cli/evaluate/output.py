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
from service.cli.table.last_row import last_row
from service.cli.table.rows import TableError
from worker.text import as_text

MAX_JSON_BYTES = 16 << 20
_HEADER_BYTES = 1 << 16
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


class RunFailedError(Exception):
    """The command gave no value for a point. The message says why."""


def from_last_line(text: str, outputs: OutputSpec) -> Outcome:
    if not (line := last_line(text)):
        raise RunFailedError("the command printed nothing on standard output")
    return _outcome(_parsed(line), "the command's last line", line, outputs)


def from_files(files: Mapping[str, IO[bytes]], outputs: OutputSpec) -> Outcome:
    """The named outputs of all the files add up. A file that has none is read by its last line."""
    documents = {name: _document(name, file, outputs) for name, file in files.items()}
    objects = [each for each in documents.values() if isinstance(each, dict)]
    if objects:
        merged = {name: value for each in objects for name, value in each.items()}
        return _outcome(merged, f"what is read from {' and '.join(files)}", str(merged), outputs)
    if len(files) > 1:
        raise RunFailedError(
            f"none of {', '.join(files)} holds a JSON object or a table of outputs"
        )
    ((name, document),) = documents.items()
    return _outcome(document, f"the last line of {name}", last_line(tail(files[name])), outputs)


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


def _document(name: str, file: IO[bytes], outputs: OutputSpec) -> Any:
    """Return what a file holds: all of it as JSON, the last row of its table, or its last line."""
    with suppress(ValueError, RecursionError):
        return replies.loads(tail(file, MAX_JSON_BYTES))
    if isinstance(last := _parsed(last_line(text := tail(file))), dict):
        return last
    file.seek(0)
    try:
        row = last_row(as_text(file.read(_HEADER_BYTES)), text, outputs)
    except TableError as error:
        raise RunFailedError(f"the table in {name} cannot be read: {str(error)[:-1]}") from None
    return last if row is None else _from_row(row, outputs)


def _from_row(row: dict[str, str], outputs: OutputSpec) -> Document:
    """Outputs without names have the columns `value` and `constraint0`, as in the service's CSV."""
    if outputs.names or not row.keys() >= set(outputs.labels):
        return {name: typed(cell) for name, cell in row.items()}
    numbers, count = [typed(row[label]) for label in outputs.labels], outputs.objectives
    return {"value": numbers[:count] if count > 1 else numbers[0], "constraints": numbers[count:]}


def _expected(outputs: OutputSpec) -> str:
    count = outputs.objectives
    value = "a finite number" if count == 1 else f"an array of {count} finite numbers"
    if outputs.names and outputs.width > 1:
        return f"an object with finite numbers for {', '.join(dict.fromkeys(outputs.names))}"
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'
