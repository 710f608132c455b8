"""The points at which finite differences are taken around the best point of a fit.

Each direction gets two points, on opposite sides if the bounds allow that. One further direction
is a known combination of the others. How far its difference is from theirs shows the error of
them all, whether that comes from rounding, from noise, or from steps that are too long.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from math import sqrt
from typing import Self

import numpy as np
import scipy

from pso.algorithms.local.residual_model import compressed
from pso.checkpoint import stored
from pso.fit.derivatives import MAX_STEP, Derivatives
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.spec import ProblemSpec
from pso.problem.subspace import Subspace
from pso.types import Array, Indices, Mask

MAX_VARIABLES = 200
# The points along a direction, in steps. A later one stands in for one that fails or is forbidden.
MULTIPLES = np.array([1, -1, 0.5, -0.5, 2, -2, 0.1, -0.1])
CHECK_LENGTH = 0.7
# The step of a variable, relative to its size. Within these limits, it follows the digits that the
# simulator prints.
MIN_RELATIVE_STEP, MAX_RELATIVE_STEP = 1e-4, 3e-2
USUAL_SIZE, MIN_SIZE = 0.02, 1e-6  # in box widths
TOUCHING = 0.01  # A bound or a linear constraint is active if it is nearer than so many steps.
_SAMPLED_NUMBERS = 50


@stored("stencil")
@dataclass(frozen=True)
class Stencil:
    """The first of `points` is the centre. Each direction then has one for each of `MULTIPLES`."""

    variables: Indices  # the coordinates that may move
    steps: Array  # a row for each direction, without the one that checks them, in box widths
    points: Array
    is_allowed: Mask
    round: int  # how many earlier stencils this one improves on
    # The observations by the index of their point. They are dropped once all have arrived.
    observations: dict[str, Array]
    failed: list[int]
    derivatives: Derivatives | None = None

    @classmethod
    def around(
        cls, problem: ProblemSpec, centre: EvaluatedPoints, steps: Array, round: int
    ) -> Self:
        (position,) = problem.space.positions(centre.points)
        subspace = movable(problem, position)
        rows, slack = limits(subspace, position)
        slack = slack + 1e-9 * np.abs(steps).max()  # A step along a limit may round across it.
        # Each step points inwards, so that the checking direction has a side within the limits.
        steps = np.where((steps @ rows.T > slack).any(axis=1, keepdims=True), -steps, steps)
        directions = np.vstack([steps, _check_weights(len(steps)) @ steps])
        moves = (directions[:, np.newaxis] * MULTIPLES[:, np.newaxis]).reshape(-1, steps.shape[1])
        points = problem.space.points(subspace.moved(position, moves))
        is_allowed = (moves @ rows.T <= slack).all(axis=1)
        if problem.repair:  # On a log scale, a linear constraint is curved.
            points, is_repaired = problem.repair(points)
            is_allowed &= is_repaired
        is_allowed &= (points != centre.points).any(axis=1)
        points, is_allowed = np.vstack([centre.points, points]), np.append(True, is_allowed)
        empty = cls(subspace.variables, steps, points, is_allowed, round, {}, [])
        return empty.recorded(problem, centre)

    @property
    def has_centre(self) -> bool:
        return bool(self.derivatives) or "0" in self.observations

    @property
    def missing(self) -> Array:
        """The points that are still to be evaluated. Each direction gets its first one first."""
        if self.derivatives or not (self.has_centre and all(map(len, chosen := self._chosen))):
            return self.points[:0]
        rows = [each[place] for place in (0, 1) for each in chosen if len(each) > place]
        return self.points[[row for row in rows if str(row) not in self.observations]]

    def cleared(self) -> Self:
        return replace(self, observations={}, failed=[], derivatives=None)

    def recorded(self, problem: ProblemSpec, rows: EvaluatedPoints) -> Self:
        """Take those of these rows that belong to the stencil."""
        if self.derivatives:
            return self
        if not len(rows := rows.take(np.isin(rows.points[:, 0], self.points[:, 0]))):
            return self
        scores = problem.outputs.score(rows.observations)
        observations, failed = dict(self.observations), list(self.failed)
        for row, is_usable in enumerate(scores.valid & ~scores.lacks_series):
            for index in np.flatnonzero((self.points == rows.points[row]).all(axis=1)).tolist():
                if is_usable:
                    observations.setdefault(str(index), rows.observations[row].copy())
                elif str(index) not in observations:
                    failed.append(index)
        stencil = replace(self, observations=observations, failed=failed)
        if len(stencil.missing) or not (derivatives := stencil.differenced(problem)):
            return stencil
        return replace(stencil, observations={}, derivatives=derivatives)

    def differenced(self, problem: ProblemSpec) -> Derivatives | None:
        """Return the derivatives, if every direction has at least one of its points by now."""
        if self.derivatives:
            return self.derivatives
        known = [[row for row in each if str(row) in self.observations] for each in self._chosen]
        if not (self.has_centre and all(known)):
            return None
        outputs, rows = problem.outputs, [0, *(row for each in known for row in each)]
        scores = outputs.score(np.array([self.observations[str(row)] for row in rows]))
        assert outputs.fit
        assert scores.simulated is not None
        weights, bending = (
            scipy.linalg.block_diag(*x) for x in zip(*map(_weights, known), strict=True)
        )
        simulations, residuals = scores.simulated, outputs.fit.residuals(scores.simulated)
        responses, bends = (each @ (residuals[1:] - residuals[0]) for each in (weights, bending))
        mismatch = responses[-1] - _check_weights(len(self.steps)) @ responses[:-1]
        size = float(np.linalg.norm(outputs.fit.weighted(simulations), axis=1).max())
        rounding = max(0.2 * 10.0 ** -_digits(simulations[:, outputs.fit.used]), 1e-14)
        error = max(float(np.linalg.norm(mismatch)), rounding * size)
        centre, responses = compressed(residuals[0], responses[:-1])
        sides = problem.structure.objective_and_constraints(scores)[:, 1:]
        slopes = weights[:-1] @ (sides[1:] - sides[0])
        if not all(np.isfinite(each).all() for each in (responses, slopes, error)):
            return None
        return Derivatives(
            steps=self.steps,
            responses=responses.T.copy(),
            second_differences=np.linalg.norm(bends[:-1], axis=1),
            residuals=centre.copy(),
            slopes=slopes.T.copy(),
            excess=sides[0].copy(),
            error=error,
            size=size,
        )

    @property
    def _chosen(self) -> list[list[int]]:
        """The indices of the two points of each direction, or of as many as are left."""
        is_usable = self.is_allowed.copy()
        is_usable[self.failed] = False
        rows = np.arange(1, len(self.points)).reshape(-1, len(MULTIPLES))
        return [each[is_usable[each]][:2].tolist() for each in rows]


def movable(problem: ProblemSpec, position: Array) -> Subspace:
    """Return the continuous variables that are active at a position."""
    structure = problem.structure
    reals = structure.reals
    return Subspace(structure, reals[structure.active(position[np.newaxis])[0, reals]])


def limits(subspace: Subspace, position: Array) -> tuple[Array, Array]:
    """Return the subspace's limits with unit rows, without those that no step can change."""
    rows, slack = subspace.limits(position)
    lengths = np.linalg.norm(rows, axis=1)
    moves = lengths > 0
    return rows[moves] / lengths[moves, np.newaxis], (slack[moves] / lengths[moves]).clip(0)


