"""The trust-region method for a fit, which models the residuals in place of their sum.

A point says far more about such a model, so the region changes faster, and needs fewer geometry
steps.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pso.algorithms.local.neighbourhood import Neighbourhood
from pso.algorithms.local.residual_model import ResidualModel, compressed
from pso.algorithms.local.trust_region import (
    GOOD_RATIO,
    GROWTH,
    POOR_RATIO,
    Fitter,
    Trial,
    TrustRegion,
    geometry_step,
)
from pso.checkpoint import restartable
from pso.problem.subspace import Subspace
from pso.types import Array, Indices

# These multiply the radius after a short step, and after a poor one whose model lacked points.
SHORT_SHRINKAGE, UNPOISED_SHRINKAGE = 0.5, 0.7
POOR_SHRINKAGE, MAX_SHRINKAGE = 0.5, 0.2  # After any other poor step, the region excludes it.
SUPPORT_RADIUS = 0.4  # Supporting steps lie within this share of the radius from their target.


@restartable
@dataclass
class GaussNewtonRegion(TrustRegion):
    """The region of a `ResidualModel`."""

    geometry_length = 0.4
    max_leverage = 60.0

    def supporting_step(self, near: Neighbourhood, target: Array, pending: Array) -> Array | None:
        """Return a position that adds a direction to the points around `target`, if one is lacking.

        A free slot evaluates it, so that the model is ready once a pending step to there succeeds.
        """
        axes, around = SUPPORT_RADIUS * self.radius * self.shape, near.moved_to(target)
        steps = around.in_ball(np.vstack([around.others, pending]), axes)
        planes = around.cutting_planes(axes)
        limit = TrustRegion.max_leverage  # A free slot costs no time, so a smaller gap is worth it.
        return geometry_step(around, axes, steps, planes, self.geometry_length, limit)

    def _radius_factor(self, trial: Trial, ratio: float) -> float:
        if ratio >= POOR_RATIO:
            factor = max(trial.length * (GROWTH if ratio > GOOD_RATIO else 1), SHORT_SHRINKAGE)
        elif trial.is_poised:
            factor = max(POOR_SHRINKAGE * trial.length, MAX_SHRINKAGE)
        else:
            factor = UNPOISED_SHRINKAGE
        # Several steps may be pending, and each says something only about the radius that it had.
        return factor * trial.radius / self.radius

    def _fitter(self, near: Neighbourhood, steps: Array, rows: Indices) -> Fitter:
        residuals, changes = compressed(near.residuals, near.residual_changes[rows])
        changes = np.hstack([changes, near.changes[rows, 1:]])
        return partial(ResidualModel.fit, steps[rows], changes, residuals)


def first_positions(centre: Array, subspace: Subspace) -> Array:
    """Return a geometry step along each axis of a new region, on the side that has more room."""
    count, room = len(subspace.variables), subspace.room(centre)
    length = GaussNewtonRegion.geometry_length * GaussNewtonRegion.of(count).radius
    lengths = np.maximum(length, subspace.grid_spacing(centre))
    targets = subspace.moved(centre, np.diag(np.where(room.upper > -room.lower, lengths, -lengths)))
    return subspace.structure.towards(np.tile(centre, (count, 1)), targets)
