"""Cheap tests of whether the objective is smooth and whether it is separable."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.checkpoint import stored
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array

LENGTH = 1e-7  # the length of the smoothness test's line, in box widths
# The points on that line are unevenly spaced, so that a staircase cannot look straight.
OFFSETS = np.array([0, 1 / sqrt(7), 1 / sqrt(2), 1])
MAX_ROUGHNESS = 0.01  # the deviation from a straight line, as a fraction of the total change
MAX_ROUNDING = 1e-4  # values rounded more coarsely would not change along so short a line
EPSILON = float(np.finfo(float).eps)
# The separability test's tolerances are relative to the smallest gap between the values and to
# their magnitude. The second is loose enough for values that were printed with six digits.
GAP_TOLERANCE, SIZE_TOLERANCE = 0.01, 1e-5


@stored("smoothness_test")
@dataclass
class SmoothnessTest(Strategy):
    """Evaluates three points on a very short line, along which a smooth function is linear."""

    phase = "probe"

    origin: Array  # the objective and constraint values at the start of the line
    surface: str = "invalid"  # or smooth, flat, rounded or noisy
    precision: float = 1.0  # the estimated relative error of the objective

    @classmethod
    def at(cls, start: Incumbent, context: Context) -> Self:
        structure, (position,) = context.structure, start.points
        room = structure.step_bounds(position)
        inward = np.where(room.upper > -room.lower, LENGTH, -LENGTH)
        steps = np.outer(OFFSETS[1:], inward * context.rng.uniform(0.5, 1, len(inward)))
        (origin,) = structure.objective_and_constraints(start.scores)
        return cls(structure.moved(position, steps), origin)

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        if not scores.valid.all():
            return
        outputs = np.vstack([self.origin, context.structure.objective_and_constraints(scores)])
        outputs /= np.where(outputs.any(axis=0), np.abs(outputs).max(axis=0), 1)
        changes = outputs - outputs[0]
        # Only the residual of a quadratic fit counts as error, since the rest is curvature.
        residual = np.abs(np.linalg.svd(np.vander(OFFSETS, 3))[0][:, -1] @ changes)
        self.precision = max(float(residual[0]), EPSILON)
        self.surface = _classify(changes, residual)
        # A constant constraint is flat, unless it is clipped at 0 or depends on discrete variables.
        is_constant = (outputs[0] != 0) & ~changes.any(axis=0)
        if self.surface == "smooth" and is_constant[1:].any() and not context.structure.discrete:
            self.surface = "flat"


def _classify(changes: Array, residual: Array) -> str:
    deviation = np.abs(changes - np.outer(OFFSETS, changes[-1])).max(axis=0)
    # At a minimum a smooth function is not straight either, but then it is a parabola.
    is_parabola = residual <= 1e-5 * np.abs(changes).max(axis=0) + 1e4 * EPSILON
    rough = (deviation > MAX_ROUGHNESS * np.abs(changes[-1])) & ~is_parabola
    if rough.any():
        steps = np.diff(changes[:, rough], axis=0)
        oscillates = (steps.min(axis=0) < 0) & (steps.max(axis=0) > 0)
        return "noisy" if (oscillates | (residual[rough] > MAX_ROUNDING)).any() else "rounded"
    return "smooth" if np.abs(changes[:, 0]).max() > 1000 * EPSILON else "flat"


@stored("separability_test")
@dataclass
class SeparabilityTest(Strategy):
    """Swaps some variables between two points. If f is separable, f(a) + f(b) does not change."""

    phase = "probe"

    origin: float  # the value of the first point
    separable: bool = False

    @classmethod
    def at(cls, start: Incumbent, context: Context) -> Self:
        (position,) = start.points
        (other,), count = context.box.sample(1, context.rng), len(position)
        swaps = [context.rng.permutation(count) < count // 2 for _ in range(1 + (count > 2))]
        pairs = [np.where([swap, ~swap], position, other) for swap in swaps]
        return cls(np.vstack([other, *pairs]), float(start.scores.value[0]))

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        values = np.append(self.origin, scores.value)
        if scores.valid.all() and values.min() < values.max():
            values /= np.abs(values).max()
            change = np.ptp(values.reshape(-1, 2).sum(axis=1))
            gap = np.diff(np.unique(values)).min(initial=1)
            self.separable = bool(change <= min(GAP_TOLERANCE * gap, SIZE_TOLERANCE))