def first_steps(problem: ProblemSpec, centre: EvaluatedPoints, *, is_noisy: bool) -> Array:
    """Return steps along the active bounds and linear constraints, and one away from each."""
    (position,), outputs = problem.space.positions(centre.points), problem.outputs
    assert outputs.fit
    subspace = movable(problem, position)
    sizes = (problem.space.magnitudes(position) / problem.space.box.width)[subspace.variables]
    # A variable near 0 is small either by chance, or because its bounds are far too wide.
    sizes = np.maximum(sizes, np.sqrt(sizes * USUAL_SIZE))
    sizes = np.where(sizes, sizes, USUAL_SIZE).clip(MIN_SIZE, 1)
    digits = 0 if is_noisy else _digits(centre.observations[:, outputs.scalars + outputs.fit.used])
    # This balances the errors of a central difference from rounding and from curvature.
    relative = np.clip(0.3 * 10 ** (-digits / 3), MIN_RELATIVE_STEP, MAX_RELATIVE_STEP)
    lengths = np.minimum(relative * sizes, MAX_STEP)
    rows, slack = limits(subspace, position)
    active = rows[slack <= TOUCHING * MIN_RELATIVE_STEP * np.linalg.norm(rows * sizes, axis=1)]
    active = active * lengths
    steps: Array = np.vstack([free_directions(active).T, _inward_directions(active)]) * lengths
    return np.ascontiguousarray(steps)


def _inward_directions(rows: Array) -> Array:
    """Return unit steps that each leave one of these limits, and stay on the others."""
    if not len(rows):
        return rows
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows[np.unique(rows.round(9), axis=0, return_index=True)[1]]
    steps = -np.linalg.pinv(rows, 1e-9).T
    steps = np.where(np.abs(steps) > 1e-12, steps, 0) / np.linalg.norm(steps, axis=1, keepdims=True)
    inward: Array = steps[(steps @ rows.T <= 1e-9).all(axis=1)]  # No step can leave an equality.
    return inward


def free_directions(rows: Array) -> Array:
    """Return an orthonormal basis of the steps that change none of the rows, as columns.

    A coordinate that no row names keeps its own axis, and one that the rows hold gets exactly 0.
    """
    is_named, axes = rows.any(axis=0), np.eye(rows.shape[1])
    if not is_named.any():
        return axes
    rows = rows[rows.any(axis=1)][:, is_named]
    basis = scipy.linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    return np.hstack(
        [axes[:, ~is_named], axes[:, is_named] @ np.where(abs(basis) > 1e-12, basis, 0)]
    )


def _check_weights(count: int) -> Array:
    return np.full(count, -CHECK_LENGTH / sqrt(count))


def _weights(rows: list[int]) -> tuple[list[float], list[float]]:
    """Weigh the changes at one direction's points, for its first and second derivative at 0."""
    a, *others = MULTIPLES[(np.array(rows) - 1) % len(MULTIPLES)].tolist()
    if not others:
        return [1 / a], [0]
    (b,) = others
    return [b / a / (b - a), a / b / (a - b)], [2 / a / (a - b), 2 / b / (b - a)]


def _digits(simulations: Array) -> int:
    """Return how many significant digits the simulator has printed, judging by a sample."""
    sample = simulations.ravel()[:: max(simulations.size // _SAMPLED_NUMBERS, 1)].tolist()
    return max(len(Decimal(repr(x)).normalize().as_tuple().digits) for x in sample)
