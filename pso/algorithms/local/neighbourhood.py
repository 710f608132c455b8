"""What a local search knows around its centre: the evaluated points, and where it may step.

A step z in the unit ball stands for the step `axes @ z`.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import Self

import numpy as np

from pso.algorithms.local.separation import separating_planes
from pso.problem.subspace import Subspace
from pso.types import Array, Mask

PLANE_REACH = 6.0  # the distance in radii beyond which points say little about the valid region
# Behind a jump, the values lie this many times as far above the centre's as all others do.
MIN_JUMP_RATIO = 10.0
MAX_JUMP_SPREAD = 1.5  # The values behind a jump agree within this factor.
MAX_SLOPE_RATIO = 1e6  # Residuals that change so much faster than usual have jumped.


@dataclass(frozen=True)
class Neighbourhood:
    """A valid point, and the other points that differ from it only within `subspace`.

    A point's *outputs* are its objective, and then its constraints in the form g ≤ 0. A point
    behind a jump in the objective counts as invalid, since no smooth model can fit it.
    """

    subspace: Subspace
    centre: Array
    outputs: Array  # the outputs at the centre
    others: Array  # the positions of the other valid points
    changes: Array  # the outputs at `others`, minus those at the centre
    invalid: Array  # the positions of the invalid points
    # Only a fit has residuals: those at the centre, and those at `others` minus them.
    residuals: Array
    residual_changes: Array

    @classmethod
    def of(
        cls,
        row: int,
        positions: Array,
        outputs: Array,
        valid: Mask,
        subspace: Subspace,
        residuals: Array | None = None,
    ) -> Self:
        differs = positions != positions[row]
        is_related = differs.any(axis=1) & ~np.delete(differs, subspace.variables, 1).any(axis=1)
        others, changes = is_related & valid, outputs - outputs[row]
        steps = subspace.steps(positions[row], positions[others])
        if residuals is None:
            others &= changes[:, 0] < _jump(steps, changes[others, 0])
            residuals = outputs[:, :0]
        else:
            others[others] = _are_gentle(steps, residuals[others] - residuals[row])
        found = positions[others], changes[others], positions[is_related & ~others]
        fit = residuals[row], residuals[others] - residuals[row]
        return cls(subspace, positions[row], outputs[row], *found, *fit)

    def moved_to(self, position: Array) -> Self:
        """Take a position that has no outputs yet as the centre. Only geometry is then of use."""
        return replace(self, centre=position, others=np.vstack([self.others, self.centre]))

    def steps(self, positions: Array) -> Array:
        return self.subspace.steps(self.centre, positions)

    def in_ball(self, positions: Array, axes: Array) -> Array:
        """Return the z of one or more positions."""
        return np.asarray(np.linalg.solve(axes, self.steps(positions).T).T, float)

    def moved(self, steps: Array) -> Array:
        return self.subspace.moved(self.centre, steps)

    def limits(self, axes: Array, planes: tuple[Array, Array]) -> tuple[Array, Array]:
        """Express the bounds, the linear constraints and the planes as rows @ z ≤ slack."""
        rows, slack = self.subspace.limits(self.centre)
        rows, slack = np.vstack([rows @ axes, planes[0]]), np.append(slack, planes[1])
        lengths = np.linalg.norm(rows, axis=1).clip(1e-300)
        return rows / lengths[:, np.newaxis], slack / lengths

    def cutting_planes(self, axes: Array) -> tuple[Array, Array]:
        """Estimate the edge of the valid region by planes, in the form rows @ z ≤ slack."""
        valid, invalid = self.in_ball(self.others, axes), self.in_ball(self.invalid, axes)
        valid, invalid = (z[np.linalg.norm(z, axis=1) < PLANE_REACH] for z in (valid, invalid))
        return separating_planes(np.vstack([np.zeros(len(axes)), valid]), invalid)


def _jump(steps: Array, changes: Array) -> float:
    """Return the height of a jump among the nearest points, or inf if they show none."""
    n = steps.shape[1]
    nearest = changes[np.linalg.norm(steps, axis=1).argsort(kind="stable")[: 4 * (n + 1)]]
    is_high = nearest * MAX_JUMP_SPREAD > nearest.max(initial=0)
    if is_high.sum() < 2 or (~is_high).sum() < n:
        return inf
    height = float(nearest[is_high].min())
    return height / 2 if height > MIN_JUMP_RATIO * np.abs(nearest[~is_high]).max() else inf


def _are_gentle(steps: Array, changes: Array) -> Mask:
    """Mark the points whose residuals show neither a penalty nor a simulation that has blown up."""
    slopes = np.linalg.norm(changes, axis=1) / np.linalg.norm(steps, axis=1)
    usual = np.quantile(slopes[slopes > 0], 0.5, method="lower") if slopes.any() else 0
    is_gentle: Mask = slopes <= MAX_SLOPE_RATIO * usual
    return is_gentle
