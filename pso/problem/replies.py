"""Reads what an evaluator returns: its `values`, their `constraints` and their `info`."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf, isfinite, nan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pso.problem import named
from pso.problem.outputs import OutputSpec
from pso.schema.messages import short_repr
from pso.types import Observation

_MAX_EXACT_DIGITS = 18  # the most digits of an integer that every JSON writer can write again


class Reply(NamedTuple):
    """The observation and the `info` of each point that an evaluator has answered."""

    observations: list[Observation]
    infos: list[bytes]  # each point's `info`, as `named.encode_info` gives it


def loads(text: bytes | str) -> Any:
    """Unlike orjson, this accepts NaN, Infinity, a BOM, UTF-16 and integers of any length."""
    return json.loads(text, parse_int=_integer)


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MAX_EXACT_DIGITS and digits != "-0" else float(digits)


class ReplyShapeError(Exception):
    """A reply does not have the shape that the problem's outputs call for."""

    def __init__(self, field: str, expected: str, got: str) -> None:
        super().__init__(f"Expected {expected}; got {got}.")
        self.field, self.expected, self.got = field, expected, got


@dataclass(frozen=True)
class ObservationParser:
    """Checks a reply against the problem's outputs, which it reads by name or by position."""

    outputs: OutputSpec
    quote: Callable[[str], str] = short_repr  # the formatter of a string in an error message
    convert: Callable[[Any], Any] = lambda member: member  # the converter of named outputs

    def parse(self, values: list[Any], constraints: Any, info: Any, count: int) -> Reply:
        """Read the reply for `count` points, or raise ReplyShapeError."""
        observations, infos = self._parse(values, constraints, info, count)
        return Reply(observations, list(map(named.encode_info, infos)))

    def parse_one(self, value: Any, constraints: Any, info: Any) -> tuple[Observation, Any]:
        """Read the outputs of one point, and return its observation and its `info`."""
        given = None if constraints is None else [_plain(constraints)]
        (observation,), (info,) = self._parse([_plain(value)], given, [info], 1)
        return observation, info

    def parse_whole(self, document: Any) -> tuple[Observation, Any]:
        """Read a document about one point: its value, or {"value", "constraints", "info"}."""
        is_wrapped = isinstance(document, dict) and "value" in document
        if is_wrapped and not named.holds(document, self.outputs.names):
            return self.parse_one(*map(document.get, ("value", "constraints", "info")))
        return self.parse_one(document, None, None)

    def _parse(
        self, values: list[Any], constraints: Any, info: Any, count: int
    ) -> tuple[list[Observation], list[Any]]:
        if len(values) != count:
            expected = f"{count} value{'s' * (count != 1)}, one per point"
            raise ReplyShapeError("values", expected, str(len(values)))
        infos = list(info) if isinstance(info, list) and len(info) == count else [None] * count
        if not (self.outputs.names and any(isinstance(value, Mapping) for value in values)):
            return self._by_position(values, constraints), infos
        observations: list[Observation] = []
        for index, value in enumerate(values):
            row, others = self._by_name(value, index)
            observations.append(row if len(row) > 1 else row[0])
            infos[index] = named.merged(others, infos[index])
        return observations, infos

    def _by_name(self, value: Any, index: int) -> tuple[list[float], dict[str, Any]]:
        names, field = self.outputs.names or [], f"values.{index}"
        if not isinstance(value, Mapping):
            number = as_float(value)
            if number is not None and (len(names) == 1 or not isfinite(number)):
                return [number] * len(names), {}
            raise ReplyShapeError(
                field, f"an object or null as value {index}", self._describe(value)
            )
        try:
            members, others = named.split(value, names, self.outputs.objectives)
        except named.MissingOutputError as error:
            got = f"one with {self.quote(', '.join(map(str, value)))}" if value else "an empty one"
            raise ReplyShapeError(field, str(error), got) from None
        pairs = zip(members, names, strict=True)
        return [self._number(self.convert(x), field, short_repr(name)) for x, name in pairs], others

    def _by_position(self, values: list[Any], constraints: Any) -> list[Observation]:
        rows = [self._values(value, index) for index, value in enumerate(values)]
        if self.outputs.constraints:
            pairs = zip(rows, self._constraints(constraints, rows), strict=True)
            return [row + constraint_row for row, constraint_row in pairs]
        if isinstance(constraints, list) and any(each not in (None, []) for each in constraints):
            expected = "no constraints, since problem.constraints lists none"
            raise ReplyShapeError("constraints", expected, "some")
        return [row if len(row) > 1 else row[0] for row in rows]

    def _values(self, value: Any, index: int) -> list[float]:
        count, field = self.outputs.objectives, f"values.{index}"
        if count > 1:
            return self._numbers(value, count, "objective", field, f"value {index}")
        if isinstance(value, list) and len(value) > 1:
            expected = "one number per point, since problem.objectives lists one"
            raise ReplyShapeError(field, expected, self._describe(value))
        return [self._number(value, field, f"value {index}")]

    def _constraints(self, given: Any, values: list[list[float]]) -> list[list[float]]:
        count = self.outputs.constraints
        if given is None and not any(all(map(isfinite, row)) for row in values):
            given = [None] * len(values)  # Invalid points need no constraint values.
        if not isinstance(given, list) or len(given) != len(values):
            expected = f'"constraints" with an array of {count} for each point ({len(values)} sent)'
            raise ReplyShapeError("constraints", expected, self._describe(given))
        return [
            self._numbers(row, count, "constraint", f"constraints.{i}", f"constraints {i}")
            for i, row in enumerate(given)
        ]

    def _numbers(self, value: Any, count: int, what: str, field: str, where: str) -> list[float]:
        if isinstance(value, list) and len(value) == count:
            return [self._number(x, field, f"item {i} of {where}") for i, x in enumerate(value)]
        if (number := as_float(value)) is not None and (count == 1 or not isfinite(number)):
            return [number] * count
        numbers = f"{count} number{'s' * (count > 1)}"
        expected = f"an array of {numbers}, one per {what}, or null as {where}"
        raise ReplyShapeError(field, expected, self._describe(value))

    def _number(self, value: Any, field: str, where: str) -> float:
        if (number := as_float(value)) is None:
            raise ReplyShapeError(field, f"a number or null as {where}", self._describe(value))
        return number

    def _describe(self, value: Any) -> str:
        match value:
            case list():
                return f"an array of {len(value)}"
            case str():
                return self.quote(value)
            case bool():
                return "a boolean"
            case dict():
                return "an object" + ", but not every output has a name" * (not self.outputs.names)
        return "none" if value is None else "a single number"


def _plain(value: Any) -> Any:
    """Convert the arrays and tuples of a Python caller to lists."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def as_float(value: Any) -> float | None:
    """Convert a JSON value to a float. Return NaN for null, and None if it is not a number."""
    # Python's `float` would read a string such as "2024_01" as a number.
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
        return None
    if isinstance(value, float | int | str | Real):
        try:
            return float(value)
        except OverflowError:
            return inf
        except ValueError:
            return None
    return nan if value is None else None
