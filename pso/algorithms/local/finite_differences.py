"""Estimates a Jacobian by forward differences, over as many batches as it takes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.checkpoint import stored
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

_BLOCKED = 1e-4  # a direction is blocked if the steps moved less than this fraction of the plan


@stored("finite_differences")
@dataclass
class FiniteDifferences:
    """Takes one step per real variable. A step to an invalid point is retried once in reverse."""

    plan: Array  # one step per row, or only the steps' lengths if they follow the axes
    taken: Array  # the same steps as they were evaluated, after any repair
    changes: Array  # the change in every output, one row per step
    pending: Indices
    flipped: Mask

    @classmethod
    def of(cls, plan: Array, outputs: int, origin: Array, structure: ProblemStructure) -> Self:
        """Point each step in the direction that violates the bounds and linear constraints less."""
        count, room = len(plan), structure.step_bounds(origin)
        rows, excess = structure.linear(origin)

        def overshoot(steps: Array) -> Array:
            beyond = np.abs(steps - steps.clip(room.lower, room.upper))
            if steps.ndim == 1:
                return np.asarray(beyond + np.maximum(rows.T * steps[:, None] + excess, 0).any(1))
            return np.asarray(beyond.sum(axis=1) + np.maximum(steps @ rows.T + excess, 0).any(1))

        plan = plan.copy()
        plan[overshoot(plan) > overshoot(-plan)] *= -1
        changes = np.zeros((count, outputs))
        return cls(plan, plan.copy(), changes, np.arange(count), np.zeros(count, bool))

    def propose(self, limit: int) -> Array:
        indices = self.pending[:limit]
        if self.plan.ndim > 1:
            return self.plan[indices]
        steps = np.zeros((len(indices), len(self.plan)))
        steps[np.arange(len(indices)), indices] = self.plan[indices]
        return steps

    def record(self, steps: Array, changes: Array) -> bool:
        """Record a batch. Return False if a step has now failed in both directions."""
        indices, rest = np.split(self.pending, [len(steps)])
        self.changes[indices] = changes
        self.taken[indices] = steps if self.plan.ndim > 1 else self.plan[indices]
        failed = indices[~np.isfinite(changes).all(axis=1)]
        if self.flipped[failed].any():
            return False
        self.plan[failed], self.flipped[failed] = -self.plan[failed], True
        self.pending = np.concatenate([rest, failed])
        return True

    def jacobian(self) -> Array:
        """Return a row per output. Linear constraints may deflect steps and block directions."""
        if self.plan.ndim == 1:
            columns = self.changes / self.taken[:, np.newaxis]
        else:
            inverse = np.linalg.inv(self.plan)
            columns = inverse @ np.linalg.lstsq(self.taken @ inverse, self.changes, _BLOCKED)[0]
        return np.ascontiguousarray(columns.T)
