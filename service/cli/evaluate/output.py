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
from pso.problem.replies import ObservationParser, ReplyShapeError, as_float
from pso.schema.messages import excerpt, short_list
from pso.types import Document
from service.cli.evaluate.logs import last_line, tail
from service.cli.evaluate.notices import Notices
from service.cli.table.last_rows import last_rows
from service.cli.table.rows import TableError
from worker.text import as_text

MAX_JSON_BYTES = 16 << 20
_HEADER_BYTES = 1 << 16
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


class RunFailedError(Exception):
    """The command gave no value for a point. The message says why."""


def from_output(out: IO[bytes], outputs: OutputSpec, notices: Notices) -> Outcome:
    """Read the last line. Arrays may also be printed in any form that a file may have."""
    if not (line := last_line(tail(out))):
        raise RunFailedError("the command printed nothing on standard output")
    document = (
        _document("standard output", out, outputs, notices) if outputs.has_arrays else _parsed(line)
    )
    return _outcome(document, "the command's last line", line, outputs)


def from_files(files: Mapping[str, IO[bytes]], outputs: OutputSpec, notices: Notices) -> Outcome:
    """The named outputs of all the files add up. A file that has none is read by its last line."""
    documents = {name: _document(name, file, outputs, notices) for name, file in files.items()}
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
        is_object = isinstance(document, dict) and ("value" in document or outputs.names)
        if is_object or (outputs.fit and isinstance(document, dict | list)):
            unexpected = f"{source} has the wrong shape: {str(error)[:-1]}"
        raise RunFailedError(unexpected) from None
    if outputs.is_valid(observation):
        return Outcome(observation, info)
    if np.isfinite(observation).any():  # For example, a null objective has constraint values.
        unexpected = f"{source} is {excerpt(text)}, in which an output has no finite value"
    return Outcome(observation, info, remark=unexpected)


def _parsed(line: str) -> Any:
    try:
        return replies.loads(line)
    except (ValueError, RecursionError):
        return number_text(line)  # it may still be a number, such as .5 or 1D3


def _document(name: str, file: IO[bytes], outputs: OutputSpec, notices: Notices) -> Any:
    """Return what a file holds: all of it as JSON, the last rows of its table, or its last line."""
    with suppress(ValueError, RecursionError):
        return replies.loads(tail(file, MAX_JSON_BYTES))
    text = tail(file, MAX_JSON_BYTES) if outputs.has_arrays else tail(file)
    last = _parsed(last_line(text))
    if isinstance(last, dict) or (outputs.fit and isinstance(last, list)):
        return last
    file.seek(0)
    try:
        table = last_rows(as_text(file.read(_HEADER_BYTES)), text, outputs)
    except TableError as error:
        raise RunFailedError(f"the table in {name} cannot be read: {str(error)[:-1]}") from None
    if table:
        for series in outputs.series:
            notices.of_surplus(series, table.rows if series.name in table.cells else 0, "rows")
        return _from_row(table.cells, outputs)
    return (_bare_series(text, outputs) if outputs.fit else None) or last


def _bare_series(text: str, outputs: OutputSpec) -> list[float] | None:
    """The only series of a fit may be the numbers of the last line, or have a line for each."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    for words in (lines[-outputs.simulated :], last_line(text).replace(",", " ").split()):
        numbers = [number for x in words if (number := as_float(number_text(x))) is not None]
        if len(words) == len(numbers) == outputs.simulated:
            return numbers
    return None


def _from_row(row: Document, outputs: OutputSpec) -> Document:
    """Outputs without names have the columns `value` and `constraint0`, as in the service's CSV."""
    found = {
        name: [typed(x) if x else None for x in cell] if isinstance(cell, list) else typed(cell)
        for name, cell in row.items()
    }
    labels, count = outputs.labels, outputs.objectives
    leading = [str(series.name) for series in outputs.series] or labels[:count]
    pairs = zip(outputs.limits, labels[count:], strict=True)
    limited = list(dict.fromkeys(limit.name or label for limit, label in pairs))
    if outputs.names or not found.keys() >= {*leading, *limited}:
        return found
    values = {name: found[name] for name in leading}
    value = values if outputs.fit else list(values.values()) if count > 1 else values[leading[0]]
    return {"value": value, "constraints": [found[name] for name in limited]}


def _expected(outputs: OutputSpec) -> str:
    count = outputs.objectives
    value = "a finite number" if count == 1 else f"an array of {count} finite numbers"
    if outputs.fit:
        sizes = [f"{size} for {name}" for name, size in outputs.series]
        value = f"series of finite numbers ({short_list(sizes)})"
    if outputs.names and len(outputs.members) > 1:
        return f"an object with finite numbers for {', '.join(dict.fromkeys(outputs.names))}"
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'
