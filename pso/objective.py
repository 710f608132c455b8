"""A caller's Python function, as something that evaluates a batch."""

from collections.abc import Callable
from math import isfinite
from time import monotonic
from typing import Any

import numpy as np

from pso.evaluation import value_shape
from pso.outputs import Outputs
from pso.plan import Plan
from pso.request.wording import shown
from pso.types import Array

# Each call gets a copy of its points, as the function may write to its argument.


def all_at_once(f: Callable[[Any], Any], plan: Plan) -> Callable[[Array], Array]:
    outputs = plan.outputs

    def table(returned: Any, count: int, width: int, what: str) -> Array:
        each = "one per row" if width == 1 else f"a row per point and a column per {what}"
        shape = value_shape(count, width)
        return _numbers(returned, shape, f"{' × '.join(map(str, shape))} numbers, {each}")

    def evaluate(points: Array) -> Array:
        if not (count := len(points)):
            return outputs.stack([])
        returned = f(plan.notation.table(points))
        if not outputs.constraints:
            return table(returned, count, outputs.objectives, "objective")
        values, constraints = _pair(returned)
        values = table(values, count, outputs.objectives, "objective")
        return np.column_stack(
            [values, table(constraints, count, outputs.constraints, "constraint")]
        )

    return evaluate


def one_by_one(f: Callable[[Any], Any], plan: Plan, deadline: float) -> Callable[[Array], Array]:
    outputs, width = plan.outputs, plan.outputs.width

    def evaluate(points: Array) -> Array:
        readings = np.empty(value_shape(len(points), width))
        for row, point in enumerate(plan.notation.arguments(points)):
            returned = f(point)
            is_plain = width == 1 and isinstance(returned, float)
            readings[row] = returned if is_plain else _reading(returned, outputs)
            if monotonic() > deadline:
                return readings[: row + 1]
        return readings

    return evaluate


def _reading(returned: Any, outputs: Outputs) -> Array | float:
    if not outputs.constraints or _is_invalid(returned):
        return _part(returned, outputs.objectives, "objective")
    value, constraints = _pair(returned)
    reading = np.empty(outputs.width)
    reading[: outputs.objectives] = _part(value, outputs.objectives, "objective")
    reading[outputs.objectives :] = _part(constraints, outputs.constraints, "constraint")
    return reading


def _part(returned: Any, count: int, what: str) -> Array | float:
    if _is_invalid(returned):
        return np.nan
    single = "a number" if what == "objective" else f"one {what} value"
    expected = single if count == 1 else f"{count} numbers, one per {what}"
    return _numbers(returned, value_shape(1, count)[1:], expected)


def _is_invalid(returned: Any) -> bool:
    return returned is None or (
        isinstance(returned, float | np.floating) and not isfinite(returned)
    )


def _pair(returned: Any) -> tuple[Any, Any]:
    if isinstance(returned, tuple | list) and len(returned) == 2:
        if any(isinstance(x, bool | np.bool_) for x in np.asarray(returned[1], object).flat):
            raise TypeError(
                "A constraint's value is a number to compare with 0; got true or false."
            )
        return returned[0], returned[1]
    raise TypeError(f"The objective must return (value, constraints); got {shown(returned)}.")


def _numbers(returned: Any, shape: tuple[int, ...], expected: str) -> Array:
    try:
        values = np.asarray(returned, dtype=float)
        # Only axes of length 1 may differ: a transposed table would be scrambled.
        if values.squeeze().shape == tuple(length for length in shape if length != 1):
            return values.reshape(shape)
        got = f"an array of shape {values.shape}" if values.size > 6 else shown(returned)
    except (TypeError, ValueError):
        got = shown(returned)
    raise TypeError(f"The objective must return {expected}; got {got}.")
