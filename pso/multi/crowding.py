"""Thinning a front by Deb's crowding distance: the size of the box between a point's neighbours."""

import numpy as np

from pso.types import Array, Indices

# Real gaps are at most 1. Where not all ends fit, an objective's best outlasts its worst.
_BEST_END, _WORST_END = 1e12, 1e9


def thin(values: Array, size: int) -> Indices:
    """The rows that are left when the most crowded is dropped, one at a time, down to `size`."""
    count = len(values)
    if count <= size:
        return np.arange(count)
    lines = [_Line(column) for column in values.T if column.min() < column.max()]
    gaps = [[line.gap(row) for line in lines] for row in range(count)]
    room = np.array([sum(row) for row in gaps], dtype=float)
    for _ in range(count - size):
        dropped = int(room.argmin())
        room[dropped] = np.inf
        for objective, line in enumerate(lines):
            for row in line.remove(dropped):
                gaps[row][objective] = line.gap(row)
                room[row] = sum(gaps[row])
    return np.flatnonzero(room < np.inf)


class _Line:
    """The points in order of one objective, as a linked list. −1 stands for "none"."""

    def __init__(self, values: Array) -> None:
        scaled = values / np.abs(values).max()  # so that no difference overflows
        self._place: list[float] = (scaled / (np.ptp(scaled) or 1)).tolist()
        order: list[int] = values.argsort(kind="stable").tolist()
        self._before = dict(zip(order, [-1, *order], strict=False))
        self._after = dict(zip(order, [*order[1:], -1], strict=True))

    def gap(self, row: int) -> float:
        before, after = self._before[row], self._after[row]
        if before == -1:
            return _BEST_END
        return _WORST_END if after == -1 else self._place[after] - self._place[before]

    def remove(self, row: int) -> list[int]:
        """Returns the neighbours, whose gaps have grown."""
        before, after = self._before[row], self._after[row]
        self._after[before], self._before[after] = after, before
        return [neighbour for neighbour in (before, after) if neighbour != -1]
