"""Marshmallow fields that read values as people type them, and say what they expected if not.

Each states its own JSON Schema, from which the catalogue and the OpenAPI document are made.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from math import inf, isfinite, nan
from numbers import Real as RealNumber
from typing import Any, NoReturn, TypeVar

import numpy as np
from marshmallow import ValidationError
from marshmallow.fields import Field

from pso.request.wording import fold, shown, squeeze, suggestion
from pso.types import Document

# The largest integer that every JSON reader holds exactly.
MAX_INTEGER = 2**53 - 1
# Squares of coordinates, and sums of them, must stay finite.
MAX_BOUND = 1e100
# As many as a hypervolume can be estimated for.
MAX_OBJECTIVES = 30
MAX_CONSTRAINTS = 1000
# More would help nobody, and take long to find.
MAX_FAULTS = 50

_SURROGATE = re.compile("[\ud800-\udfff]")

_T = TypeVar("_T")


class Described(Field[_T]):
    """A field that knows what it expects, in words and as a schema."""

    def __init__(self, expected: str, schema: Document, about: str = "", **options: Any) -> None:
        messages: Document = {
            "required": f"Required: give {expected}.",
            "null": f"Expected {expected}.",
        }
        metadata = {"description": about} if about else {}
        super().__init__(error_messages=messages, metadata=metadata, **options)
        self.expected, self.json_schema, self.about = expected, schema, about

    def read(self, value: Any) -> _T:
        raise NotImplementedError

    def refuse(self, value: Any) -> NoReturn:
        raise ValidationError(f"Expected {self.expected}; got {shown(value)}.")

    def _deserialize(self, value: Any, attr: str | None, data: Any, **kwargs: Any) -> _T:
        return self.read(value)


class Real(Described[float]):
    def __init__(
        self, low: float = -inf, high: float = inf, *, positive: bool = False, **options: Any
    ) -> None:
        self.low, self.high, self.positive = low, high, positive
        if positive:
            expected = "a number above 0" + (f", up to {high:g}" if high < inf else "")
            schema = {"exclusiveMinimum": 0, **_range_schema(-inf, high)}
        else:
            expected, schema = "a number" + _range_words(low, high), _range_schema(low, high)
        super().__init__(expected, {"type": "number", **schema}, **options)

    def read(self, value: Any) -> float:
        number = to_float(value)
        if not self.low <= number <= self.high or (self.positive and number <= 0):
            self.refuse(value)
        return number


class Whole(Described[int]):
    def __init__(self, low: int, high: int = MAX_INTEGER, **options: Any) -> None:
        self.low, self.high = low, high
        schema = {"type": "integer", **_range_schema(low, high)}
        expected = "a whole number" + _range_words(low, inf if high == MAX_INTEGER else high)
        super().__init__(expected, schema, **options)

    def read(self, value: Any) -> int:
        number = to_float(value)  # exact, up to MAX_INTEGER
        if number > self.high:
            raise ValidationError(f"Expected at most {self.high}; got {shown(value)}.")
        if not (number.is_integer() and number >= self.low):
            self.refuse(value)
        return int(number)


class PointCount(Whole):
    """A number of points that are held at once, and so count against the limit on memory."""


class Flag(Described[bool]):
    def __init__(self, **options: Any) -> None:
        super().__init__("true or false", {"type": "boolean"}, **options)

    def read(self, value: Any) -> bool:
        word = fold(str(value)) if isinstance(value, str | int | np.bool_) else None
        if word not in ("true", "false", "1", "0"):
            self.refuse(value)
        return word in ("true", "1")


class Text(Described[str]):
    """The user's own, which is kept exactly as it is."""

    def __init__(self, longest: int = 1000, *, shortest: int = 0, **options: Any) -> None:
        self.lengths = range(shortest, longest + 1)
        schema = {"type": "string", "minLength": shortest, "maxLength": longest}
        sizes = f"{shortest} to {longest}" if shortest else f"at most {longest}"
        super().__init__(f"a string of {sizes} characters", schema, **options)
        if self.allow_none:
            self.json_schema["type"] = ["string", "null"]

    def read(self, value: Any) -> str:
        if not isinstance(value, str) or len(value) not in self.lengths or _SURROGATE.search(value):
            self.refuse(value)
        return str(value)


