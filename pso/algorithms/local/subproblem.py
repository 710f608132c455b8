"""The trust-region subproblem: minimize a model in the unit ball, subject to the constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pso.algorithms.local.residual_model import ResidualModel
from pso.algorithms.local.taylor_model import TaylorModel
from pso.types import Array, Indices

MAX_CONSTRAINTS = 40  # the most modelled constraints that one subproblem holds
# This is the cost of violating a modelled constraint, relative to the objective's largest gain.
ELASTIC_PENALTY = 100.0
MERIT_PENALTY = 2.0

Model = TaylorModel | ResidualModel


@dataclass(frozen=True)
class Subproblem:
    """A model and its constraints, in coordinates z in which the trust region is the unit ball."""

    model: Model
    excess: Array  # the modelled constraints at the origin, in the form g ≤ 0
    # The bounds and the linear constraints require that rows @ z ≤ slack.
    rows: Array
    slack: Array

    @cached_property
    def scales(self) -> Array:
        """About how much each output changes within the ball."""
        axes = np.eye(self.rows.shape[1])
        curvature = np.abs([self.model.changes(z) for z in axes]).max(axis=0)
        scales: Array = np.hypot.reduce(self.model.gradients, axis=1, initial=0) + curvature
        return np.where(scales > 0, scales, 1.0)

    def solve(self, start: Array, basis: Array, margins: Array) -> Array:
        """Return the best z = start + basis @ w with |w| ≤ 1, at `margins` inside the constraints.

        The constraints are elastic, so if they cannot be met, the worst violation is minimized.
        """
        model, near, slack = self.model, self._near, (self.slack - self.rows @ start).clip(0)
        is_near = slack < np.linalg.norm(self.rows @ basis, axis=1)
        scales, basis, lengths = self._preconditioned(basis)
        rows, slack = np.pad(self.rows[is_near] @ basis, [(0, 0), (0, 1)]), slack[is_near]
        offsets = np.append(0, self.excess + margins)

        # The unknowns v are w, followed by the worst violation times its penalty.
        def outputs(v: Array) -> Array:
            scaled: Array = (model.changes(start + basis @ v[:-1]) + offsets) / scales
            return scaled

        def jacobian(v: Array) -> Array:
            return model.jacobian(start + basis @ v[:-1]) @ basis / scales[:, np.newaxis]

        def room(v: Array) -> Array:
            modelled = v[-1] / ELASTIC_PENALTY - outputs(v)[near] if len(near) else []
            w = lengths * v[:-1]
            return np.concatenate([[1 - w @ w, v[-1]], slack - rows @ v, modelled])

        def room_jacobian(v: Array) -> Array:
            matrix = np.zeros((2 + len(rows) + len(near), len(v)))
            matrix[0, :-1] = -2 * lengths**2 * v[:-1]
            matrix[1, -1], matrix[2 : 2 + len(rows)] = 1, -rows
            if len(near):
                matrix[-len(near) :, :-1] = -jacobian(v)[near]
                matrix[-len(near) :, -1] = 1 / ELASTIC_PENALTY
            return matrix

        first = np.zeros(basis.shape[1] + 1)
        first[-1] = ELASTIC_PENALTY * outputs(first)[near].max(initial=0)
        w = scipy.optimize.minimize(
            lambda v: outputs(v)[0] + v[-1],
            first,
            jac=lambda v: np.append(jacobian(v)[0], 1),
            method="SLSQP",
            constraints={"type": "ineq", "fun": room, "jac": room_jacobian},
            options={"maxiter": 30, "ftol": 1e-10},
        ).x[:-1]
        z: Array = start + basis @ w / max(np.linalg.norm(lengths * w), 1)
        return z if np.isfinite(z).all() else start

    def _preconditioned(self, basis: Array) -> tuple[Array, Array, Array]:
        """Return the outputs' scales, an orthogonal basis and its lengths, for the solver's use.

        The solver first takes the Hessian for the identity. That of a fit is often far from it, so
        the basis is stretched until it is.
        """
        if not (isinstance(self.model, ResidualModel) and np.isfinite(self.model.slopes).all()):
            return self.scales, basis, np.ones(basis.shape[1])
        decrease, curvatures, directions = self.model.damped(basis)
        # The sum may have to rise by far more than it can fall, to meet a constraint.
        scale = decrease if decrease > 0 and not (self.excess > 0).any() else self.scales[0]
        lengths = np.sqrt(scale / np.maximum(curvatures, scale))
        return np.append(scale, self.scales[1:]), basis @ directions * lengths, lengths

    def merit_weights(self) -> Array:
        """Weigh the objective and the violations. At an infeasible point, only violations count."""
        weights: Array = MERIT_PENALTY * self.scales[0] / self.scales
        weights[0] = not (self.excess > 0).any()
        return weights

    def multipliers(self, z: Array) -> Array:
        """Estimate each output's weight in the Lagrangian at a solution."""
        multipliers = np.append(1.0, np.zeros(len(self.excess)))
        reached = (self.model.changes(z)[1:] + self.excess) / self.scales[1:]
        if len(active := 1 + np.flatnonzero(reached > -0.05)[:MAX_CONSTRAINTS]):
            jacobian = self.model.jacobian(z) / self.scales[:, np.newaxis]
            if not np.isfinite(jacobian).all():
                return multipliers
            fitted = np.linalg.lstsq(jacobian[active].T, -jacobian[0], rcond=1e-3)[0]
            multipliers[active] = fitted.clip(0) * self.scales[0] / self.scales[active]
        return multipliers

    @cached_property
    def _near(self) -> Indices:
        """The outputs that are constraints and that a step within the ball might violate."""
        distances = -self.excess / self.scales[1:]
        nearest = distances.argsort(kind="stable")[:MAX_CONSTRAINTS]
        return 1 + nearest[distances[nearest] < 3]
