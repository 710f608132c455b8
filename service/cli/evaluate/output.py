"""Finds a point's value in what a command has printed."""

import re
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from pso.problem import replies
from pso.problem.outputs import OutputSpec
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.schema.messages import excerpt
from pso.types import Observation

_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


class RunFailedError(Exception):
    """The command gave no value for a point. The message says why."""


class Value(NamedTuple):
    observation: Observation
    info: Any = None
    error: str | None = None  # why the point is invalid, if it is


def last_line(text: str) -> str:
    return re.split("[\r\n]", text.strip())[-1].strip()


def from_last_line(text: str, outputs: OutputSpec) -> Value:
    if not (line := last_line(text)):
        raise RunFailedError("the command printed nothing on standard output")
    try:
        printed = replies.loads(line)
    except (ValueError, RecursionError):
        printed = _number(line)  # it may still be one, such as .5 or 1D3
    hint = " (print JSON on one line)" if isinstance(printed, str) and "}" in line else ""
    unexpected = f"the command's last line is {excerpt(line)}, not {_expected(outputs)}{hint}"
    try:
        value = Value(*ObservationParser(outputs).parse_whole(printed))
    except ReplyShapeError as error:
        if isinstance(printed, dict) and ("value" in printed or outputs.names):
            unexpected = f"the command's last line has the wrong shape: {str(error)[:-1]}"
        raise RunFailedError(unexpected) from None
    return value if np.isfinite(value.observation).all() else value._replace(error=unexpected)


def from_match(pattern: re.Pattern[str], out: str, err: str, outputs: OutputSpec) -> Value:
    """Take each group from the last match in which it took part."""
    groups: dict[int, str] = {}
    for found in pattern.finditer(out if pattern.search(out) else err):
        texts = enumerate(found.groups() or [found[0]], 1)
        groups |= {index: _number(text) for index, text in texts if text is not None}
    if not groups:
        ending = f", which ends with {excerpt(line)}" if (line := last_line(out or err)) else ""
        raise RunFailedError(f"--match finds nothing in the command's output{ending}")
    try:
        value = Value(*ObservationParser(outputs).parse_one(*_outputs(pattern, groups, outputs)))
    except ReplyShapeError as error:
        raise RunFailedError(f"--match finds the wrong values: {str(error)[:-1]}") from None
    if np.isfinite(value.observation).all():
        return value
    return value._replace(error=f"--match finds {excerpt(' '.join(groups.values()))}")


def _outputs(
    pattern: re.Pattern[str], groups: dict[int, str], outputs: OutputSpec
) -> tuple[Any, Any, Any]:
    """Return the value, the constraints and the info. Without names, the groups go in order."""
    named = {name: _typed(groups[i]) for name, i in pattern.groupindex.items() if i in groups}
    if outputs.names and pattern.groupindex:
        # A group's name must be an identifier, so `metrics_loss` stands for `metrics.loss`.
        spelled = {re.sub(r"\W", "_", name): name for name in outputs.names}
        return {spelled.get(name, name): value for name, value in named.items()}, None, None
    texts, count = [groups[index] for index in sorted(groups)], outputs.objectives
    constraints = texts[count : outputs.width] if outputs.constraints else None
    info = {k: v for k, v in named.items() if pattern.groupindex[k] > outputs.width}
    return texts[0] if count == 1 else texts[:count], constraints, info or None


def _number(text: str) -> str:
    return _FORTRAN_EXPONENT.sub("e", text.strip())


def _typed(text: str) -> Any:
    try:
        number = replies.loads(text)
    except ValueError:
        return text
    return number if type(number) in (int, float) and isfinite(number) else text


def _expected(outputs: OutputSpec) -> str:
    count = outputs.objectives
    value = "a finite number" if count == 1 else f"an array of {count} finite numbers"
    if outputs.names and outputs.width > 1:
        return f"an object with finite numbers for {', '.join(dict.fromkeys(outputs.names))}"
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'
