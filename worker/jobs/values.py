"""Parses the `values` and `constraints` that a callback returns or an external evaluator tells."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from math import inf, isfinite, nan
from threading import Lock
from typing import Any, TypeVar

from pso.problem.outputs import OutputSpec
from pso.schema.messages import short_repr
from pso.types import Observation

LARGE_BYTES = 65_536
_parse_lock = Lock()

_T = TypeVar("_T")


class ReplyShapeError(Exception):
    def __init__(self, field: str, expected: str, got: str) -> None:
        super().__init__(f"Expected {expected}; got {got}.")
        self.field = field


@dataclass(frozen=True)
class ObservationParser:
    outputs: OutputSpec
    quote: Callable[[str], str] = short_repr  # formats an unexpected string for an error message

    def parse(self, values: list[Any], constraints: Any, count: int) -> list[Observation]:
        """Return one observation for each of `count` points, or raise ReplyShapeError."""
        if len(values) != count:
            expected = f"{count} value{'s' * (count != 1)}, one per point"
            raise ReplyShapeError("values", expected, str(len(values)))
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
            given = [None] * len(values)  # invalid points need no constraint values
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
        if (number := _float(value)) is not None and (count == 1 or not isfinite(number)):
            return [number] * count
        numbers = f"{count} number{'s' * (count > 1)}"
        expected = f"an array of {numbers}, one per {what}, or null as {where}"
        raise ReplyShapeError(field, expected, self._describe(value))

    def _number(self, value: Any, field: str, where: str) -> float:
        if (number := _float(value)) is None:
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
                return "an object"
        return "none" if value is None else "a single number"


def _float(value: Any) -> float | None:
    """Convert a JSON value to a float. Return NaN for null, and None if it is not a number."""
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):  # such as "2024_01"
        return None
    if isinstance(value, float | int | str):
        try:
            return float(value)
        except OverflowError:
            return inf
        except ValueError:
            return None
    return nan if value is None else None


def parse_under_lock(size: int, parse: Callable[[], _T], *errors: type[Exception]) -> _T:
    """Call `parse` for a body of `size` bytes. Large bodies go one at a time, to bound memory."""
    with _parse_lock if size > LARGE_BYTES else nullcontext():
        return without_traceback(parse, *errors)


def without_traceback(parse: Callable[[], _T], *errors: type[Exception]) -> _T:
    """Raise any of `errors` again without its traceback, which would keep the parsed data alive."""
    try:
        return parse()
    except errors as error:
        bare_error = error.with_traceback(None)
        bare_error.__context__ = None
    raise bare_error
