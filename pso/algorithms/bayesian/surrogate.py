"""A Gaussian process for each output of a problem, and what they expect an evaluation to gain."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Self

import moocore
import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian.acquisition import (
    MIN_EXTENT,
    Rays,
    log_expected_improvement,
    log_feasibility,
)
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.gaussian_process import GaussianProcess, Likelihood, Prior, Warps
from pso.algorithms.bayesian.kernel import Features
from pso.checkpoint import restartable
from pso.pareto.thinning import hv_contributions, thin_by_hypervolume
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Array, Indices, Mask

# On tuning surfaces and laboratory tables, which have discrete variables, the posterior is too
# narrow and a warp is seldom right. So these two apply in proportion to the space's discreteness.
INFLATION, LAST_INFLATION, LAST_STEPS = 4.0, 0.3, 40  # It falls over the last evaluations.
LINEAR_BIAS = 0.3  # the log likelihood that a warp must gain for each point
MAX_CONSTRAINTS = 6  # the most that are modelled; further ones share the last model
# These are the warps' knees, relative to the typical value. The first leaves values linear.
KNEES = np.array([1e3, 3, 0.5, 0.1, 0.01])
REFERENCE = 0.6  # The default reference point lies this fraction of the front's range beyond it.
TRADE_OFF, TIE = 0.02, 1e-9  # both in standard deviations of the objectives
POINTS_PER_REUSE = 25  # the number of points that earns the hyperparameters one more reuse


@restartable
@dataclass
class Fits:
    """Each model's hyperparameters. They are tuned again once the data have grown a little."""

    thetas: dict[str, Array] = field(default_factory=dict)
    ages: dict[str, int] = field(default_factory=dict)  # each model's reuses since it was tuned

    def model(self, name: str, features: Features, warps: Warps, noisy: bool) -> GaussianProcess:
        prior = Prior.of(features.variables, noisy)
        likelihood = Likelihood(features, warps, prior)
        if self.ages.get(name, len(features)) >= len(features) // POINTS_PER_REUSE:
            self.thetas[name] = likelihood.maximize(self.thetas.get(name, prior.mean))
            self.ages[name] = 0
        else:
            self.ages[name] += 1
        return likelihood.posterior(self.thetas[name])


