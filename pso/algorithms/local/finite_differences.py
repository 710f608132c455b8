"""Estimates a Jacobian by forward or central differences, over as many batches as it takes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pso.checkpoint import restartable
from pso.problem.subspace import Subspace
from pso.types import Array, Indices, Mask

MAX_FAILURES = 4  # the number of failures of one step at which the estimate is given up
RETRY_FACTOR = -0.9  # A failed step is reversed, and shortened so that no point is tried twice.
# A change this many times the median one may be a jump, so its step is retried once.
JUMP_RATIO = 1e3
_BLOCKED = 1e-4  # A direction is blocked if the steps moved less than this fraction of the plan.


@restartable
@dataclass
class FiniteDifferences:
    """Takes one step per variable, and for central differences the opposite ones too.

    The opposite steps follow the forward ones in each array. One that fails is not retried, as the
    forward difference can stand in for the central one.
    """

    plan: Array  # one step per row, or only the steps' lengths if they follow the axes
    taken: Array  # the same steps as they were evaluated, after rounding and any repair
    changes: Array  # the change in every output, one row per step
    pending: Indices  # the steps that are still to be evaluated
    failures: Indices  # how often each step has been invalid, or has met a jump
    measured: Mask  # a mask of the forward steps that have succeeded in either direction
    count: int  # the number of forward steps

    @classmethod
    def of(
        cls, plan: Array, outputs: int, origin: Array, subspace: Subspace, *, central: bool
    ) -> Self:
        """Point each step in the direction that violates the bounds and linear constraints less."""
        count, room = len(plan), subspace.room(origin)
        rows, excess = subspace.linear(origin)

        def overshoot(steps: Array) -> Array:
            beyond = np.abs(steps - steps.clip(room.lower, room.upper))
            if steps.ndim == 1:
                return np.asarray(beyond + np.maximum(rows.T * steps[:, None] + excess, 0).any(1))
            return np.asarray(beyond.sum(axis=1) + np.maximum(steps @ rows.T + excess, 0).any(1))

        plan, pending = plan.copy(), np.arange(count)
        plan[overshoot(plan) > overshoot(-plan)] *= -1
        if central:
            is_reversible = overshoot(-plan) <= overshoot(plan)
            pending = np.append(pending, count + np.flatnonzero(is_reversible))
            plan = np.concatenate([plan, -plan])
        changes, failures = np.zeros((len(plan), outputs)), np.zeros(len(plan), np.intp)
        return cls(plan, 0 * plan, changes, pending, failures, np.zeros(count, bool), count)

    def propose(self, limit: int) -> Array:
        indices = self.pending[:limit]
        if self.plan.ndim > 1:
            return self.plan[indices]
        steps = np.zeros((len(indices), self.count))
        steps[np.arange(len(indices)), indices % self.count] = self.plan[indices]
        return steps

    def record(self, steps: Array, changes: Array) -> bool:
        """Record a batch. Return False if a step has failed too often."""
        indices, rest = self.pending[: len(steps)], self.pending[len(steps) :]
        sizes = np.abs(changes[:, 0])
        is_jump = (sizes > JUMP_RATIO * np.median(sizes)) & (self.failures[indices] == 0)
        is_good = np.isfinite(changes).all(axis=1) & ~is_jump
        self.changes[indices[is_good]] = changes[is_good]
        along_axes = self.plan.ndim == 1
        taken = steps[np.arange(len(steps)), indices % self.count] if along_axes else steps
        self.taken[indices[is_good]] = taken[is_good]
        self.failures[indices[~is_good]] += 1
        self.measured[indices[is_good] % self.count] = True
        self.pending = rest
        if not len(rest):
            self.pending = np.flatnonzero(~self.measured)
            self.plan[self.pending] *= RETRY_FACTOR
        return not self.has_failed

    @property
    def has_failed(self) -> bool:
        return bool(self.failures.max() >= MAX_FAILURES)

    def jacobian(self) -> Array:
        """Return a row per output. Linear constraints may deflect steps and block directions."""
        taken, changes = self._across(self.taken), self._across(self.changes)
        if self.plan.ndim == 1:
            columns = changes / np.where(taken, taken, np.inf)[:, np.newaxis]
        else:
            inverse = np.linalg.inv(self.plan[: self.count])
            columns = inverse @ np.linalg.lstsq(taken @ inverse, changes, _BLOCKED)[0]
        return np.ascontiguousarray(columns.T)

    def second_differences(self) -> tuple[Array, Array]:
        """Return the steps s that were taken both ways, and sᵀHs for the Hessian of each output."""
        if len(self.plan) == self.count or self.plan.ndim == 1:
            return np.empty((0, self.count)), self.changes[:0]
        forward, backward = np.split(self.taken, 2)
        is_pair = np.abs(forward + backward).max(axis=1) < 0.01 * np.abs(forward).max(axis=1)
        return forward[is_pair], np.add(*np.split(self.changes, 2))[is_pair]

    def _across(self, rows: Array) -> Array:
        """Subtract each opposite step's row from the forward one's."""
        return rows[: self.count] - rows[self.count :] if len(rows) > self.count else rows
