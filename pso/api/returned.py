"""Reads what a Python objective returns. A value of the wrong shape raises a TypeError."""

from collections.abc import Mapping
from contextlib import suppress
from math import isfinite
from typing import Any

import numpy as np

from pso.problem import named
from pso.problem.outputs import Member, OutputSpec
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
        value = value if outputs.fit and isinstance(value, Mapping) else _as_numbers(value)
        return parser.parse_one(value, _as_numbers(constraints) if is_pair else None, None)
    except ReplyShapeError as error:
        if not error.field.startswith("values"):
            expected = _one_per(outputs.constraints, "constraint")
            raise _wrong_shape(expected, _shown(constraints)) from None
        if outputs.fit:
            raise _wrong_shape(error.expected, error.got) from None
        raise _wrong_shape(_one_per(outputs.objectives, "objective"), _shown(value)) from None


def read_batch(returned: Any, count: int, outputs: OutputSpec) -> Array:
    """Return the observations of `count` points, from a vectorized objective."""
    if _has_names(returned, outputs):
        table = _named_table(returned, count, outputs.members, outputs.leading)
    elif outputs.constraints:
        values, constraints = _pair(returned)
        limited = _table(constraints, count, outputs.constraints, "constraint")
        table = np.column_stack([_leading_table(values, count, outputs), limited])
    else:
        table = _leading_table(returned, count, outputs)
    if not (fit := outputs.fit):
        return table.reshape(value_shape(count, outputs.width))
    simulations, constraints = np.hsplit(table.reshape(count, -1), [len(fit.observed)])
    return np.column_stack([list(map(fit.sum_of_squares, simulations)), constraints, simulations])


def _leading_table(values: Any, count: int, outputs: OutputSpec) -> Array:
    """Read the objectives or the series, where the constraints are not among them."""
    if not (series := outputs.series):
        return _table(values, count, outputs.objectives, "objective")
    by_name = values if isinstance(values, Mapping) else {str(series[0].name): values}
    return _named_table(by_name, count, series, len(series))


def _named_table(returned: Any, count: int, members: list[Member], leading: int) -> Array:
    try:
        found, _ = named.split(returned, [str(member.name) for member in members], leading)
    except named.MissingOutputError as error:
        raise _wrong_shape(str(error), f"one with {short_repr(list(returned))}") from None
    pairs = zip(found, members, strict=True)
    return np.column_stack(
        [_table(x, count, size or 1, f"number of {short_repr(name)}") for x, (name, size) in pairs]
    )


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
        if outputs.fit:
            raise _wrong_shape("(series, constraints), as the constraints have no names", "a dict")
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
