"""Finds the affine hull of a polytope, its centre, and coordinates in which it is nearly round."""

from dataclasses import dataclass, replace

import numpy as np

from pso.problem.space import Box
from pso.types import Array, Mask

_TIGHTENING_PASSES = 8
_TIGHTENING_MARGIN = 1e-6  # a margin against rounding, as a fraction of a row's scale
# Each row is relaxed by these fractions of its range and of its scale, so that a centre exists.
_RANGE_TOLERANCE, _SCALE_TOLERANCE = 1e-11, 1e-15
_EQUALITY_SLACK = 100  # A row within this many tolerances of the centre counts as an equality.
_RANK_TOLERANCE = 1e-10
_MAX_RESTRICTIONS = 4
_MAX_NEWTON_STEPS = 60
_STEP_FRACTION = 0.95  # the fraction of the way to the nearest limit that a step may go
_MIN_STEP_LENGTH = 1e-12  # Steps shrink to nothing if the rows contradict each other.
_CENTRED = 0.3  # The search for a centre ends when no slack changes by more than this fraction.
_REWEIGHTINGS = 3


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points origin + basis y, for every y with g y ≤ h."""

    origin: Array
    basis: Array
    g: Array
    h: Array
    tolerance: Array  # how far rounding may have moved each row

    @classmethod
    def of(cls, a: Array, b: Array, equality: Mask, bounds: Box) -> "Polytope":
        """Express a x ≤ b and the bounds in fractions of each variable's and each row's range."""
        box = _tightened(a, b, bounds)
        identity, middle = np.eye(box.dimensions), box.lower + box.width / 2
        can_bind = equality | (a @ middle + np.abs(a) @ box.width / 2 > b)
        equality = np.pad(equality[can_bind], (0, 2 * box.dimensions))
        a = np.vstack([a[can_bind], identity, -identity])
        b = np.concatenate([b[can_bind], box.upper, -box.lower])
        ranges = np.abs(a) @ box.width
        varies = ranges > 0
        a, b, equality, ranges = a[varies], b[varies], equality[varies], ranges[varies]
        basis = np.diag(box.width)[:, box.width > 0]
        scales = np.abs(a) @ np.abs(middle) + np.abs(b)
        tolerance = _RANGE_TOLERANCE + _SCALE_TOLERANCE * scales / ranges
        g, h = a @ basis / ranges[:, np.newaxis], (b - a @ middle) / ranges
        polytope = cls(middle, basis, g, h, tolerance)
        return polytope._restricted(equality) if equality.any() else polytope

    @property
    def dimensions(self) -> int:
        return int(self.g.shape[1])

    def centred(self) -> "Polytope | None":
        """Restrict the polytope to its affine hull, and move the origin to its analytic centre.

        This finds the equalities that other rows imply. Return None if no dimension is left, or
        if the rows contradict each other.
        """
        polytope = self
        for _ in range(_MAX_RESTRICTIONS):
            if not polytope.dimensions:
                break
            relaxed = polytope.h + polytope.tolerance
            centre = _analytic_centre(polytope.g, relaxed, relaxed.clip(0.5), np.ones(len(relaxed)))
            if centre is None:
                break
            polytope = polytope._shifted(centre)
            equalities = polytope.h < _EQUALITY_SLACK * polytope.tolerance
            if not equalities.any():
                return polytope
            polytope = polytope._restricted(equalities)
        return None

    def rounded(self) -> "Polytope":
        """Change the coordinates of a centred polytope so that its Dikin ellipsoid is a unit ball.

        Rows are weighted by their leverage. Otherwise many similar rows would push the centre
        into a corner, where the ellipsoid is small.
        """
        polytope, weights = self, np.ones(len(self.h))
        for _ in range(_REWEIGHTINGS):
            axes = polytope._dikin_axes(weights)
            leverage = weights * np.square(polytope.g @ axes).sum(axis=1) / np.square(polytope.h)
            weights = leverage + 0.1 * leverage.mean()  # A row without weight would repel nothing.
            centre = _analytic_centre(polytope.g, polytope.h, polytope.h, weights)
            if centre is not None:
                polytope = polytope._shifted(centre)
        return polytope._along(polytope._dikin_axes(weights))

    def _dikin_axes(self, weights: Array) -> Array:
        scaled = self.g * (np.sqrt(weights) / self.h)[:, np.newaxis]
        return _solve_triangular(_qr_triangle(scaled), np.eye(self.dimensions))

    def _shifted(self, y: Array) -> "Polytope":
        return replace(self, origin=self.origin + self.basis @ y, h=self.h - self.g @ y)

    def _along(self, axes: Array) -> "Polytope":
        return replace(self, basis=self.basis @ axes, g=self.g @ axes)

    def _restricted(self, equalities: Mask) -> "Polytope":
        """Keep the subspace in which these rows have no slack, and drop the rows."""
        left, values, right = np.linalg.svd(self.g[equalities])
        rank = np.count_nonzero(values > _RANK_TOLERANCE)
        nearest = self.h[equalities] @ left[:, :rank] / values[:rank] @ right[:rank]
        rest = ~equalities
        others = replace(self, g=self.g[rest], h=self.h[rest], tolerance=self.tolerance[rest])
        return others._shifted(nearest)._along(right[rank:].T)


def _tightened(a: Array, b: Array, box: Box) -> Box:
    """Shrink the box to what each row allows, as the polytope may be a tiny part of it."""
    for _ in range(_TIGHTENING_PASSES):
        terms = a * np.where(a > 0, box.lower, box.upper)  # Each term is as low as it can be.
        margins = _TIGHTENING_MARGIN * (np.abs(terms).sum(axis=1) + np.abs(b))
        slack = (b - terms.sum(axis=1) + margins).clip(0)[:, np.newaxis]
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            reach = slack / np.abs(a)
        upper = np.minimum(box.lower + reach.min(axis=0, where=a > 0, initial=np.inf), box.upper)
        lower = np.maximum(box.upper - reach.min(axis=0, where=a < 0, initial=np.inf), box.lower)
        box = Box(np.minimum(lower, upper), upper)
    return box


def _analytic_centre(g: Array, h: Array, slack: Array, weights: Array) -> Array | None:
    """Maximize the weighted sum of log(h − g y), or return None if no y is strictly feasible.

    This is the primal-dual Newton method. It starts at y = 0, which need not be feasible, with
    any positive guess of the slack.
    """
    y, dual = np.zeros(g.shape[1]), weights / slack
    for _ in range(_MAX_NEWTON_STEPS):
        residual, root = h - g @ y - slack, np.sqrt(dual / slack)
        step = _least_squares(g * root[:, np.newaxis], root * residual - weights / slack / root)
        slack_change = (residual - g @ step) / slack
        dual_change = weights / (slack * dual) - 1 - slack_change
        if max(np.abs(slack_change).max(), np.abs(dual_change).max()) < _CENTRED:
            return y + step
        if (length := _step_length(slack_change)) < _MIN_STEP_LENGTH:
            break
        y, slack = y + length * step, slack * (1 + length * slack_change)
        dual = dual * (1 + _step_length(dual_change) * dual_change)
    return None


def _step_length(relative_changes: Array) -> float:
    return _STEP_FRACTION / max(-float(relative_changes.min()), _STEP_FRACTION)


def _least_squares(matrix: Array, target: Array) -> Array:
    """This uses QR, because the normal equations of a thin polytope are numerically singular."""
    size = matrix.shape[1]
    triangle = _qr_triangle(np.column_stack([matrix, target]))
    return _solve_triangular(triangle[:size, :size], triangle[:size, size])


def _qr_triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _solve_triangular(triangle: Array, target: Array) -> Array:
    from scipy.linalg import solve_triangular  # This import is slow, and seldom needed.

    solution: Array = solve_triangular(triangle, target, check_finite=False)
    return solution
