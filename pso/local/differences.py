"""Slopes from forward differences, in as many batches as it takes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.checkpoint import stored
from pso.shape import Shape
from pso.types import Array, Indices, Mask

# A direction in which the probes moved less than this share of their plan is barred.
_BARRED = 1e-4


@stored("differences")
@dataclass
class Differences:
    """One probe per real variable. A probe that is invalid is tried again on the other side."""

    plan: Array  # a step per probe; or, for probes along the axes, only their lengths
    taken: Array  # the same, as they were evaluated
    rises: Array  # of every level, by probe
    pending: Indices
    turned: Mask

    @classmethod
    def of(cls, plan: Array, levels: int, origin: Array, shape: Shape) -> Self:
        """Each probe goes to whichever side has more room."""
        count, room = len(plan), shape.room(origin)
        rows, excess = shape.linear(origin)

        def overshoot(steps: Array) -> Array:
            walls = np.abs(steps - steps.clip(room.lower, room.upper))
            if steps.ndim == 1:
                return np.asarray(walls + np.maximum(rows.T * steps[:, None] + excess, 0).any(1))
            return np.asarray(walls.sum(axis=1) + np.maximum(steps @ rows.T + excess, 0).any(1))

        plan = plan.copy()
        plan[overshoot(plan) > overshoot(-plan)] *= -1
        nothing = np.zeros((count, levels))
        return cls(plan, plan.copy(), nothing, np.arange(count), np.zeros(count, bool))

    def propose(self, most: int) -> Array:
        probes = self.pending[:most]
        if self.plan.ndim > 1:
            return self.plan[probes]
        steps = np.zeros((len(probes), len(self.plan)))
        steps[np.arange(len(probes)), probes] = self.plan[probes]
        return steps

    def learn(self, steps: Array, rises: Array) -> bool:
        """Whether the slopes can still be measured."""
        probes, rest = np.split(self.pending, [len(steps)])
        self.rises[probes] = rises
        self.taken[probes] = steps if self.plan.ndim > 1 else self.plan[probes]
        failed = probes[~np.isfinite(rises).all(axis=1)]
        if self.turned[failed].any():
            return False
        self.plan[failed], self.turned[failed] = -self.plan[failed], True
        self.pending = np.concatenate([rest, failed])
        return True

    def slopes(self) -> Array:
        """A row per level. Linear constraints bend the probes, and may bar some directions."""
        if self.plan.ndim == 1:
            columns = self.rises / self.taken[:, np.newaxis]
        else:
            inverse = np.linalg.inv(self.plan)
            columns = inverse @ np.linalg.lstsq(self.taken @ inverse, self.rises, _BARRED)[0]
        return np.ascontiguousarray(columns.T)
