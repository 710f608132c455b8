"""The convergence trace: a row per iteration, thinned evenly once a run grows long.

Whether an iteration is recorded depends on its number alone. So a trace is only ever appended
to, and grows with the logarithm of the run's length; `thin` evens it out for reading.
"""

from collections.abc import Sequence
from math import isfinite, nan
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pso.fast import accelerated
from pso.outputs import Outputs
from pso.types import Array, Document, Indices

FULL_ITERATIONS = 20_000


class Row(NamedTuple):
    iteration: int
    evaluations: int
    best_value: float  # NaN until a point is valid, and for a front
    mean_value: float  # over the batch's valid points; NaN if there are none, and for a front
    diversity: float
    phase: str
    violation: float  # of the best point; NaN until one is valid
    front_size: int = 0
    hypervolume: float = nan


# A row as it is stored.
_TYPES = "<i8", "<i8", "<f8", "<f8", "<f8", "S16", "<f8", "<i4", "<f8"
LAYOUT = np.dtype(list(zip(Row._fields, _TYPES, strict=True)))
Table: TypeAlias = NDArray[np.void]


def stride(iteration: int) -> int:
    """The gap between the rows of a trace that has come this far: a power of two."""
    if iteration <= FULL_ITERATIONS:
        return 1
    return 1 << (iteration // (FULL_ITERATIONS - 1)).bit_length()


def most_rows(iterations: int) -> int:
    """Each doubling of the stride adds half as many rows as a full trace has."""
    doublings = stride(iterations).bit_length() - 1
    return min(iterations, FULL_ITERATIONS) + doublings * FULL_ITERATIONS // 2 + 1


@accelerated
def mean(values: Array) -> float:
    """The mean of finite values, however near they are to overflow."""
    if not len(values):
        return nan
    half = _total(values / (2 * len(values)))
    return min(max(2 * half, values.item(values.argmin())), values.item(values.argmax()))


@accelerated
def diversity(positions: Array) -> float:
    """The mean squared distance of a coordinate from the batch's mean (Shen 2010, Eq. 4)."""
    if not positions.size:
        return 0.0
    offsets = positions - _column_totals(positions) / len(positions)
    offsets *= offsets
    return _total(_column_totals(offsets)) / offsets.size


def _total(numbers: Array) -> float:
    """Added in order, as a kernel adds them. `sum` would add them in pairs."""
    return float(np.add.accumulate(numbers)[-1])


def _column_totals(table: Array) -> Array:
    totals: Array = np.add.reduce(table) if table.shape[1] > 1 else np.add.accumulate(table)[-1]
    return totals


def pack(rows: list[Row]) -> bytes:
    return np.array(rows, dtype=LAYOUT).tobytes()


def unpack(data: bytes) -> Table:
    return thin(np.frombuffer(data, dtype=LAYOUT))


def thin(table: Table) -> Table:
    """The evenly spaced rows of all that were recorded, with the first and the last."""
    if not len(table):
        return table
    iterations = table["iteration"]
    last = int(iterations[-1])
    # A run that is resumed finishes the iteration that it had cut short, and records it again.
    final = np.append(iterations[1:] != iterations[:-1], True)
    kept: Table = table[final & ((iterations % stride(last) == 0) | (iterations == last))]
    return kept


def sample(table: Table, count: int) -> Table:
    """At most `count` evenly spaced rows, ending at the last."""
    if count >= len(table):
        return table
    rows: Indices = np.linspace(len(table) - 1, 0, count).round().astype(np.intp)
    return table[rows[::-1]]


def columns(outputs: Outputs) -> Sequence[str]:
    shown = {"violation": outputs.constraints} | dict.fromkeys(
        Row._fields[-2:], outputs.objectives > 1
    )
    return [name for name in Row._fields if shown.get(name, True)]


def documents(table: Table, names: Sequence[str]) -> list[Document]:
    rows = table[list(names)].tolist()
    return [dict(zip(names, map(plain, row), strict=True)) for row in rows]


def plain(cell: float | bytes) -> float | str | None:
    """As strict JSON can hold it."""
    if isinstance(cell, bytes):
        return cell.decode()
    return cell if isfinite(cell) else None
