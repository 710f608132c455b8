"""Reads what a Python objective returns. A value of the wrong shape raises a TypeError."""

from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from typing import Any

import numpy as np

from pso.problem import named
from pso.problem.outputs import OutputSpec
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.problem.scores import value_shape
from pso.schema.messages import short_repr
from pso.types import Array, Observation


def read_observation(
    returned: Any, outputs: OutputSpec, vectorized: bool = False
) -> tuple[Observation, Any]:
    """Return the observation of a call with a single point, and its `info` or None."""
    if vectorized:
        return read_batch(returned, 1, outputs).tolist()[0], None
    parser = ObservationParser(outputs, convert=_as_numbers)
    if _has_names(returned, outputs):
        try:
            return parser.parse_one(returned, None, None)
        except ReplyShapeError as error:
            raise _wrong_shape(error.expected, error.got) from None
    is_pair = outputs.constraints and not _is_invalid(returned)
    value, constraints = _pair(returned) if is_pair else (returned, None)
    try:
        return parser.parse_one(
            _as_numbers(value), _as_numbers(constraints) if is_pair else None, None
        )
    except ReplyShapeError as error:
        if error.field.startswith("values"):
            raise _wrong_shape(_one_per(outputs.objectives, "objective"), _shown(value)) from None
        raise _wrong_shape(
            _one_per(outputs.constraints, "constraint"), _shown(constraints)
        ) from None


def read_batch(returned: Any, count: int, outputs: OutputSpec) -> Array:
    """Return the observations of `count` points, from a vectorized objective."""
    if _has_names(returned, outputs):
        try:
            members, _ = named.split(returned, outputs.names or [], outputs.objectives)
        except named.MissingOutputError as error:
            raise _wrong_shape(str(error), f"one with {short_repr(list(returned))}") from None
        columns = [_table(member, count, 1, "output") for member in members]
        return np.column_stack(columns).reshape(value_shape(count, outputs.width))
    if not outputs.constraints:
        return _table(returned, count, outputs.objectives, "objective")
    values, constraints = _pair(returned)
    values = _table(values, count, outputs.objectives, "objective")
    return np.column_stack([values, _table(constraints, count, outputs.constraints, "constraint")])


def _wrong_shape(expected: str, got: str) -> TypeError:
    return TypeError(f"The objective must return {expected}; got {got}.")


def _shown(value: Any) -> str:
    with suppress(TypeError, ValueError):
        if np.size(value) > 6:
            return f"an array of shape {np.shape(value)}"
    return short_repr(value)


def _one_per(count: int, what: str) -> str:
    if count > 1:
        return f"{count} numbers, one per {what}"
    return "a number" if what == "objective" else f"one {what} value"


def _has_names(returned: Any, outputs: OutputSpec) -> bool:
    if isinstance(returned, Mapping) and not outputs.names:
        raise TypeError("The objective may return a dict only if every output has a name.")
    return isinstance(returned, Mapping)


def _pair(returned: Any) -> tuple[Any, Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise _wrong_shape("(value, constraints)", short_repr(returned))
    if any(isinstance(x, bool | np.bool_) for x in np.asarray(returned[1], object).flat):
        raise TypeError("A constraint's value is a number to compare with 0; got true or false.")
    return returned[0], returned[1]


def _as_numbers(value: Any) -> Any:
    """Turn whatever numpy can read as numbers into a float or a list, as JSON would have it."""
    with suppress(TypeError, ValueError):
        return np.asarray(_masked_as_nan(value), float).squeeze().tolist()
    return value


def _table(returned: Any, count: int, width: int, what: str) -> Array:
    shape = value_shape(count, width)
    with suppress(TypeError, ValueError):
        values = np.asarray(_masked_as_nan(returned), dtype=float)
        # Only axes of length 1 may differ: a transposed table would be scrambled.
        if values.squeeze().shape == tuple(length for length in shape if length != 1):
            return values.reshape(shape)
    each = "one per row" if width == 1 else f"a row per point and a column per {what}"
    raise _wrong_shape(f"{' × '.join(map(str, shape))} numbers, {each}", _shown(returned))


def _is_invalid(value: Any) -> bool:
    if isinstance(value, np.ma.MaskedArray):
        return not value.ndim and bool(np.ma.is_masked(value))
    return value is None or (isinstance(value, float | np.floating) and not isfinite(value))


def _masked_as_nan(value: Any) -> Any:
    """Converting a masked array to a plain one would expose the numbers under its mask."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _masked_as_nan(value.tolist())
    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else _masked_as_nan(item) for item in value]
    return value
