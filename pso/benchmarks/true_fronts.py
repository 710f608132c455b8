"""The benchmarks' Pareto fronts, computed from their functions when first needed."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np

from pso.pareto.metrics import TrueFront
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array, Indices

POINTS = 500
# On a densely sampled front, a step longer than this fraction of its length is a discontinuity.
_JUMP = 0.015

Function = Callable[[Array], Array]


@cache
def along_segment(function: Function, start: Sequence[float], end: Sequence[float]) -> TrueFront:
    """Compute the front of a function whose Pareto set lies on one line segment."""
    # The samples are denser at the start, where the ZDT fronts are steep.
    fractions = np.linspace(0, 1, 50_001)[:, np.newaxis] ** 2
    return _evenly_spaced(function(start + fractions * np.subtract(end, start)))


@cache
def by_grid_search(function: Function, bound: float, dimensions: int, halvings: int) -> TrueFront:
    """Compute a small problem's front by refining a grid around its non-dominated points."""
    cells, offsets = _grid(range(-25, 26), dimensions), _grid(range(-2, 3), dimensions)
    edge = 25
    for _ in range(halvings):
        best = cells[_non_dominated(function(cells * (bound / edge)))]
        edge *= 2
        cells = (2 * best[:, np.newaxis] + offsets).reshape(-1, dimensions).clip(-edge, edge)
    return _evenly_spaced(function(cells * (bound / edge)))


@cache
def sphere_octant() -> TrueFront:
    """Sample the unit sphere's positive octant: its corners and an equal-area golden spiral."""
    k = np.arange(POINTS - 3)
    height, angle = (k + 0.5) / len(k), k * (np.sqrt(5) - 1) / 2 % 1 * np.pi / 2
    radius = np.sqrt(1 - height**2)
    spiral = np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
    return TrueFront(np.concatenate([np.eye(3), spiral]), np.zeros(POINTS, dtype=np.intp))


def _evenly_spaced(values: Array) -> TrueFront:
    """Pick equally spaced points along a two-objective front, skipping its discontinuities."""
    values = values[_non_dominated(values)]
    values = values[values[:, 0].argsort()]
    steps = np.linalg.norm(np.diff(values, axis=0), axis=1)
    jumps = steps > _JUMP * steps.sum()
    # A jump counts as one ordinary gap, so that a piece which is a single point is still picked.
    steps[jumps] = steps[~jumps].sum() / (POINTS - 1 - jumps.sum())
    distance, piece = np.cumsum([0, *steps]), np.cumsum([0, *jumps])
    wanted = np.linspace(0, distance[-1], POINTS)
    rows = np.interp(wanted, distance, np.arange(len(values))).round().astype(np.intp)
    return TrueFront(values[rows], piece[rows])


def _non_dominated(values: Array) -> Indices:
    return ranking.non_dominated(Scores.of(values))


def _grid(ticks: range, dimensions: int) -> Array:
    return np.array(list(product(ticks, repeat=dimensions)), dtype=float)
