"""An evaluator's `values` and `constraints`, whether a callback returns them or a client tells."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Any

from pso.outputs import Outputs
from pso.request.wording import shown
from pso.types import Reading


class MisshapenError(Exception):
    def __init__(self, field: str, expected: str, got: str) -> None:
        super().__init__(f"Expected {expected}; got {got}.")
        self.field = field


@dataclass(frozen=True)
class ReadingParser:
    outputs: Outputs
    quote: Callable[[str], str] = shown  # how a stray text is shown

    def parse(self, values: list[Any], constraints: Any, count: int) -> list[Reading]:
        """One reading for each of `count` points. Raises MisshapenError."""
        if len(values) != count:
            expected = f"{count} value{'s' * (count != 1)}, one per point"
            raise MisshapenError("values", expected, str(len(values)))
        rows = [self._values(value, place) for place, value in enumerate(values)]
        if self.outputs.constraints:
            limits = self._constraints(constraints, rows)
            return [row + more for row, more in zip(rows, limits, strict=True)]
        if isinstance(constraints, list) and any(each not in (None, []) for each in constraints):
            expected = "no constraints, since problem.constraints lists none"
            raise MisshapenError("constraints", expected, "some")
        return [row if len(row) > 1 else row[0] for row in rows]

    def _values(self, value: Any, place: int) -> list[float]:
        count, field = self.outputs.objectives, f"values.{place}"
        if count > 1:
            return self._numbers(value, count, "objective", field, f"value {place}")
        if isinstance(value, list) and len(value) > 1:
            expected = "one number per point, since problem.objectives lists one"
            raise MisshapenError(field, expected, self._kind(value))
        return [self._number(value, field, f"value {place}")]

    def _constraints(self, given: Any, values: list[list[float]]) -> list[list[float]]:
        count = self.outputs.constraints
        if given is None and not any(all(map(isfinite, row)) for row in values):
            given = [None] * len(values)  # invalid points need none
        if not isinstance(given, list) or len(given) != len(values):
            expected = f'"constraints" with an array of {count} for each point ({len(values)} sent)'
            raise MisshapenError("constraints", expected, self._kind(given))
        return [
            self._numbers(row, count, "constraint", f"constraints.{i}", f"constraints {i}")
            for i, row in enumerate(given)
        ]

    def _numbers(self, value: Any, count: int, what: str, field: str, place: str) -> list[float]:
        if isinstance(value, list) and len(value) == count:
            return [self._number(x, field, f"item {i} of {place}") for i, x in enumerate(value)]
        if (number := _float(value)) is not None and (count == 1 or not isfinite(number)):
            return [number] * count
        numbers = f"{count} number{'s' * (count > 1)}"
        expected = f"an array of {numbers}, one per {what}, or null as {place}"
        raise MisshapenError(field, expected, self._kind(value))

    def _number(self, value: Any, field: str, place: str) -> float:
        if (number := _float(value)) is None:
            raise MisshapenError(field, f"a number or null as {place}", self._kind(value))
        return number

    def _kind(self, value: Any) -> str:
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
    """NaN for null; None for what is no number at all."""
    if isinstance(value, bool) or (isinstance(value, str) and "_" in value):  # as in 2024_01
        return None
    if isinstance(value, float | int | str):
        with suppress(ValueError):
            try:
                return float(value)
            except OverflowError:
                return inf
    return nan if value is None else None
