"""Counts and lists the distinct points of a space that has conditional variables.

`counts` gives the number of values of each variable, which is inf for a continuous one.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf, prod

import numpy as np

from pso.problem.conditions import Condition
from pso.types import Array

# An exact count can take exponential time, as a variable may have several parents.
_MAX_STATES, _MAX_STEPS = 1024, 100_000
_MAX_COUNT = 10**30  # the count at which exact counting stops, far beyond every budget


def combinations(counts: Sequence[float]) -> float:
    """Count the points as if every variable were always active."""
    return inf if inf in counts else prod(counts)


def count_points(counts: Sequence[float], conditions: Sequence[Condition]) -> float:
    """Count the distinct points. If that takes too long, return an upper bound.

    This is dynamic programming over the variables. Its state is the set of later variables that
    the values so far have made inactive, as the bits of an integer.
    """
    by_parent: list[list[Condition]] = [[] for _ in counts]
    for condition in conditions:
        by_parent[condition.parent].append(condition)
    ways: dict[int, float] = {0: 1}
    steps = 0
    for column in _depth_first(by_parent):
        groups = _value_groups(counts[column], by_parent[column])
        steps += (states := len(ways) * len(groups))
        if states > _MAX_STATES or steps > _MAX_STEPS or max(ways.values()) > _MAX_COUNT:
            return combinations(counts)
        children = _bits(each.child for each in by_parent[column])
        effects = {children ^ _bits(allowed): count for allowed, count in groups.items()}
        ways = _extended(ways, 1 << column, children, effects)
    return ways[0]


def list_points(
    lowest: Array,
    size: int,
    values: Callable[[int], Array],
    conditions: Sequence[Condition],
) -> Array:
    """List the distinct points, of which there are at most `size`.

    `values` gives a column's values in rising order, and an inactive variable keeps its `lowest`.
    """
    by_child: list[list[Condition]] = [[] for _ in lowest]
    for condition in conditions:
        by_child[condition.child].append(condition)
    points, active, end = np.tile(lowest, (size, 1)), np.ones((size, len(lowest)), bool), 1
    for column, own in enumerate(by_child):
        for _, parent, numbers in own:
            active[:end, column] &= active[:end, parent] & np.isin(points[:end, parent], numbers)
        if len(rows := np.flatnonzero(active[:end, column])):
            others = values(column)[1:]
            copied, added = np.tile(rows, len(others)), slice(end, end + len(rows) * len(others))
            points[added], active[added], end = points[copied], active[copied], added.stop
            points[added, column] = others.repeat(len(rows))
    return points[:end]


def _depth_first(by_parent: Sequence[Sequence[Condition]]) -> Iterator[int]:
    """Visit each variable as soon as its parents are done, which keeps the states few."""
    waiting = [0] * len(by_parent)
    for conditions in by_parent:
        for condition in conditions:
            waiting[condition.child] += 1
    ready = [column for column, parents in enumerate(waiting) if not parents]
    while ready:
        yield (column := ready.pop())
        # A child with no children of its own adds no states, so it is put on top of the stack.
        for child, _, _ in sorted(by_parent[column], key=lambda each: not by_parent[each.child]):
            waiting[child] -= 1
            if not waiting[child]:
                ready.append(child)


def _value_groups(count: float, conditions: Sequence[Condition]) -> dict[tuple[int, ...], float]:
    """Group a variable's values by the children that they allow, and count each group."""
    allowed: dict[float, list[int]] = defaultdict(list)
    for child, _, numbers in conditions:
        for number in numbers:
            allowed[number].append(child)
    groups: dict[tuple[int, ...], float] = dict(Counter(map(tuple, allowed.values())))
    if unlisted := count - len(allowed):
        groups[()] = unlisted
    return groups


def _bits(columns: Iterable[int]) -> int:
    return sum(1 << column for column in columns)


def _extended(
    ways: dict[int, float], bit: int, children: int, effects: dict[int, float]
) -> dict[int, float]:
    """Add one variable to the partial points that `ways` counts.

    `effects` counts the variable's values by the children that they make inactive.
    """
    extended: dict[int, float] = defaultdict(int)
    for inactive, count in ways.items():
        if inactive & bit:
            extended[inactive ^ bit | children] += count
        else:
            for effect, values in effects.items():
                extended[inactive | effect] += count * values
    return extended
