"""What BFGS has learnt of the curvature: as a matrix, or in many variables from recent steps."""

from dataclasses import dataclass, field

import numpy as np

from pso.box import Box
from pso.checkpoint import stored
from pso.local.subproblem import Limits, Solution, nearest
from pso.types import Array, Mask

MAX_DENSE = 200  # variables
MEMORY = 20  # steps
LONGEST_PROBE = 1e-5  # in box widths


@stored("dense_curvature")
@dataclass
class Dense:
    b: Array

    def probes(self, size: float, shortest: Array, room: Box) -> Array:
        """Conjugate steps of this size in the curvature's own measure.

        Along those, a narrow valley's slopes are as easy to measure as a round bowl's.
        """
        steps = self._conjugate(self.b, size, shortest)
        # A variable near a wall gets a probe of its own, which can always go the other way.
        walled = np.abs(steps).max(axis=0) > np.minimum(-room.lower, room.upper)
        if not walled.any():
            return steps
        apart = np.where(walled | walled[:, np.newaxis], np.diag(self.b.diagonal()), self.b)
        return self._conjugate(apart, size, shortest)

    def step(self, slope: Array, limits: Limits, *, elastic: bool = False) -> Solution | None:
        root = _inverse_root(self.b)
        rows = np.vstack([limits.rows @ root.T, root.T, -root.T])
        excess = np.concatenate([limits.excess, -limits.room.upper, limits.room.lower])
        found = nearest(-root @ slope, rows, excess, elastic=elastic)
        return found and Solution(found.step @ root, found.multipliers[: len(limits.rows)])

    def learn(self, step: Array, change: Array, *, damped: bool) -> None:
        """`change` is that of the slope. Powell's damping keeps a Lagrangian's matrix convex."""
        old, new = step @ self.b @ step, step @ change
        # BFGS is slow to unlearn too much curvature, so one such finding counts for all directions.
        self.b *= np.clip(new / old, 0.5, 1)
        expected = self.b @ step
        old = step @ expected
        if new < 0.2 * old and (damped or new <= 0):
            share = 0.8 * old / (old - new)
            change, new = share * change + (1 - share) * expected, 0.2 * old
        self.b += np.outer(change, change / new) - np.outer(expected, expected / old)

    @staticmethod
    def _conjugate(b: Array, size: float, shortest: Array) -> Array:
        steps = size * _inverse_root(b)
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / LONGEST_PROBE, 1)
        return steps * np.maximum(shortest / steps.diagonal(), 1)[:, np.newaxis]


def _inverse_root(b: Array) -> Array:
    """R with R b Rᵀ = I. Raises LinAlgError once rounding has spoilt b."""
    return np.linalg.inv(np.linalg.cholesky(b))


@stored("recent_curvature")
@dataclass
class Recent:
    """Limited-memory BFGS. Variables that press against a wall are held there."""

    level: float  # the curvature in directions of which nothing is known
    steps: list[Array] = field(default_factory=list)
    changes: list[Array] = field(default_factory=list)

    def probes(self, size: float, shortest: Array, room: Box) -> Array:
        return np.maximum(min(size / np.sqrt(self.level), LONGEST_PROBE), shortest)

    def step(self, slope: Array, limits: Limits, *, elastic: bool = False) -> Solution | None:
        low, high = limits.room.lower == 0, limits.room.upper == 0
        found, pull = None, slope
        # Which variables press depends on the multipliers, and those on which are held.
        for _ in range(4 if len(limits.rows) else 1):
            free = ~((low & (pull > 0)) | (high & (pull < 0)))
            if better := self._step_among(free, slope, limits, elastic):
                found, pull = better, slope + better.multipliers @ limits.rows
            else:
                pull = np.zeros_like(slope)
        return found

    def learn(self, step: Array, change: Array, *, damped: bool) -> None:
        if step @ change <= 0:
            self.level /= 5
            return
        self.steps, self.changes = [*self.steps, step][-MEMORY:], [*self.changes, change][-MEMORY:]
        moved = change[step != 0]
        self.level = float(moved @ moved / (step @ change))

    def _step_among(
        self, free: Mask, slope: Array, limits: Limits, elastic: bool
    ) -> Solution | None:
        """In the span of the rows, whose Gram matrix stands for them."""
        solved = self._solve(np.vstack([slope, limits.rows]), free)
        sizes, axes = np.linalg.eigh(limits.rows @ solved[1:].T)
        root = axes * np.sqrt(np.maximum(sizes, 0))
        excess = limits.excess - limits.rows @ solved[0]
        found = nearest(np.zeros(len(root)), root, excess, elastic=elastic)
        return found and Solution(-solved[0] - found.multipliers @ solved[1:], found.multipliers)

    def _solve(self, rows: Array, free: Mask) -> Array:
        """Each row times the inverse of the curvature, by the two-loop recursion."""
        pairs = [(s * free, y * free) for s, y in zip(self.steps, self.changes, strict=True)]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        rows, shares = rows * free, []
        for s, y in reversed(pairs):
            shares.append(rows @ s / (s @ y))
            rows -= np.outer(shares[-1], y)
        rows /= self.level
        for s, y in pairs:
            rows += np.outer(shares.pop() - rows @ y / (s @ y), s)
        return rows


def unknown(count: int, level: float) -> Dense | Recent:
    return Dense(level * np.eye(count)) if count <= MAX_DENSE else Recent(level)
