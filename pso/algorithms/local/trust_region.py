"""A derivative-free trust-region method that fits its model to points which are already evaluated.

The region is an ellipsoid whose shape follows the curvature. As in Powell's methods, it shrinks
only if the points near its centre span every direction; otherwise a geometry step fills the gap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import exp, inf, sqrt
from typing import Self

import numpy as np
import scipy

from pso.algorithms.local.neighbourhood import Neighbourhood
from pso.algorithms.local.subproblem import Model, Subproblem
from pso.algorithms.local.taylor_model import TaylorModel
from pso.checkpoint import restartable
from pso.types import Array, Indices

MAX_POINTS = 120  # the most points that a model is fitted to
FIRST_RADIUS, MAX_RADIUS = 0.1, 0.5  # the first and largest radius, in box widths per variable
MIN_STEP = 1e-8  # The search has converged if its model's step is shorter, in box widths.
MAX_CONVERGED_AXIS = 1e-3  # Convergence is accepted only if every axis of the region is below this.
POOR_RATIO, GOOD_RATIO = 0.1, 0.7  # thresholds for the ratio of achieved to predicted decrease
# These multiply the radius after a good step, a short one, a poor one, and an infeasible one.
GROWTH, SHORT_SHRINKAGE, POOR_SHRINKAGE, INFEASIBLE_SHRINKAGE = 2.0, 0.8, 0.7, 0.9
INVALID_SHRINKAGE = 0.95  # This is mild, as a cutting plane already excludes an invalid point.
SHORT_STEP = 0.3  # the length of a short step, in radii
LEARNING_RATE = 0.2  # how quickly the region's shape follows the curvature
# The curvature is averaged over this many radii. The Hessian at the centre alone would stretch the
# region along a curved valley, beyond where the valley turns.
REACH = 2.5
MAX_AXIS_RATIO = 3000.0

Fitter = Callable[[float], Model | None]  # This fits a model with the given ρ.


@restartable
@dataclass(frozen=True)
class Trial:
    """What a pending model step should achieve, in terms of a merit function."""

    weights: Array  # the weights of the objective and of each constraint's violation
    merit: float  # the merit function's value at the centre
    decrease: float
    length: float  # the step length, in radii
    is_poised: bool  # whether the model had points in every direction
    radius: float  # that of the region when the step was proposed

    @classmethod
    def of(
        cls, problem: Subproblem, outputs: Array, z: Array, radius: float, *, is_poised: bool
    ) -> Self:
        weights = problem.merit_weights()
        merit = _merit(outputs, weights)
        decrease = merit - _merit(outputs + problem.model.changes(z), weights)
        return cls(weights, merit, decrease, min(float(np.linalg.norm(z)), 1), is_poised, radius)


@restartable
@dataclass
class TrustRegion:
    """The ellipsoid in which the model is trusted, and the step that is pending in it."""

    shape: Array  # the axes at radius 1, as columns whose lengths multiply to 1
    radius: float
    log_rho: float = 0.0  # the logarithm of the model's ρ at radius 1
    trial: Trial | None = None  # the pending model step, or None during a geometry step
    has_failed: bool = False  # whether the last step was a model step that achieved too little

    geometry_length = 0.8  # the length of a geometry step, in radii
    max_leverage = 4.0  # A step with more leverage lies in a direction that lacks points.

    @classmethod
    def of(cls, variables: int) -> Self:
        return cls(np.eye(variables), FIRST_RADIUS * sqrt(variables))

    @property
    def longest_axis(self) -> float:
        return self.radius * float(np.linalg.norm(self.shape[:, 0]))

    @property
    def expected_decrease(self) -> float:
        """What the pending step should gain in the objective, or inf if that is not known."""
        trial = self.trial
        return trial.decrease if trial and trial.is_poised and trial.weights[0] else inf

    def propose(self, near: Neighbourhood) -> Array | None:
        """Return the next position to evaluate, or None if the search has converged."""
        while self.longest_axis > MIN_STEP:
            if (position := self._step(near)) is not None or self.longest_axis < MAX_CONVERGED_AXIS:
                return position
            self.radius /= 10
        return None

    def update(self, outputs: Array) -> None:
        """Take the outputs of the proposed position, which are not finite if it was invalid."""
        if not np.isfinite(outputs).all():
            self.radius *= INVALID_SHRINKAGE
        elif trial := self.trial:
            ratio = (trial.merit - _merit(outputs, trial.weights)) / trial.decrease
            self.has_failed = bool(ratio < POOR_RATIO)
            factor = self._radius_factor(trial, ratio)
            if trial.weights[0] and (outputs[1:] > 0).any():
                factor = min(factor, INFEASIBLE_SHRINKAGE)
            self.radius = min(factor * self.radius, MAX_RADIUS * sqrt(len(self.shape)))

    def _radius_factor(self, trial: Trial, ratio: float) -> float:
        factor = max(trial.length * (GROWTH if ratio > GOOD_RATIO else 1), SHORT_SHRINKAGE)
        if ratio < POOR_RATIO:  # Each point says less about a model that has more variables.
            factor *= POOR_SHRINKAGE ** (3 / (len(self.shape) + 1))
        return factor if trial.is_poised else max(factor, 1)

    def _step(self, near: Neighbourhood) -> Array | None:
        """Return a model step or a geometry step, or None if this radius offers neither."""
        axes, follows_model_step = self.radius * self.shape, self.trial is not None
        steps = near.in_ball(near.others, axes)
        planes = near.cutting_planes(axes)
        gap = geometry_step(near, axes, steps, planes, self.geometry_length, self.max_leverage)
        is_poised, has_failed, needs_points = gap is None, self.has_failed, len(steps) < len(axes)
        self.trial, self.has_failed = None, False
        if not is_poised and (has_failed or needs_points):
            return gap
        if not (model := self._fit(near, steps)):
            return gap
        problem = Subproblem(model, near.outputs[1:], *near.limits(axes, planes))
        position = _model_step(problem, near, axes)
        z = near.in_ball(position, axes)
        trial = Trial.of(problem, near.outputs, z, self.radius, is_poised=is_poised)
        self._reshape(problem, z)
        is_known = (near.others == position).all(axis=1).any()
        if is_known or not trial.decrease > 0 or np.abs(axes @ z).max() < MIN_STEP:
            return gap
        if not is_poised and follows_model_step and trial.length < SHORT_STEP:
            return gap
        self.trial = trial
        return position

    def _fit(self, near: Neighbourhood, steps: Array) -> Model | None:
        """Fit the nearest points, with the likeliest ρ among the last one and its neighbours."""
        n = len(self.shape)
        nearest = (steps**2).sum(axis=1).argsort(kind="stable")
        rows = nearest[: min((n + 1) * (n + 2) + n, max(MAX_POINTS, 2 * n))]
        best, lowest, fit = None, inf, self._fitter(near, steps, rows)
        for log_rho in self.log_rho + np.array([0, -1, 1]) if len(rows) else ():
            model = fit(exp(log_rho) * self.radius**2)
            # A wide prior keeps ρ from drifting while the data say nothing about it.
            if model and (deviance := model.deviance + log_rho**2 / 25) < lowest:
                best, lowest, self.log_rho = model, deviance, float(log_rho)
        return best

    def _fitter(self, near: Neighbourhood, steps: Array, rows: Indices) -> Fitter:
        return partial(TaylorModel.fit, steps[rows], near.changes[rows])

    def _reshape(self, problem: Subproblem, z: Array) -> None:
        """Shorten the axes along which the Lagrangian curves most, as far as the data show it."""
        n, model, multipliers = len(self.shape), problem.model, problem.multipliers(z)
        probes = REACH * np.vstack([np.eye(n), -np.eye(n)])
        turns = np.array([multipliers @ (model.jacobian(p) - model.gradients) for p in probes])
        turns /= REACH * problem.scales[0]
        if not np.isfinite(turns).all():
            return
        _, curvatures, directions = np.linalg.svd(turns, full_matrices=False)
        # A curvature far below the others, or below the slope, is mostly the model's error.
        curvatures = np.maximum(curvatures, max(np.median(curvatures) / 100, 1e-3))
        rate = LEARNING_RATE * min(2 * len(model.steps) / ((n + 1) * (n + 2)), 1)
        axes, lengths, _ = np.linalg.svd(self.shape @ directions.T * curvatures ** (-rate / 2))
        lengths = np.maximum(lengths, lengths[0] / MAX_AXIS_RATIO)
        self.shape = np.ascontiguousarray(axes * lengths / np.exp(np.log(lengths).mean()))


def geometry_step(
    near: Neighbourhood,
    axes: Array,
    steps: Array,
    planes: tuple[Array, Array],
    length: float,
    max_leverage: float,
) -> Array | None:
    """Return a position in a direction that the points near the centre do not span, if any."""
    nearby = steps / np.maximum((steps**2).sum(axis=1, keepdims=True), 1)
    spreads, directions = np.linalg.eigh(nearby.T @ nearby)
    # At a corner of the box, only steps along the coordinates may be possible.
    along = np.linalg.inv(axes)
    z = length * np.vstack([directions.T, (along / np.linalg.norm(along, axis=0)).T])
    targets = near.moved(np.vstack([z, -z]) @ axes.T)
    positions = near.subspace.structure.towards(np.tile(near.centre, (len(targets), 1)), targets)
    z, (rows, slack) = near.in_ball(positions, axes), planes
    leverages = ((z @ directions) ** 2 / (spreads.clip(0) + 1e-3)).sum(axis=1)
    # Clipping or rounding may have moved a step out of the region.
    leverages[((z**2).sum(axis=1) > 1) | (z @ rows.T > slack).any(axis=1)] = 0
    return positions[leverages.argmax()] if leverages.max() > max_leverage else None


def _model_step(problem: Subproblem, near: Neighbourhood, axes: Array) -> Array:
    """Minimize the model. Then round the discrete variables, and adjust the others to that."""
    structure, n = near.subspace.structure, len(axes)
    start, basis, margins = np.zeros(n), np.eye(n), np.zeros(len(problem.excess))
    z = problem.solve(start, basis, margins)
    if (is_discrete := ~np.isin(near.subspace.variables, structure.reals)).any():
        (rounded,) = near.moved((axes @ z)[np.newaxis])
        if near.steps(rounded)[is_discrete].any():
            start = near.in_ball(rounded, axes)
        basis = scipy.linalg.null_space(axes[is_discrete])
        z = problem.solve(start, basis, margins) if basis.size else start
    if len(margins) and basis.size:
        # Aim inside the constraints by the model's error, as only a feasible point can win.
        margins = problem.model.deviations(z)[1:] + 1e-9 * problem.scales[1:]
        z = problem.solve(start, basis, np.minimum(margins, structure.outputs.max_margins))
    positions = near.moved((axes @ z)[np.newaxis])
    if is_discrete.any() and not structure.allows(positions)[0]:
        positions = structure.towards(near.centre[np.newaxis], positions)
    position: Array = positions[0]
    return position


def _merit(outputs: Array, weights: Array) -> float:
    return float(weights[0] * outputs[0] + (weights[1:] * outputs[1:]).max(initial=0))
