"""The text in which a program gets the value of a variable."""

import json
import re
from decimal import Decimal
from math import inf, isclose, log
from typing import Any

import numpy as np

from pso.schema.views import Variable

_PLAIN_RANGE = 1e-20, 1e20  # argparse and many scripts cannot read an exponent
_FIELD_WIDTH = 20  # solvers such as CalculiX read no more of a number, and drop the rest silently
_MIN_PLAIN_DIGITS = 12
_MAX_SHIFT = 1e-3  # the share of its range by which a format may move a variable
# These positions within a range are evenly spread, and share no grid with any number of decimals.
_PROBES = np.append(np.arange(2000) * (5**0.5 - 1) / 2 % 1, 1)


def argument_text(value: Any) -> str:
    """A real is a plain decimal that reads back exactly."""
    if not isinstance(value, float):
        return _json_text(value)
    is_plain = not value or _PLAIN_RANGE[0] <= abs(value) <= _PLAIN_RANGE[1]
    return _plain(value) if is_plain else _scientific(value)


def template_text(value: Any) -> str:
    """A real has a decimal point, as YAML and Fortran need, and fits a field of 20 characters."""
    if not isinstance(value, float):
        return _json_text(value)
    if len(plain := _plain(value)) <= _FIELD_WIDTH:
        return plain
    decimals = _FIELD_WIDTH - plain.index(".") - 1
    if decimals > 0 and decimals + 1 + Decimal(plain).adjusted() >= _MIN_PLAIN_DIGITS:
        return _plain(round(value, decimals))
    shortened = (_scientific(value, digits) for digits in range(16, 0, -1))
    return next(text for text in shortened if len(text) <= _FIELD_WIDTH)


def formatted(value: Any, spec: str) -> str:
    return format(value if isinstance(value, int | float) else _json_text(value), spec)


def format_fault(variable: Variable, spec: str) -> str | None:
    """Return why a format cannot be used for a variable, if it cannot."""
    if re.search(r"[1-9]\d{3}", spec):
        return "a width or a precision may be at most 999"
    values = _sample(variable)
    try:
        texts = [formatted(value, spec) for value in values]
    except (ValueError, OverflowError) as error:
        return f"it does not suit this {variable.type} variable ({error})"
    if not all(type(value) in (int, float) for value in values):
        return None if len(set(texts)) == len(texts) else "it gives two choices the same text"
    try:
        shift, value, text = max(
            (_shift(value, float(text), variable.scale), value, text)
            for value, text in zip(values, texts, strict=True)
        )
    except ValueError:
        return f"it writes {texts[-1]!r}, which does not read as a number"
    if shift <= _MAX_SHIFT * _shift(min(values), max(values), variable.scale) or not shift:
        return None
    return (
        f"it writes {value:.12g} as {text.strip()}, which moves it by more than a thousandth of "
        "its range. Use more digits, or give the variable a `step` that this format writes exactly"
    )


def _sample(variable: Variable) -> list[Any]:
    """Return all the choices of a variable, or values from all over its range."""
    if variable.choices or variable.type == "boolean":
        return list(variable.choices or [False, True])
    low, high = float(variable.min), float(variable.max)
    values = (
        low * (high / low) ** _PROBES if variable.scale == "log" else low + (high - low) * _PROBES
    )
    is_integer = variable.type == "integer"
    if step := variable.step or is_integer:
        values = low + (values - low) // step * step
    return [round(value) if is_integer else value for value in values.tolist()]


def _shift(value: float, other: float, scale: str) -> float:
    if isclose(value, other, rel_tol=1e-15):
        return 0
    if scale == "log":
        return abs(log(other / value)) if other > 0 else inf
    return abs(other - value)


def _plain(value: float) -> str:
    return np.format_float_positional(value, trim="0")


def _scientific(value: float, decimals: int | None = None) -> str:
    return np.format_float_scientific(value, decimals, trim="0")


def _json_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
