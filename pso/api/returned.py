"""Reads what a Python objective returns. A value of the wrong shape raises a TypeError."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from pso.problem import named
from pso.problem.outputs import OutputSpec
from pso.problem.scores import value_shape
from pso.schema.messages import short_repr
from pso.types import Array, Document, Observation


def read_batch(returned: Any, count: int, outputs: OutputSpec) -> Array:
    """Return the observations of `count` points, from a vectorized objective."""
    if isinstance(returned, Mapping):
        return np.column_stack(
            [_table(column, count, 1, "output") for column in _by_name(returned, outputs)[0]]
        ).reshape(value_shape(count, outputs.width))
    if not outputs.constraints:
        return _table(returned, count, outputs.objectives, "objective")
    values, constraints = _pair(returned)
    values = _table(values, count, outputs.objectives, "objective")
    return np.column_stack([values, _table(constraints, count, outputs.constraints, "constraint")])


def read_one(returned: Any, outputs: OutputSpec) -> tuple[Array | float, Document]:
    """Return one point's numbers, and the other members of a value that is a dict."""
    if not isinstance(returned, Mapping):
        return _by_position(returned, outputs), {}
    members, others = _by_name(returned, outputs)
    numbers = np.array([_row(member, 1, "output") for member in members], float)
    return numbers.reshape(value_shape(1, outputs.width)[1:]), others


def read_observation(
    returned: Any, outputs: OutputSpec, vectorized: bool = False
) -> tuple[Observation, Document]:
    """Return the observation of a call with a single point, in plain floats, and its `info`."""
    numbers, info = (
        (read_batch(returned, 1, outputs), {}) if vectorized else read_one(returned, outputs)
    )
    return _as_observation(numbers, outputs), info


def _by_name(returned: Mapping[str, Any], outputs: OutputSpec) -> tuple[list[Any], Document]:
    if not outputs.names:
        raise TypeError("The objective may return a dict only if every output has a name.")
    try:
        return named.split(returned, outputs.names, outputs.objectives)
    except named.MissingOutputError as error:
        got = short_repr(list(returned))
        raise TypeError(f"The objective must return {error}; got one with {got}.") from None


def _by_position(returned: Any, outputs: OutputSpec) -> Array | float:
    if not outputs.constraints or _is_invalid(returned):
        return _row(returned, outputs.objectives, "objective")
    value, constraints = _pair(returned)
    observation = np.empty(outputs.width)
    observation[: outputs.objectives] = _row(value, outputs.objectives, "objective")
    observation[outputs.objectives :] = _row(constraints, outputs.constraints, "constraint")
    return observation


def _as_observation(numbers: Array | float, outputs: OutputSpec) -> Observation:
    """Convert one point's numbers to plain floats. A single NaN stands for all of its outputs."""
    row: list[float] = np.broadcast_to(np.ravel(numbers), outputs.width).tolist()
    return row if outputs.width > 1 else row[0]


def _row(returned: Any, count: int, what: str) -> Array | float:
    if _is_invalid(returned):
        return np.nan
    single = "a number" if what != "constraint" else f"one {what} value"
    expected = single if count == 1 else f"{count} numbers, one per {what}"
    return _numbers(returned, value_shape(1, count)[1:], expected)


def _table(returned: Any, count: int, width: int, what: str) -> Array:
    each = "one per row" if width == 1 else f"a row per point and a column per {what}"
    shape = value_shape(count, width)
    return _numbers(returned, shape, f"{' × '.join(map(str, shape))} numbers, {each}")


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


def _pair(returned: Any) -> tuple[Any, Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        got = short_repr(returned)
        raise TypeError(f"The objective must return (value, constraints); got {got}.")
    if any(isinstance(x, bool | np.bool_) for x in np.asarray(returned[1], object).flat):
        raise TypeError("A constraint's value is a number to compare with 0; got true or false.")
    return returned[0], returned[1]


def _numbers(returned: Any, shape: tuple[int, ...], expected: str) -> Array:
    try:
        values = np.asarray(_masked_as_nan(returned), dtype=float)
        # Only axes of length 1 may differ: a transposed table would be scrambled.
        if values.squeeze().shape == tuple(length for length in shape if length != 1):
            return values.reshape(shape)
        got = f"an array of shape {values.shape}" if values.size > 6 else short_repr(returned)
    except (TypeError, ValueError):
        got = short_repr(returned)
    raise TypeError(f"The objective must return {expected}; got {got}.")
