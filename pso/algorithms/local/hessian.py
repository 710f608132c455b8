"""Approximations of the Hessian: dense BFGS, and limited-memory BFGS for many variables."""

from dataclasses import dataclass, field

import numpy as np

from pso.algorithms.local.qp import QpConstraints, Solution, nearest
from pso.checkpoint import restartable
from pso.problem.space import Box
from pso.types import Array, Mask

MAX_DENSE = 200  # With more variables, L-BFGS is used.
MEMORY = 20  # the number of steps that L-BFGS remembers
MAX_DIFFERENCE_STEP = 0.01  # the longest finite-difference step, in widths of the search region


@restartable
@dataclass
class Bfgs:
    """A dense BFGS approximation B of the Hessian."""

    b: Array

    @property
    def condition(self) -> float:
        return float(np.linalg.cond(self.b)) if np.isfinite(self.b).all() else 1.0

    def difference_steps(self, size: float, shortest: Array, room: Box) -> Array:
        """Return finite-difference steps that are conjugate and have length `size` in B's norm.

        Along these, the gradient is as accurate in a narrow valley as in a round bowl.
        """
        steps = self._conjugate(self.b, size, shortest)
        # A variable near a bound gets a step along its own axis, which can always be reversed.
        near_bound = np.abs(steps).max(axis=0) > np.minimum(-room.lower, room.upper)
        if not near_bound.any():
            return steps
        b = np.where(near_bound | near_bound[:, np.newaxis], np.diag(self.b.diagonal()), self.b)
        return self._conjugate(b, size, shortest)

    def step(self, gradient: Array, qp: QpConstraints, *, elastic: bool = False) -> Solution | None:
        """Minimize the quadratic model subject to the constraints, if they can be met."""
        root = _inverse_root(self.b)
        rows = np.vstack([qp.rows @ root.T, root.T, -root.T])
        excess = np.concatenate([qp.excess, -qp.room.upper, qp.room.lower])
        found = nearest(-root @ gradient, rows, excess, elastic=elastic)
        return found and Solution(found.step @ root, found.multipliers[: len(qp.rows)])

    def update(self, step: Array, change: Array, *, damped: bool) -> None:
        """Update B from the gradient's `change`. Powell's damping keeps B positive definite."""
        old, new = step @ self.b @ step, step @ change
        # BFGS is slow to correct overestimated curvature, so scale B down in all directions.
        self.b *= np.clip(new / old, 0.5, 1)
        expected = self.b @ step
        old = step @ expected
        if new < 0.2 * old and (damped or new <= 0):
            theta = 0.8 * old / (old - new)
            change, new = theta * change + (1 - theta) * expected, 0.2 * old
        self.b += np.outer(change, change / new) - np.outer(expected, expected / old)

    def rescale(self, steps: Array, curvatures: Array) -> float:
        """Move sᵀBs towards its measured value along conjugate steps s. Return the least factor."""
        factors = []
        for step, measured in zip(steps, curvatures, strict=True):
            change = self.b @ step
            expected = step @ change
            factors.append(float(np.clip(measured / expected, 0.05, 100)))
            self.b += (factors[-1] - 1) / expected * np.outer(change, change)
        return min(factors)

    @staticmethod
    def _conjugate(b: Array, size: float, shortest: Array) -> Array:
        steps = size * _inverse_root(b)
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / MAX_DIFFERENCE_STEP, 1)
        return steps * np.maximum(shortest / steps.diagonal(), 1)[:, np.newaxis]


def _inverse_root(b: Array) -> Array:
    """Return R with R B Rᵀ = I. Raise LinAlgError if rounding has made B indefinite."""
    return np.linalg.inv(np.linalg.cholesky(b))


@restartable
@dataclass
class LBfgs:
    """Limited-memory BFGS. A variable at a bound stays fixed while descent would push it out."""

    curvature: float  # the curvature assumed in directions that the stored steps do not cover
    steps: list[Array] = field(default_factory=list)
    changes: list[Array] = field(default_factory=list)

    condition = 1.0  # The condition number is not known.

    def difference_steps(self, size: float, shortest: Array, room: Box) -> Array:
        return np.maximum(min(size / np.sqrt(self.curvature), MAX_DIFFERENCE_STEP), shortest)

    def step(self, gradient: Array, qp: QpConstraints, *, elastic: bool = False) -> Solution | None:
        low, high = qp.room.lower == 0, qp.room.upper == 0
        found, residual = None, gradient
        # The active bounds and the multipliers depend on each other, so iterate a few times.
        for _ in range(4 if len(qp.rows) else 1):
            free = ~((low & (residual > 0)) | (high & (residual < 0)))
            if better := self._qp_step(free, gradient, qp, elastic):
                found, residual = better, gradient + better.multipliers @ qp.rows
            else:
                residual = np.zeros_like(gradient)
        return found

    def update(self, step: Array, change: Array, *, damped: bool) -> None:
        if step @ change <= 0:
            self.curvature /= 5
            return
        self.steps, self.changes = [*self.steps, step][-MEMORY:], [*self.changes, change][-MEMORY:]
        moved = change[step != 0]
        self.curvature = float(moved @ moved / (step @ change))

    def _qp_step(
        self, free: Mask, gradient: Array, qp: QpConstraints, elastic: bool
    ) -> Solution | None:
        """Solve the QP in the free variables, reduced to the Gram matrix of the constraints."""
        solved = self._solve(np.vstack([gradient, qp.rows]), free)
        eigenvalues, axes = np.linalg.eigh(qp.rows @ solved[1:].T)
        root = axes * np.sqrt(np.maximum(eigenvalues, 0))
        excess = qp.excess - qp.rows @ solved[0]
        found = nearest(np.zeros(len(root)), root, excess, elastic=elastic)
        return found and Solution(-solved[0] - found.multipliers @ solved[1:], found.multipliers)

    def _solve(self, rows: Array, free: Mask) -> Array:
        """Multiply each row by the inverse Hessian, using the two-loop recursion."""
        pairs = [(s * free, y * free) for s, y in zip(self.steps, self.changes, strict=True)]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        rows, alphas = rows * free, []
        for s, y in reversed(pairs):
            alphas.append(rows @ s / (s @ y))
            rows -= np.outer(alphas[-1], y)
        rows /= self.curvature
        for s, y in pairs:
            rows += np.outer(alphas.pop() - rows @ y / (s @ y), s)
        return rows


def initial(count: int, curvature: float) -> Bfgs | LBfgs:
    """Return `curvature` times the identity, in limited-memory form if there are many variables."""
    return Bfgs(curvature * np.eye(count)) if count <= MAX_DENSE else LBfgs(curvature)
