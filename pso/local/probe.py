"""A look at the objective through a microscope: can its slopes be measured at all?"""

from dataclasses import dataclass
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithm import Context
from pso.checkpoint import stored
from pso.evaluation import Scores
from pso.strategies.strategy import Strategy
from pso.tally import Best
from pso.types import Array

LENGTH = 1e-7  # of the line, in box widths
# Places on the line. They are uneven, so that a staircase cannot look straight.
PLACES = np.array([0, 1 / sqrt(7), 1 / sqrt(2), 1])
# What a straight line leaves unexplained may be this share of its rise.
ROUGHNESS = 0.01
# Values rounded more coarsely than this would not change along so short a line.
COARSEST = 1e-4
EPSILON = float(np.finfo(float).eps)


@stored("probe")
@dataclass
class Probe(Strategy):
    """Three points very near to a known one. A smooth function is straight at that scale."""

    phase = "probe"

    origin: Array  # the known point's levels
    surface: str = "invalid"  # or smooth, flat, rounded or noisy
    precision: float = 1.0  # of the value, as a share of it

    @classmethod
    def at(cls, start: Best, context: Context) -> Self:
        shape, (position,) = context.shape, start.points
        room = shape.room(position)
        inward = np.where(room.upper > -room.lower, LENGTH, -LENGTH)
        steps = np.outer(PLACES[1:], inward * context.rng.uniform(0.5, 1, len(inward)))
        return cls(shape.moved(position, steps), shape.levels(start.scores)[0])

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        if not scores.valid.all():
            return
        levels = np.vstack([self.origin, context.shape.levels(scores)])
        levels /= np.where(levels.any(axis=0), np.abs(levels).max(axis=0), 1)
        rises = levels - levels[0]
        # What a parabola explains is curvature, and no lack of precision.
        unexplained = np.abs(np.linalg.svd(np.vander(PLACES, 3))[0][:, -1] @ rises)
        self.precision = max(float(unexplained[0]), EPSILON)
        self.surface = _surface(rises, unexplained)
        # A constraint may stand still at 0, where it is cut off, or depend on stepped variables.
        is_stuck = ((levels[0] != 0) & ~rises.any(axis=0))[1:].any() and not context.shape.stepped
        if self.surface == "smooth" and is_stuck:
            self.surface = "flat"


def _surface(rises: Array, unexplained: Array) -> str:
    scatter = np.abs(rises - np.outer(PLACES, rises[-1])).max(axis=0)
    # At a minimum a smooth function is not straight either, but then it is a parabola.
    is_parabola = unexplained <= 1e-5 * np.abs(rises).max(axis=0) + 1e4 * EPSILON
    rough = (scatter > ROUGHNESS * np.abs(rises[-1])) & ~is_parabola
    if rough.any():
        steps = np.diff(rises[:, rough], axis=0)
        wavers = (steps.min(axis=0) < 0) & (steps.max(axis=0) > 0)
        return "noisy" if (wavers | (unexplained[rough] > COARSEST)).any() else "rounded"
    return "smooth" if np.abs(rises[:, 0]).max() > 1000 * EPSILON else "flat"
