"""Marshmallow fields that accept values as people type them, and say what they expected.

Each field has a JSON Schema, from which the catalogue and the OpenAPI document are built.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from math import inf, isfinite, nan
from numbers import Real as RealNumber
from typing import Any, NoReturn, TypeGuard, TypeVar

import numpy as np
from marshmallow import ValidationError
from marshmallow.fields import Field

from pso.schema.messages import alnum_key, normalize, short_repr, suggestion
from pso.types import Document

MAX_INTEGER = 2**53 - 1  # the largest integer that every JSON reader holds exactly
MAX_BOUND = 1e100  # the largest bound, which keeps sums of squared coordinates finite
MAX_FAULTS = 50  # A longer list of faults would be slow to compile and would help nobody.

_SURROGATE = re.compile("[\ud800-\udfff]")

_T = TypeVar("_T")


class SchemaField(Field[_T]):
    """A field that describes the values it accepts, both in words and as a JSON Schema."""

    def __init__(self, expected: str, schema: Document, about: str = "", **options: Any) -> None:
        required = f"Required: give {expected}."
        messages: Document = {"required": required, "null": f"Expected {expected}."}
        metadata = {"description": about} if about else {}
        super().__init__(error_messages=messages, metadata=metadata, **options)
        self.expected, self.json_schema, self.about = expected, schema, about

    def read(self, value: Any) -> _T:
        """Return the value in its canonical form, or raise ValidationError."""
        raise NotImplementedError

    def refuse(self, value: Any) -> NoReturn:
        raise ValidationError(f"Expected {self.expected}; got {short_repr(value)}.")

    def _deserialize(self, value: Any, attr: str | None, data: Any, **kwargs: Any) -> _T:
        return self.read(value)


class Unchecked(SchemaField[Any]):
    """A field that is only described here, and is checked once the problem is known."""

    def read(self, value: Any) -> Any:
        return value


class Real(SchemaField[float]):
    """A finite number within limits, which may be given as a string."""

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


class Integer(SchemaField[int]):
    """A whole number within limits, which may be given as a float or a string."""

    def __init__(self, low: int, high: int = MAX_INTEGER, **options: Any) -> None:
        self.low, self.high = low, high
        schema = {"type": "integer", **_range_schema(low, high)}
        expected = "a whole number" + _range_words(low, inf if high == MAX_INTEGER else high)
        super().__init__(expected, schema, **options)

    def read(self, value: Any) -> int:
        number = to_float(value)  # The float is exact up to MAX_INTEGER.
        if number > self.high:
            raise ValidationError(f"Expected at most {self.high}; got {short_repr(value)}.")
        if not (number.is_integer() and number >= self.low):
            self.refuse(value)
        return int(number)


class PointCount(Integer):
    """A number of points that are held in memory at once, which `Limits.swarm_cells` bounds."""


class Boolean(SchemaField[bool]):
    """True or false, which may also be given as 1 or 0, or as a string."""

    def __init__(self, **options: Any) -> None:
        super().__init__("true or false", {"type": "boolean"}, **options)

    def read(self, value: Any) -> bool:
        word = normalize(str(value)) if isinstance(value, str | int | np.bool_) else None
        if word not in ("true", "false", "1", "0"):
            self.refuse(value)
        return word in ("true", "1")


class Text(SchemaField[str]):
    """Free text, which is kept exactly as the user gave it."""

    def __init__(self, max_length: int = 1000, *, min_length: int = 0, **options: Any) -> None:
        self.lengths = range(min_length, max_length + 1)
        schema = {"type": "string", "minLength": min_length, "maxLength": max_length}
        sizes = f"{min_length} to {max_length}" if min_length else f"at most {max_length}"
        super().__init__(f"a string of {sizes} characters", schema, **options)
        if self.allow_none:
            self.json_schema["type"] = ["string", "null"]

    def read(self, value: Any) -> str:
        if not isinstance(value, str) or len(value) not in self.lengths or _SURROGATE.search(value):
            self.refuse(value)
        return str(value)


class Enum(SchemaField[str]):
    """One of a set of names. Letter case is ignored, and a hyphen stands for an underscore.

    `advice` maps the `alnum_key` of a likely wrong name to the hint that the user gets for it.
    """

    def __init__(
        self,
        names: Collection[str],
        aliases: Mapping[str, str] | None = None,
        advice: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.canonical = {name: name for name in names} | dict(aliases or {})
        self.advice = advice or {}
        schema = {"type": "string", "enum": list(self.canonical)}
        super().__init__(f"one of {', '.join(names)}", schema, **options)

    def read(self, value: Any) -> str:
        if not isinstance(value, str):
            self.refuse(value)
        if normalize(value) not in self.canonical:
            hint = self.advice.get(alnum_key(value)) or suggestion(value, self.canonical)
            raise ValidationError(f"Unknown name {short_repr(value)}. {hint}")
        return self.canonical[normalize(value)]


class Schedule(SchemaField[float | list[float]]):
    """A coefficient, given as a number, as [start, end] or as [start, end, until]."""

    def __init__(self, low: float, high: float, **options: Any) -> None:
        self.number, self.until = Real(low, high), Real(high=1, positive=True)
        items = [self.number.json_schema, self.number.json_schema, self.until.json_schema]
        ramp = {"type": "array", "prefixItems": items, "minItems": 2, "maxItems": 3}
        expected = f"{self.number.expected}, or [start, end], or [start, end, until]"
        super().__init__(expected, {"oneOf": [self.number.json_schema, ramp]}, **options)

    def read(self, value: Any) -> float | list[float]:
        if not is_list(value):
            return self.number.read(value)
        if len(value) not in (2, 3):
            self.refuse(value)
        return read_each(value, [self.number, self.number, self.until])


class Interval(SchemaField[list[float]]):
    """A pair [low, high] with low ≤ high."""

    def __init__(self, **options: Any) -> None:
        self.bound = Real(-MAX_BOUND, MAX_BOUND)
        schema = {"type": "array", "items": self.bound.json_schema, "minItems": 2, "maxItems": 2}
        super().__init__("a pair [low, high]", schema, **options)

    def read(self, value: Any) -> list[float]:
        if not is_list(value) or len(value) != 2:
            self.refuse(value)
        low, high = read_each(value, [self.bound, self.bound])
        if low > high:
            raise ValidationError(f"The lower bound, {low}, is above the upper, {high}. Swap them.")
        return [low, high]


class Bounds(SchemaField[list[float] | list[list[float]]]):
    """One interval for all variables, or a list with an interval for each."""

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


class Items(SchemaField[list[_T]]):
    """A list whose items are all read by the same field."""

    def __init__(
        self, item: SchemaField[_T], expected: str, low: int, high: float = inf, **options: Any
    ) -> None:
        self.item, self.min_items, self.max_items = item, low, high
        sizes = {"minItems": low} | ({"maxItems": high} if high < inf else {})
        super().__init__(expected, {"type": "array", "items": item.json_schema, **sizes}, **options)

    def read(self, value: Any) -> list[_T]:
        if not is_list(value) or not self.min_items <= len(value) <= self.max_items:
            self.refuse(value)
        return read_each(value, [self.item] * len(value))


def to_float(value: Any) -> float:
    """Convert a finite number, or a string that spells one. Return NaN for anything else."""
    if isinstance(value, str | RealNumber | Decimal) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            return float(value) if isfinite(float(value)) else nan
    return nan


def is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    """Return whether a value is a list, a tuple, or a numpy array that is not a scalar."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def read_each(values: Any, fields: list[Any], keys: Sequence[Any] | None = None) -> list[Any]:
    """Read each value with its field. Faults are raised together, under their index or key."""
    items, faults = [], {}
    for index, (value, field) in enumerate(zip(values, fields, strict=False)):
        try:
            items.append(field.read(value))
        except ValidationError as error:
            faults[str(keys[index])[:200] if keys else index] = error.messages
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