@dataclass(frozen=True)
class Surrogate:
    """The fitted models of objectives and constraints, which define the acquisition function."""

    context: Context
    objectives: list[GaussianProcess]
    constraints: list[GaussianProcess]  # a model per constraint g ≤ 0, plus one for invalid points
    attained: Array  # the objectives' means at the points that are, or are believed, feasible
    reference: Array | None  # the user's reference point, warped as the objectives are
    margin: float = 0.0  # what a single objective must gain to count, in its standard deviations

    @classmethod
    def fit(cls, data: Dataset, fits: Fits, context: Context) -> Self:
        """Fit a model to each output of which the data hold a value."""
        structure, valid = context.structure, data.scores.valid
        features, noisy = Features.of(data.positions, structure), structure.noisy
        values, excess = np.hsplit(data.outputs(structure), [context.objectives])
        constraints = [
            fits.model(f"constraint {j}", features.take(known), _warps(g[known], KNEES[:3]), noisy)
            for j, g in enumerate(_modelled_constraints(excess))
            for known in [~np.isnan(g)]
        ]
        is_met = _are_met(constraints, features) if noisy else data.scores.violation == 0
        # Where a violated constraint explains an invalid point, its own model avoids such points.
        has_failed = ~valid & ~(excess > 0).any(axis=1)
        if has_failed.any():
            rows = valid | has_failed if valid.any() else slice(None)
            labels = _warps(np.where(has_failed[rows], 1.0, -1.0), KNEES[:1])
            constraints.append(fits.model("validity", features.take(rows), labels, noisy=False))
        if not valid.any():
            return cls(context, [], constraints, values[:0], None)
        lowest = values[valid].min(axis=0)
        # Hypervolume is measured in the objectives' own units, so a front's are not warped.
        knees = KNEES[:1] if context.objectives > 1 else KNEES
        bias = LINEAR_BIAS * structure.discreteness
        objectives = [
            fits.model(f"objective {j}", features.take(valid), _warps(column, knees, bias), noisy)
            for j, column in enumerate((values[valid] - lowest).T)
        ]
        attained = _predictions(objectives, features.take(is_met & data.eligible))[0]
        if not valid.all():
            # Nothing more can be learned at an invalid point, so it has no uncertainty left.
            objectives = [model.believing(features.take(~valid)) for model in objectives]
        if (reference := structure.reference) is not None:
            pairs = zip(objectives, reference - lowest, strict=True)
            reference = np.array([model.warped(value) for model, value in pairs])
        return cls(context, objectives, constraints, attained, reference)

    def believing(self, positions: Array) -> "Surrogate":
        """Treat the predictions at pending points as their values (the kriging believer)."""
        if not len(positions):
            return self
        pending = Features.of(positions, self.context.structure)
        believed = _predictions(self.objectives, pending.take(_are_met(self.constraints, pending)))
        return replace(
            self,
            objectives=[model.believing(pending) for model in self.objectives],
            constraints=[model.believing(pending) for model in self.constraints],
            attained=np.vstack([self.attained, believed[0]]) if self.objectives else self.attained,
        )

    def log_gain(self, positions: Array) -> Array:
        """The expected improvement times the probability of feasibility, as a logarithm.

        Until a point is feasible, the gain is that probability alone.
        """
        features = Features.of(positions, self.context.structure)
        gain: Array = log_feasibility(*_predictions(self.constraints, features)).sum(axis=1)
        if not len(self.attained):
            return gain
        means, deviations = _predictions(self.objectives, features)
        if len(self.objectives) > 1:
            return gain + self._rays.log_expected_gain(means, deviations)
        best, deviations = self.attained.min() - self.margin, deviations * _inflation(self.context)
        return gain + log_expected_improvement(means[:, 0], deviations[:, 0], best)

    def excess(self, positions: Array) -> Array:
        """Return how far each modelled constraint may be violated, within its model's error."""
        features = Features.of(positions, self.context.structure)
        excess: Array = np.add(*_predictions(self.constraints, features))
        return excess

    def best_rows(self, positions: Array, count: int) -> Indices:
        """Select the best positions, or a front, allowing for one standard deviation of error."""
        features = Features.of(positions, self.context.structure)
        values = np.add(*_predictions(self.objectives, features))
        violation = self.excess(positions).clip(0).sum(axis=1)
        if len(self.objectives) == 1:
            return ranking.order(Scores.of(values[:, 0], violation))[:count]
        front = ranking.non_dominated(Scores.of(values, violation))
        front = front[thin_by_hypervolume(values[front], count)]
        return front[(-hv_contributions(values[front])).argsort(kind="stable")]

    @cached_property
    def _rays(self) -> Rays:
        front, reference = self.attained[moocore.is_nondominated(self.attained)], self.reference
        if reference is None:
            # A point that is far behind in one objective, for a trifle in another, is no extreme.
            traded = front + TRADE_OFF * front.sum(axis=1, keepdims=True)
            proper = front[moocore.is_nondominated(traded)]
            # The edges of a surface face so much room that a distant reference point would draw
            # every evaluation to them. So two times in three, it moves in to the points' spacing.
            is_near = len(self.objectives) > 2 and len(self.attained) % 3
            offset = REFERENCE / sqrt(len(front)) if is_near else REFERENCE
            reference = proper.max(axis=0) + offset * np.ptp(proper, axis=0).clip(MIN_EXTENT)
        # A lowest value that several points share is a floor, such as 0, which no point will pass.
        has_floor = [np.count_nonzero(model.values < TIE) > 1 for model in self.objectives]
        return Rays.of(front, reference, np.where(has_floor, 0, -np.inf), self.context.rng)


def _inflation(context: Context) -> float:
    """Return the factor on the objective's deviations, which falls as the budget runs out."""
    factor = LAST_INFLATION + (INFLATION - LAST_INFLATION) * min(context.left / LAST_STEPS, 1)
    return float(factor ** max(context.structure.discreteness, context.structure.noisy / 2))


def _warps(values: Array, knees: Array, linear_bias: float = 0.0) -> Warps:
    """Scale the knees to the values, so that their unit does not matter."""
    sizes = np.abs(values[values != 0])
    warps = Warps.of(values, knees * (np.median(sizes) if len(sizes) else 1))
    warps.log_jacobians[0] += linear_bias * len(values)
    return warps


def _modelled_constraints(excess: Array) -> list[Array]:
    """Select the constraints that have been violated most often, and merge any further ones."""
    violations = (excess > 0).sum(axis=0)
    order = (-violations).argsort(kind="stable")[: np.count_nonzero(violations)]
    if len(order) <= MAX_CONSTRAINTS:
        return list(excess.T[np.sort(order)])
    own, merged = np.split(order, [MAX_CONSTRAINTS - 1])
    worst = np.fmax.reduce(excess[:, merged] / np.nanmax(np.abs(excess[:, merged]), axis=0), axis=1)
    return [*excess.T[np.sort(own)], worst]


def _predictions(models: list[GaussianProcess], features: Features) -> tuple[Array, Array]:
    """Return the means and the standard deviations, each with a column per model."""
    table = np.array([model.predict(features) for model in models])
    means, deviations = table.reshape(len(models), 2, len(features)).transpose(1, 2, 0)
    return means, deviations


def _are_met(constraints: list[GaussianProcess], features: Features) -> Mask:
    met: Mask = np.logical_and.reduce(_predictions(constraints, features)[0] <= 0, axis=1)
    return met
