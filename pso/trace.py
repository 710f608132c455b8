"""The convergence trace: a row per iteration, thinned evenly once a run grows long.

Whether an iteration is recorded depends only on its number. A stored trace is therefore only
appended to, and grows with the logarithm of the run's length. `thin` evens it out for reading.
"""

from collections.abc import Sequence
from itertools import chain, groupby
from math import isfinite, nan
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pso.problem.outputs import OutputSpec
from pso.types import Document, Indices

FULL_ITERATIONS = 20_000


class Row(NamedTuple):
    """The progress of a run after one iteration."""

    iteration: int
    evaluations: int
    best_value: float  # the incumbent's value; NaN until a point is valid, and for a front
    mean_value: float  # the mean of the batch's valid values; NaN if there are none, or for a front
    diversity: float
    phase: str
    violation: float  # the best point's violation; NaN until a point is valid
    front_size: int = 0
    hypervolume: float = nan


# These give the binary layout of a stored row.
_TYPES = "<i8", "<i8", "<f8", "<f8", "<f8", "S16", "<f8", "<i4", "<f8"
LAYOUT = np.dtype(list(zip(Row._fields, _TYPES, strict=True)))
Table: TypeAlias = NDArray[np.void]


def stride(iteration: int) -> int:
    """Return the gap between recorded rows at this iteration, which is a power of two."""
    if iteration <= FULL_ITERATIONS:
        return 1
    return 1 << (iteration // (FULL_ITERATIONS - 1)).bit_length()


def max_rows(iterations: int) -> int:
    """Bound the rows recorded. Each doubling of the stride adds `FULL_ITERATIONS` / 2 of them."""
    doublings = stride(iterations).bit_length() - 1
    return min(iterations, FULL_ITERATIONS) + doublings * FULL_ITERATIONS // 2 + 1


def pack(rows: Sequence[Row | Table]) -> bytes:
    """Encode rows, some of which may come as whole tables."""
    runs = groupby(rows, lambda each: isinstance(each, tuple))
    tables = ([np.array(list(run), LAYOUT)] if are_rows else run for are_rows, run in runs)
    return b"".join(np.asarray(table).tobytes() for table in chain.from_iterable(tables))


def recorded(table: Table) -> Table:
    """Keep those of consecutive iterations' rows that `stride` has the trace record."""
    iterations = table["iteration"]
    if iterations[-1] <= FULL_ITERATIONS:
        return table
    return table[[iteration % stride(iteration) == 0 for iteration in iterations.tolist()]]


def row_of(table: Table, index: int) -> Row:
    """Return one row of a table as Python values, with its phase decoded."""
    row = Row(*table[index].item())
    return row._replace(phase=table["phase"][index].decode())


def unpack(data: bytes) -> Table:
    """Read a stored trace, and thin it to evenly spaced rows."""
    return thin(np.frombuffer(data, dtype=LAYOUT))


def thin(table: Table) -> Table:
    """Keep evenly spaced rows from those recorded, including the first and the last."""
    if not len(table):
        return table
    iterations = table["iteration"]
    last = int(iterations[-1])
    # A resumed run finishes the iteration that was cut short, and records it a second time.
    final = np.append(iterations[1:] != iterations[:-1], True)
    kept: Table = table[final & ((iterations % stride(last) == 0) | (iterations == last))]
    return kept


def sample(table: Table, count: int) -> Table:
    """Return at most `count` evenly spaced rows, ending with the last."""
    if count >= len(table):
        return table
    rows: Indices = np.linspace(len(table) - 1, 0, count).round().astype(np.intp)
    return table[rows[::-1]]


def columns(outputs: OutputSpec) -> Sequence[str]:
    """Return the names of the trace's columns that apply to a problem with these outputs."""
    is_front = outputs.objectives > 1
    shown = {"violation": outputs.constraints > 0, "front_size": is_front, "hypervolume": is_front}
    return [name for name in Row._fields if shown.get(name, True)]


def documents(table: Table, names: Sequence[str]) -> list[Document]:
    """Convert the named columns of a table to a JSON object for each row."""
    rows = table[list(names)].tolist()
    return [dict(zip(names, map(plain, row), strict=True)) for row in rows]


def plain(cell: float | bytes) -> float | str | None:
    """Convert a cell for strict JSON, which has no bytes, NaN or infinity."""
    if isinstance(cell, bytes):
        return cell.decode()
    return cell if isfinite(cell) else None
