"""A caller's Python function, as something that evaluates a batch."""

from collections.abc import Callable
from math import isfinite
from time import monotonic
from typing import Any

import numpy as np

from pso.evaluation import value_shape
from pso.request.wording import shown
from pso.types import Array

# Each call gets a copy of its points, as the function may write to its argument.


def all_at_once(f: Callable[[Array], Any], objectives: int) -> Callable[[Array], Array]:
    def evaluate(points: Array) -> Array:
        count = len(points)
        each = "one per row" if objectives == 1 else "a row per point and a column per objective"
        shape = value_shape(count, objectives)
        return _numbers(f(points.copy()), shape, f"{' × '.join(map(str, shape))} numbers, {each}")

    return evaluate


def one_by_one(
    f: Callable[[Array], Any], objectives: int, deadline: float
) -> Callable[[Array], Array]:
    expected = "a number" if objectives == 1 else f"{objectives} numbers, one per objective"

    def evaluate(points: Array) -> Array:
        values = np.empty(value_shape(len(points), objectives))
        for row, point in enumerate(points.copy()):
            value = f(point)
            if isinstance(value, float) and objectives == 1:
                values[row] = value
            elif value is None or (isinstance(value, float | np.floating) and not isfinite(value)):
                values[row] = np.nan
            else:
                values[row] = _numbers(value, values.shape[1:], expected)
            if monotonic() > deadline:
                return values[: row + 1]
        return values

    return evaluate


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
