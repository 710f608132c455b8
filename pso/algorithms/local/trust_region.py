"""A derivative-free trust-region method that fits its model to points which are already evaluated.

The region is an ellipsoid whose shape follows the Hessian. As in Powell's methods, it shrinks only
if the points near its centre span every direction; otherwise a geometry step fills the gap.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, inf, sqrt
from typing import Self

import numpy as np
import scipy

from pso.algorithms.local.subproblem import Subproblem
from pso.algorithms.local.taylor_model import TaylorModel
from pso.checkpoint import stored
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices

MAX_POINTS = 120  # in a model
FIRST_RADIUS, MAX_RADIUS = 0.1, 0.5  # in box widths, for each variable
MIN_STEP = 1e-7  # a shorter step, in box widths, means that the search has converged
POOR_RATIO, GOOD_RATIO = 0.1, 0.7  # of the achieved decrease to the predicted one
GROWTH, SHRINKAGE, MIN_SHRINKAGE = 2.0, 0.7, 0.8
SHORT_STEP, GEOMETRY_STEP = 0.3, 0.8  # in radii
MAX_LEVERAGE = 4.0  # a step with more leverage than this lies in a direction that lacks points
LEARNING_RATE = 0.2  # how quickly the region's shape follows the Hessian
MAX_AXIS_RATIO = 3000.0
MARGIN = 1.0  # steps aim this many standard deviations inside the modelled constraints


@dataclass(frozen=True)
class Neighbourhood:
    """A valid point, and the other points that differ from it only in `variables`."""

    structure: ProblemStructure
    variables: Indices  # the coordinates that the search may move
    centre: Array
    outputs: Array  # the centre's objective, and then its constraints in the form g ≤ 0
    others: Array  # the positions of the valid ones
    changes: Array  # their outputs, minus the centre's
    invalid: Array  # the positions of such points that were invalid

    @cached_property
    def width(self) -> Array:
        return self.structure.space.box.width[self.variables]

    def steps(self, positions: Array) -> Array:
        """Return the steps from the centre, in box widths."""
        steps: Array = (positions - self.centre)[..., self.variables] / self.width
        return steps

    def moved(self, steps: Array) -> Array:
        """Return the positions after these steps, within the bounds and on the grid."""
        positions = np.tile(self.centre, (len(steps), 1))
        positions[:, self.variables] += steps * self.width
        box = self.structure.space.box
        return self.structure.snapped(positions.clip(box.lower, box.upper))

    def limits(self, axes: Array) -> tuple[Array, Array]:
        """Express the limits on the step axes @ z as rows @ z ≤ slack, with rows of length 1."""
        box = self.structure.space.box
        lower, upper = self.steps(np.array([box.lower, box.upper]))
        linear, excess = self.structure.linear(self.centre, self.variables)
        walls, room = self.walls(axes)
        rows = np.vstack([-axes, axes, linear @ axes, walls])
        lengths = np.linalg.norm(rows, axis=1).clip(1e-300)
        slack = np.concatenate([-lower, upper, -excess, room])
        return rows / lengths[:, np.newaxis], slack / lengths

    def walls(self, axes: Array) -> tuple[Array, Array]:
        """Return the planes that keep a step closer to the centre than to any invalid point."""
        rows = np.linalg.solve(axes, self.steps(self.invalid).T).T
        return rows, (rows**2).sum(axis=1) / 2


@stored("trust_region_trial")
@dataclass(frozen=True)
class Trial:
    """What a pending model step should achieve, in terms of a merit function."""

    weights: Array  # of the objective, and of each constraint's violation
    merit: float  # at the centre
    decrease: float
    length: float  # in radii
    is_poised: bool  # whether the model had points in every direction


@stored("trust_region")
@dataclass
class TrustRegion:
    shape: Array  # maps the unit ball to the region at radius 1; its determinant is 1
    radius: float
    log_rho: float = 0.0  # the model's ρ for steps in box widths
    trial: Trial | None = None  # None while a geometry step is pending
    has_failed: bool = False  # whether the last step was a model step that achieved too little
    converged: bool = False

    @classmethod
    def of(cls, variables: int) -> Self:
        return cls(np.eye(variables), FIRST_RADIUS * sqrt(variables))

    def propose(self, near: Neighbourhood) -> Array | None:
        """Return the next position to evaluate, or None if the search has converged."""
        had_model_step, self.trial = self.trial is not None, None
        while self.radius > MIN_STEP / 10:
            axes = self.radius * self.shape
            steps = np.linalg.solve(axes, near.steps(near.others).T).T
            gap = _geometry_step(near, axes, steps)
            if gap is not None and (self.has_failed or len(steps) < len(axes)):
                self.has_failed = False
                return gap
            if not (model := self._fit(steps, near.changes)):
                return gap
            problem = Subproblem(model, near.outputs[1:], *near.limits(axes))
            position = _model_step(problem, near, axes)
            z = np.linalg.solve(axes, near.steps(position))
            trial = _trial(problem, near, z, is_poised=gap is None)
            is_new = not (near.others == position).all(axis=1).any()
            is_useful = is_new and trial.decrease > 0 and np.abs(axes @ z).max() > MIN_STEP
            self._reshape(problem, z)
            if gap is not None and (not is_useful or (trial.length < SHORT_STEP and had_model_step)):
                return gap
            if is_useful:
                self.trial = trial
                return position
            if np.abs(axes).max() < 1e4 * MIN_STEP:
                break
            self.radius /= 10
        return None

    def update(self, outputs: Array) -> None:
        """Take the outputs of the proposed position, which are not finite if it was invalid."""
        if not np.isfinite(outputs).all():
            self.radius *= MIN_SHRINKAGE
        elif trial := self.trial:
            ratio = (trial.merit - _merit(outputs, trial.weights)) / trial.decrease
            self.has_failed = bool(ratio < POOR_RATIO)
            self.radius *= _radius_factor(trial, ratio, len(self.shape))
            self.radius = min(self.radius, MAX_RADIUS * sqrt(len(self.shape)))

    def _fit(self, steps: Array, changes: Array) -> TaylorModel | None:
        """Fit the nearest points, with the likeliest ρ among the last one and its neighbours."""
        n = len(self.shape)
        nearest = (steps**2).sum(axis=1).argsort(kind="stable")
        rows = nearest[: min((n + 1) * (n + 2) + n, MAX_POINTS)]
        best, lowest = None, inf
        for log_rho in self.log_rho + np.array([0, -1, 1]):
            model = TaylorModel.fit(steps[rows], changes[rows], exp(log_rho) * self.radius**2)
            # A wide prior keeps ρ from drifting while the data say nothing about it.
            if model and (deviance := model.deviance + log_rho**2 / 25) < lowest:
                best, lowest, self.log_rho = model, deviance, float(log_rho)
        return best

    def _reshape(self, problem: Subproblem, z: Array) -> None:
        """Shorten the axes along which the Lagrangian curves most, as far as the data show it."""
        n, model = len(self.shape), problem.model
        curvatures, directions = np.linalg.eigh(model.hessian(problem.multipliers(z)))
        curvatures = np.abs(curvatures) / problem.scales[0]
        curvatures = np.maximum(curvatures, max(np.median(curvatures) / 100, FLOOR))
        rate = LEARNING_RATE * min(2 * len(model.steps) / ((n + 1) * (n + 2)), 1)
        axes, lengths, _ = np.linalg.svd(self.shape @ directions * curvatures ** (-rate / 2))
        lengths = np.maximum(lengths, lengths[0] / MAX_AXIS_RATIO)
        self.shape = np.ascontiguousarray(axes * lengths / np.exp(np.log(lengths).mean()))


FLOOR = 1e-5


def _geometry_step(near: Neighbourhood, axes: Array, steps: Array) -> Array | None:
    """Return a position in a direction that the points near the centre do not span, if any."""
    nearby = steps / np.maximum((steps**2).sum(axis=1, keepdims=True), 1)
    spreads, directions = np.linalg.eigh(nearby.T @ nearby)
    # At a corner of the box, only steps along the coordinates may be possible.
    along = np.linalg.inv(axes)
    z = GEOMETRY_STEP * np.vstack([directions.T, (along / np.linalg.norm(along, axis=0)).T])
    targets = near.moved(np.vstack([z, -z]) @ axes.T)
    positions = near.structure.towards(np.tile(near.centre, (len(targets), 1)), targets)
    z = near.steps(positions) @ along.T
    leverages = ((z @ directions) ** 2 / (spreads.clip(0) + 1e-3)).sum(axis=1)
    leverages[(z**2).sum(axis=1) > 1] = 0  # clipping or rounding has moved it out of the region
    walls, room = near.walls(axes)
    leverages[(z @ walls.T > room).any(axis=1)] = 0
    return positions[leverages.argmax()] if leverages.max() > MAX_LEVERAGE else None


def _model_step(problem: Subproblem, near: Neighbourhood, axes: Array) -> Array:
    """Minimize the model. Then round the discrete variables, and adjust the others to that."""
    structure, n = near.structure, len(axes)
    start, basis, margins = np.zeros(n), np.eye(n), np.zeros(len(problem.excess))
    z = problem.solve(start, basis, margins)
    if (is_discrete := ~np.isin(near.variables, structure.reals)).any():
        start = np.linalg.solve(axes, near.steps(near.moved((axes @ z)[np.newaxis])[0]))
        if not (axes @ start)[is_discrete].round(12).any():
            start = np.zeros(n)
        basis = scipy.linalg.null_space(axes[is_discrete])
        z = problem.solve(start, basis, margins) if basis.size else start
    if len(margins) and basis.size:
        margins = MARGIN * problem.model.deviations(z)[1:] + 1e-9 * problem.scales[1:]
        z = problem.solve(start, basis, np.minimum(margins, structure.outputs.max_margins))
    position: Array = near.moved((axes @ z)[np.newaxis])[0]
    return position


def _trial(problem: Subproblem, near: Neighbourhood, z: Array, *, is_poised: bool) -> Trial:
    weights = problem.merit_weights()
    merit = _merit(near.outputs, weights)
    decrease = merit - _merit(near.outputs + problem.model.changes(z), weights)
    return Trial(weights, merit, decrease, min(float(np.linalg.norm(z)), 1), is_poised)


def _merit(outputs: Array, weights: Array) -> float:
    return float(weights[0] * outputs[0] + (weights[1:] * outputs[1:]).max(initial=0))


def _radius_factor(trial: Trial, ratio: float, variables: int) -> float:
    if ratio > GOOD_RATIO:
        factor = max(GROWTH * trial.length, MIN_SHRINKAGE)
    else:
        factor = max(trial.length, MIN_SHRINKAGE)
    if ratio < POOR_RATIO:  # each point says less about a model that has more variables
        factor *= SHRINKAGE ** (3 / (variables + 1))
    return factor if trial.is_poised else max(factor, 1)
