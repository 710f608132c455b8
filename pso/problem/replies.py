"""Reads what an evaluator returns: its `values`, their `constraints` and their `info`."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from pso.problem import named
from pso.problem.outputs import Member, OutputSpec
from pso.schema.messages import short_list, short_repr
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
    takes_sums: bool = False  # whether a fit's value may be the sum of squares, with no series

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
        if is_wrapped and not named.holds(document, self._names):
            return self.parse_one(*map(document.get, ("value", "constraints", "info")))
        return self.parse_one(document, None, None)

    def _parse(
        self, values: list[Any], constraints: Any, info: Any, count: int
    ) -> tuple[list[Observation], list[Any]]:
        if len(values) != count:
            expected = f"{count} value{'s' * (count != 1)}, one per point"
            raise ReplyShapeError("values", expected, str(len(values)))
        infos = list(info) if isinstance(info, list) and len(info) == count else [None] * count
        if not (self.outputs.fit or (self._names and any(isinstance(x, Mapping) for x in values))):
            return self._by_position(values, constraints), infos
        is_by_place = self.outputs.fit and (constraints is not None or not self.outputs.names)
        members = self.outputs.series if is_by_place else self.outputs.members
        rows: list[list[float]] = []
        for index, value in enumerate(values):
            row, others = (self._fitted if self.outputs.fit else self._by_name)(
                value, index, members
            )
            rows.append(row)
            infos[index] = named.merged(others, infos[index])
        if is_by_place:
            return self._with_constraints(rows, constraints), infos
        return [row if len(row) > 1 else row[0] for row in rows], infos

    @property
    def _names(self) -> list[str] | None:
        """The names that a value must have if it is an object."""
        return self.outputs.names or (list(self.outputs.fit.sizes) if self.outputs.fit else None)

    def _by_name(
        self, value: Any, index: int, members: Sequence[Member]
    ) -> tuple[list[float], dict[str, Any]]:
        field, count = f"values.{index}", sum(member.size or 1 for member in members)
        if not isinstance(value, Mapping):
            number = as_float(value)
            if number is not None and (count == 1 or not isfinite(number)):
                return [number] * count, {}
            raise ReplyShapeError(
                field, f"an object or null as value {index}", self._describe(value)
            )
        names = [str(member.name) for member in members]
        try:
            found, others = named.split(value, names, self.outputs.leading)
        except named.MissingOutputError as error:
            got = f"one with {self.quote(', '.join(map(str, value)))}" if value else "an empty one"
            raise ReplyShapeError(field, str(error), got) from None
        numbers: list[float] = []
        for given, (name, size) in zip(map(self.convert, found), members, strict=True):
            if size:
                numbers += self._numbers(_plain(given), size, "", field, short_repr(name))
            else:
                numbers.append(self._number(given, field, short_repr(name)))
        return numbers, others

    def _fitted(
        self, value: Any, index: int, members: Sequence[Member]
    ) -> tuple[list[float], dict[str, Any]]:
        """Return a fit's observation, with the constraint values only if they are in `members`."""
        fit, (first, *further) = self.outputs.fit, members
        assert fit
        number, field = as_float(value), f"values.{index}"
        if number is not None and (self.takes_sums or not isfinite(number)):
            if -inf < number < 0:
                raise ReplyShapeError(field, "a sum of squares", "a negative number")
            if isfinite(number) and len(members) > len(fit.sizes):
                raise ReplyShapeError("constraints", '"constraints" beside the sum', "none")
            return [number] + [nan] * sum(member.size or 1 for member in members), {}
        if not isinstance(value, Mapping):
            if further:
                expected = f"an object with {short_list([short_repr(m.name) for m in members])}"
                raise ReplyShapeError(field, expected, self._describe(value))
            value = {str(first.name): value}
        numbers, others = self._by_name(value, index, members)
        return cast(list[float], self.outputs.observation(numbers)), others

    def _by_position(self, values: list[Any], constraints: Any) -> list[Observation]:
        rows = [self._values(value, index) for index, value in enumerate(values)]
        return self._with_constraints(rows, constraints)

    def _with_constraints(self, rows: list[list[float]], constraints: Any) -> list[Observation]:
        """Insert the constraint values, which are given by position, after the objectives."""
        if self.outputs.constraints:
            count = self.outputs.objectives
            found = self._constraints(constraints, [row[:count] for row in rows])
            return [row[:count] + x + row[count:] for row, x in zip(rows, found, strict=True)]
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
            for i, row in enumerate(map(self._flattened, given))
        ]

    def _flattened(self, row: Any) -> Any:
        """The values of a constraint with `size` may stand in an array of their own."""
        declared = self.outputs.declared
        if not (isinstance(row, list) and len(row) == len(declared)):
            return row
        numbers = []
        for item, constraint in zip(map(_plain, row), declared, strict=True):
            numbers += item if isinstance(item, list) and len(item) == constraint.size else [item]
        return numbers

    def _numbers(self, value: Any, count: int, what: str, field: str, where: str) -> list[float]:
        if isinstance(value, list) and len(value) == count:
            if set(map(type, value)) == {float}:  # A long series is checked far faster this way.
                return value
            return [self._number(x, field, f"item {i} of {where}") for i, x in enumerate(value)]
        if (number := as_float(value)) is not None and (count == 1 or not isfinite(number)):
            return [number] * count
        numbers = f"{count} number{'s' * (count > 1)}"
        expected = f"an array of {numbers}{what and ', one per '}{what}, or null as {where}"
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
                return "an object" + ", but not every output has a name" * (not self._names)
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
