"""A parabolic line search. It may spend several evaluations, since a gradient costs many more."""

from dataclasses import dataclass, field
from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np

from pso.checkpoint import restartable
from pso.types import Array

MAX_ROUNDS = 8
MAX_LENGTHS = 12  # the most step lengths that are tried in one batch
MIN_FACTOR, MAX_FACTOR = 0.01, 10.0  # the limits on how the step length changes in one round
RETRY_FACTOR = 0.9  # the factor that shortens a step that was invalid
JUMP_RATIO = 100.0  # A jump is this many times as high as the decrease that the slope predicts.


class Vertex(NamedTuple):
    """The minimum of a parabola."""

    at: float
    value: float


# This is the result for a parabola that is not convex, or whose points are invalid or coincide.
NO_VERTEX = Vertex(inf, -inf)


def vertex_through(t: Array, values: Array) -> Vertex:
    """Return the vertex of the parabola through three points with increasing `t`."""
    (a, b, c), (fa, fb, fc) = t.tolist(), values.tolist()
    if not a < b < c:
        return NO_VERTEX
    left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
    curvature = (right - left) / (c - a)
    return _vertex(b, fb, left + curvature * (b - a), curvature)


def vertex_from_slope(slope: float, t: float, value: float) -> Vertex:
    """Return the vertex of the parabola with `slope` at the origin that passes through a point."""
    return _vertex(0, 0, slope, (value / t - slope) / t)


def _vertex(t: float, value: float, slope: float, curvature: float) -> Vertex:
    if not 0 < curvature < inf:
        return NO_VERTEX
    shift = -slope / (2 * curvature)
    return Vertex(t + shift, value + slope * shift / 2)


@restartable
@dataclass
class LineSearchTrial:
    """One evaluated step of a line search."""

    length: float
    change: float  # the change in the merit function; inf for an invalid point
    position: Array
    outputs: Array


@restartable
@dataclass
class LineSearch:
    """Minimizes an ℓ₁ merit function along the arc length × step + length² × correction."""

    step: Array
    correction: Array  # the second-order correction for curved constraints
    weights: Array  # the merit function's weights for the objective and each violation
    margins: Array  # the amounts by which the constraints are tightened
    longest: float
    slope: float = 0.0  # the merit function's directional derivative at length 0
    lengths: list[float] = field(default_factory=list)  # the step lengths of the pending batch
    trials: list[LineSearchTrial] = field(default_factory=list)
    rounds: int = 0

    @property
    def best(self) -> LineSearchTrial | None:
        """The trial that lowered the merit function most, or None if none has lowered it."""
        return min((t for t in self.trials if t.change < 0), key=lambda t: t.change, default=None)

    @property
    def is_blocked(self) -> bool:
        """Whether invalid points or a jump, and not the curvature, have limited the step."""
        rises = sorted((trial.length, trial.change) for trial in self.trials if trial.change > 0)
        if sum(change == inf for _, change in rises) > 1:
            return True
        # Behind a jump, a far shorter step rises as much, and by far more than the slope explains.
        return any(
            2 * length < longer and JUMP_RATIO * -self.slope * length < change < inf
            for (length, change), (longer, higher) in combinations(rises, 2)
            if change / 1.2 < higher < 1.2 * change
        )

    def propose(self, length: float, count: int) -> Array:
        """Return a step of `length`, then shorter and longer ones to fill a batch of `count`."""
        self.lengths = [length]
        if count > 1:
            others = np.geomspace(1 / 20, min(7, self.longest / length), min(count, MAX_LENGTHS))
            self.lengths += (length * others[:-1]).tolist()
        return np.outer(self.lengths, self.step) + np.outer(
            np.square(self.lengths), self.correction
        )

    def merits(self, outputs: Array) -> Array:
        """Return the merit function for each row of outputs, which is inf for an invalid point."""
        excess = np.maximum(outputs[..., 1:] + self.margins, 0)
        merits = self.weights[0] * outputs[..., 0] + excess @ self.weights[1:]
        return np.where(np.isfinite(outputs).all(axis=-1), merits, np.inf)

    def record(self, positions: Array, outputs: Array, origin: Array) -> None:
        changes = self.merits(outputs) - self.merits(origin)
        self.trials += map(LineSearchTrial, self.lengths, changes.tolist(), positions, outputs)
        self.rounds += 1

    def next_length(self, min_gain: float) -> float | None:
        """Return the next length, or None if it would add less than `min_gain` of the decrease."""
        failed = [trial for trial in self.trials if trial.change == inf]
        # One invalid trial may have failed by chance, so it is tried again, a little shorter.
        if len(failed) == 1 and failed[0] is self.trials[-1] and len(self.lengths) == 1:
            return RETRY_FACTOR * failed[0].length
        trials = [trial for trial in self.trials if trial.change < inf or len(failed) > 1]
        changes = {0.0: 0.0} | {trial.length: trial.change for trial in trials}
        t, change = np.array(sorted(changes.items())).T
        i = int(change.argmin())
        # A successful batch of many lengths is precise enough, and another would cost as much.
        if self.rounds >= MAX_ROUNDS or t[i] >= self.longest or (i and len(self.lengths) > 4):
            return None
        if 0 < i < len(t) - 1 and change[i] < 0.9 * self.slope * t[i] and t[i + 1] > 2 * t[i]:
            # The descent is still steep here, so a sharp rise lies ahead.
            return float(np.sqrt(t[i] * t[i + 1]))
        if i == 0 or len(t) == 2:
            vertex = vertex_from_slope(self.slope, float(t[1]), float(change[1]))
        else:
            around = slice(min(i - 1, len(t) - 3), i + 2)
            vertex = vertex_through(t[around], change[around])
        if i == 0:
            wanted = t[1] / 4 if vertex is NO_VERTEX else vertex.at
            return float(max(wanted, MIN_FACTOR * t[1]))
        if vertex.value > change[i] * (1 + min_gain) or (vertex is NO_VERTEX and i < len(t) - 1):
            return None
        return float(np.clip(vertex.at, MIN_FACTOR * t[i], min(MAX_FACTOR * t[i], self.longest)))
