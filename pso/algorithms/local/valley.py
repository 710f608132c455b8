"""Follows a narrow, curved valley in long strides, as Gelfand and Tsetlin's ravine method does.

A quasi-Newton run reaches the valley's floor quickly, but then crawls or stops. So each run gives
one point on the floor, and the next run starts where a curve through the best of them is lowest.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.local.line_search import NO_VERTEX, vertex_through
from pso.checkpoint import restartable
from pso.problem.subspace import Subspace
from pso.types import Array

MIN_CONDITION = 3000.0  # the least condition number of the Hessian in a valley
MIN_DISTANCE = 1e-5  # the distance below which two points count as one, in region widths
MAX_STRIDE = 4.0  # the longest stride, in lengths of the known part of the floor
MAX_FAILURES = 3  # the most strides in a row that may find no lower point


@restartable
@dataclass(frozen=True)
class FloorPoint:
    """A point on the floor of a valley, which a quasi-Newton run has reached."""

    position: Array
    value: float


@restartable
@dataclass
class Milestones:
    """Points that a quasi-Newton run has passed, at equal numbers of steps from each other."""

    points: list[FloorPoint] = field(default_factory=list)  # the last three milestones
    steps: int = 0
    is_crawling: bool = False

    def add(self, point: FloorPoint, subspace: Subspace) -> bool:
        """Count a step. Return whether it has completed a new set of three milestones."""
        self.steps += 1
        if self.steps % (10 + 2 * len(subspace.variables)):
            return False
        self.points = [*self.points[-2:], point]
        return len(self.points) == 3

    def detect_crawling(self, subspace: Subspace) -> None:
        """A run crawls if it keeps its direction, and neither its pace nor its gain has halved."""
        first, second = (subspace.steps(a.position, b.position) for a, b in pairwise(self.points))
        gains = -np.diff([point.value for point in self.points])
        lengths = np.linalg.norm([first, second], axis=1)
        is_straight = first @ second > 0.99 * lengths.prod()
        is_steady = gains[1] > gains[0] / 2 and lengths[1] > lengths[0] / 2
        self.is_crawling = bool(is_straight and is_steady)


@restartable
@dataclass
class Valley:
    """The lowest known points on a valley's floor, from which the next stride is extrapolated."""

    floor: list[FloorPoint] = field(default_factory=list)  # at most three points, the lowest first
    failures: int = 0  # the strides since the lowest point was found

    def is_promising(self, context: Context) -> bool:
        """Whether the valley's direction is known, and the incumbent lies in it."""
        if len(self.floor) < 2 or self.failures >= MAX_FAILURES:
            return False
        lowest, second = (point.value for point in self.floor[:2])
        # The incumbent may be a finite-difference step that is slightly lower than the floor.
        return bool(lowest - context.incumbent_scores.value.item() <= (second - lowest) / 100)

    def add(self, point: FloorPoint, subspace: Subspace) -> None:
        kept: list[FloorPoint] = []
        for each in sorted([*self.floor, point], key=lambda each: each.value):
            steps = [subspace.steps(each.position, other.position) for other in kept]
            if all(np.abs(step).max() > MIN_DISTANCE for step in steps):
                kept.append(each)
        if self.floor and kept[0] is point and any(each is self.floor[0] for each in kept):
            self.failures = 0
        self.floor = kept[:3]

    def stride(self, subspace: Subspace) -> Array:
        """Return the next start, as a batch of one position."""
        origin = self.floor[0].position
        steps = subspace.steps(origin, np.array([point.position for point in self.floor]))
        t = steps @ steps[1] / -(steps[1] @ steps[1])  # The lowest point is at 0, the next at −1.
        values, order = np.array([point.value for point in self.floor]), t.argsort()
        reach = MAX_STRIDE * np.ptp(t) / 4**self.failures
        self.failures += 1
        vertex = vertex_through(t[order], values[order]) if len(t) == 3 else NO_VERTEX
        target = np.clip(vertex.at, -reach, reach)
        step = -target * steps[1]
        # Bend the step along the parabola through the points, unless two nearly coincide.
        if len(t) == 3 and np.diff(t[order]).min() > 0.01 * np.ptp(t):
            step += (steps[2] + t[2] * steps[1]) * target * (target + 1) / (t[2] * (t[2] + 1))
        return subspace.moved(origin, step[np.newaxis])
