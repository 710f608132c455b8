"""How far to follow a step. It is worth a few evaluations, since new slopes cost many."""

from dataclasses import dataclass, field

import numpy as np

from pso.checkpoint import stored
from pso.local import parabola
from pso.types import Array

MAX_ROUNDS, MAX_LADDER = 8, 12
# The most that a length grows or shrinks by in one round.
GROWTH, SHRINKAGE = 10.0, 0.01


@stored("trial")
@dataclass
class Trial:
    length: float
    change: float  # in the merit; inf for an invalid point
    position: Array
    levels: Array


@stored("line_search")
@dataclass
class LineSearch:
    """Along length × step + length² × bend."""

    step: Array
    bend: Array
    weights: Array  # of the value, and of each constraint's excess, in the merit
    margins: Array  # by which the constraints are tightened
    longest: float
    slope: float = 0.0  # of the merit, at length 0
    lengths: list[float] = field(default_factory=list)  # of the open batch
    trials: list[Trial] = field(default_factory=list)
    rounds: int = 0

    @property
    def best(self) -> Trial | None:
        """None until a trial has gained."""
        return min((t for t in self.trials if t.change < 0), key=lambda t: t.change, default=None)

    def propose(self, length: float, count: int) -> Array:
        """That length first, then others about it for an evaluator that has slots to spare."""
        self.lengths = [length]
        if count > 1:
            others = np.geomspace(1 / 20, min(7, self.longest / length), min(count, MAX_LADDER))
            self.lengths += (length * others[:-1]).tolist()
        return np.outer(self.lengths, self.step) + np.outer(np.square(self.lengths), self.bend)

    def merits(self, levels: Array) -> Array:
        excess = np.maximum(levels[..., 1:] + self.margins, 0)
        merits = self.weights[0] * levels[..., 0] + excess @ self.weights[1:]
        return np.where(np.isfinite(levels).all(axis=-1), merits, np.inf)

    def learn(self, positions: Array, levels: Array, origin: Array) -> None:
        changes = self.merits(levels) - self.merits(origin)
        self.trials += map(Trial, self.lengths, changes.tolist(), positions, levels)
        self.rounds += 1

    def next_length(self, worth: float) -> float | None:
        """None if another trial is not expected to add the share `worth` to the gain."""
        changes = {0.0: 0.0} | {trial.length: trial.change for trial in self.trials}
        t, change = np.array(sorted(changes.items())).T
        i = int(change.argmin())
        # A ladder that has gained is fine enough, and another round would fill all slots again.
        if self.rounds >= MAX_ROUNDS or t[i] >= self.longest or (i and len(self.lengths) > 4):
            return None
        if 0 < i < len(t) - 1 and change[i] < 0.9 * self.slope * t[i] and t[i + 1] > 2 * t[i]:
            return float(np.sqrt(t[i] * t[i + 1]))  # still steep, so what lies ahead is a wall
        if i == 0 or len(t) == 2:
            vertex = parabola.from_slope(self.slope, float(t[1]), float(change[1]))
        else:
            around = slice(min(i - 1, len(t) - 3), i + 2)
            vertex = parabola.through(t[around], change[around])
        if i == 0:
            wanted = t[1] / 4 if vertex is parabola.NONE else vertex.at
            return float(max(wanted, SHRINKAGE * t[1]))
        if vertex.value > change[i] * (1 + worth) or (vertex is parabola.NONE and i < len(t) - 1):
            return None
        return float(np.clip(vertex.at, SHRINKAGE * t[i], min(GROWTH * t[i], self.longest)))