class Name(Described[str]):
    """One of a few names, in any letter case and with - for _.

    `advice` answers names that are not among them but can be expected, by their `squeeze`.
    """

    def __init__(
        self,
        names: Collection[str],
        aliases: Mapping[str, str] | None = None,
        advice: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.meanings = {name: name for name in names} | dict(aliases or {})
        self.advice = advice or {}
        schema = {"type": "string", "enum": list(self.meanings)}
        super().__init__(f"one of {', '.join(names)}", schema, **options)

    def read(self, value: Any) -> str:
        if not isinstance(value, str):
            self.refuse(value)
        if fold(value) not in self.meanings:
            hint = self.advice.get(squeeze(value)) or suggestion(value, self.meanings)
            raise ValidationError(f"Unknown name {shown(value)}. {hint}")
        return self.meanings[fold(value)]


class Schedule(Described[float | list[float]]):
    """A coefficient: a number, [start, end] or [start, end, until]."""

    def __init__(self, low: float, high: float, **options: Any) -> None:
        self.level, self.until = Real(low, high), Real(high=1, positive=True)
        level, until = self.level.json_schema, self.until.json_schema
        ramp = {"type": "array", "prefixItems": [level, level, until], "minItems": 2, "maxItems": 3}
        expected = f"{self.level.expected}, or [start, end], or [start, end, until]"
        super().__init__(expected, {"oneOf": [level, ramp]}, **options)

    def read(self, value: Any) -> float | list[float]:
        if not is_list(value):
            return self.level.read(value)
        if len(value) not in (2, 3):
            self.refuse(value)
        return read_each(value, [self.level, self.level, self.until])


class Interval(Described[list[float]]):
    def __init__(self, **options: Any) -> None:
        self.end = Real(-MAX_BOUND, MAX_BOUND)
        schema = {"type": "array", "items": self.end.json_schema, "minItems": 2, "maxItems": 2}
        super().__init__("a pair [low, high]", schema, **options)

    def read(self, value: Any) -> list[float]:
        if not is_list(value) or len(value) != 2:
            self.refuse(value)
        low, high = read_each(value, [self.end, self.end])
        if low > high:
            raise ValidationError(f"The lower bound, {low}, is above the upper, {high}. Swap them.")
        return [low, high]


class Bounds(Described[list[float] | list[list[float]]]):
    def __init__(self, **options: Any) -> None:
        self.pair = Interval()
        pairs = {"type": "array", "items": self.pair.json_schema, "minItems": 1}
        expected = "[low, high] for all variables, or a list with such a pair for each"
        super().__init__(expected, {"oneOf": [self.pair.json_schema, pairs]}, **options)

    def read(self, value: Any) -> list[float] | list[list[float]]:
        if not is_list(value) or not len(value):
            self.refuse(value)
        if is_list(value[0]):
            return read_each(value, [self.pair] * len(value))
        return self.pair.read(value)


class Items(Described[list[_T]]):
    """A list of one kind of item."""

    def __init__(
        self, item: Described[_T], expected: str, fewest: int, most: float = inf, **options: Any
    ) -> None:
        self.item, self.fewest, self.most = item, fewest, most
        sizes = {"minItems": fewest} | ({"maxItems": most} if most < inf else {})
        super().__init__(expected, {"type": "array", "items": item.json_schema, **sizes}, **options)

    def read(self, value: Any) -> list[_T]:
        if not is_list(value) or not self.fewest <= len(value) <= self.most:
            self.refuse(value)
        return read_each(value, [self.item] * len(value))


class Objectives(Items[str]):
    def __init__(self, **options: Any) -> None:
        expected = f'a list with "minimize" or "maximize" for each of 1 to {MAX_OBJECTIVES} values'
        super().__init__(Name(["minimize", "maximize"]), expected, 1, MAX_OBJECTIVES, **options)

    def read(self, value: Any) -> list[str]:
        return super().read([value] if isinstance(value, str) else value)


class Relations(Items[str]):
    def __init__(self, **options: Any) -> None:
        relation = Name(["<=", ">=", "=="], {"=": "==", "≤": "<=", "≥": ">="})
        expected = f'a list with "<=", ">=" or "==" for each of up to {MAX_CONSTRAINTS} values'
        super().__init__(relation, expected, 0, MAX_CONSTRAINTS, **options)

    def read(self, value: Any) -> list[str]:
        relations = [value] if isinstance(value, str) else value
        if is_list(relations) and any(squeeze(x) for x in relations if isinstance(x, str)):
            raise ValidationError(
                f"Expected {self.expected}, which the evaluator returns. "
                "A sum of variables goes in linear_constraints."
            )
        return super().read(relations)


def to_float(value: Any) -> float:
    """A finite number, even one in quotes; NaN for anything else."""
    if isinstance(value, str | RealNumber | Decimal) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            return float(value) if isfinite(float(value)) else nan
    return nan


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def read_each(values: Any, fields: list[Any], places: Sequence[Any] | None = None) -> list[Any]:
    """Read each item with its field, and report the faults together, by position or by `places`."""
    items, faults = [], {}
    for position, (value, field) in enumerate(zip(values, fields, strict=False)):
        try:
            items.append(field.read(value))
        except ValidationError as error:
            faults[str(places[position])[:200] if places else position] = error.messages
            if len(faults) == MAX_FAULTS:
                break
    if faults:
        raise ValidationError(faults)
    return items


def _range_words(low: float, high: float) -> str:
    if high < inf:
        return f" from {low} to {high}"
    return f" of at least {low}" if low > -inf else ""


def _range_schema(low: float, high: float) -> Document:
    return {key: end for key, end in (("minimum", low), ("maximum", high)) if isfinite(end)}
