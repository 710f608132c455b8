"""The benchmarks' Pareto fronts, worked out from their functions when first needed."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np

from pso import ranking
from pso.evaluation import Scores
from pso.multi.metrics import TrueFront
from pso.types import Array, Indices

POINTS = 500
# A step along a densely sampled front that is longer than this share of it is a jump.
_JUMP = 0.015

Function = Callable[[Array], Array]


@cache
def along(function: Function, start: Sequence[float], end: Sequence[float]) -> TrueFront:
    """The front of a function whose best points all lie on one straight line."""
    # Denser at the start, where the ZDT fronts are steep.
    shares = np.linspace(0, 1, 50_001)[:, np.newaxis] ** 2
    return _evenly_spaced(function(start + shares * np.subtract(end, start)))


@cache
def searched(function: Function, reach: float, dimensions: int, halvings: int) -> TrueFront:
    """The front of a small problem, from a grid that is refined about its best points."""
    cells, around = _grid(range(-25, 26), dimensions), _grid(range(-2, 3), dimensions)
    edge = 25
    for _ in range(halvings):
        best = cells[_unbeaten(function(cells * (reach / edge)))]
        edge *= 2
        cells = (2 * best[:, np.newaxis] + around).reshape(-1, dimensions).clip(-edge, edge)
    return _evenly_spaced(function(cells * (reach / edge)))


@cache
def octant() -> TrueFront:
    """The positive eighth of the unit sphere: its corners, and a golden spiral of equal areas."""
    k = np.arange(POINTS - 3)
    height, angle = (k + 0.5) / len(k), k * (np.sqrt(5) - 1) / 2 % 1 * np.pi / 2
    radius = np.sqrt(1 - height**2)
    spiral = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
    return TrueFront(np.concatenate([np.eye(3), spiral]), np.zeros(POINTS, dtype=np.intp))


def _evenly_spaced(values: Array) -> TrueFront:
    """Points at equal distances along the two-objective front of these values, less its jumps."""
    values = values[_unbeaten(values)]
    values = values[values[:, 0].argsort()]
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
    jumps = steps > _JUMP * steps.sum()
    # A jump counts as the usual gap, so that a piece which is a lone point keeps its place.
    steps[jumps] = steps[~jumps].sum() / (POINTS - 1 - jumps.sum())
    distance, piece = np.cumsum([0, *steps]), np.cumsum([0, *jumps])
    wanted = np.linspace(0, distance[-1], POINTS)
    rows = np.interp(wanted, distance, np.arange(len(values))).round().astype(np.intp)
    return TrueFront(values[rows], piece[rows])


def _unbeaten(values: Array) -> Indices:
    return ranking.unbeaten(Scores.of(values))


def _grid(ticks: range, dimensions: int) -> Array:
    return np.array(list(product(ticks, repeat=dimensions)), dtype=float)
