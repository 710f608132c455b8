"""A Gaussian process for each output of a problem, and what they expect an evaluation to gain."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Self

import moocore
import numpy as np

from pso.algorithms.bayesian.acquisition import Boxes, log_feasibility
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.gaussian_process import GaussianProcess, Likelihood, Prior, Warps
from pso.algorithms.bayesian.kernel import Features
from pso.checkpoint import restartable
from pso.pareto.thinning import hv_contributions, thin_by_hypervolume
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array, Indices, Mask

MAX_OBJECTIVES = 3  # With more objectives, exact hypervolume improvement costs too much.
MAX_CONSTRAINTS = 6  # the most that are modelled; further ones share the last model
# These are the warps' knees, relative to the typical value. The first leaves values linear.
KNEES = np.array([1e3, 3, 0.5, 0.1, 0.01])
REFERENCE = 0.6  # The default reference point lies this fraction of the front's range beyond it.
MIN_EXTENT = 0.3  # the least range assumed for a front, in standard deviations of the objective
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

    structure: ProblemStructure
    objectives: list[GaussianProcess]
    constraints: list[GaussianProcess]  # a model per constraint g ≤ 0, plus one for invalid points
    attained: Array  # the objectives' means at the points that are, or are believed, feasible
    reference: Array | None  # the user's reference point, warped as the objectives are

    @classmethod
    def fit(cls, data: Dataset, fits: Fits, structure: ProblemStructure) -> Self:
        """Fit a model to each output. The data must hold a valid point."""
        valid, count, noisy = data.scores.valid, structure.outputs.objectives, structure.noisy
        features = Features.of(data.positions, structure)
        known, invalid = features.take(valid), features.take(~valid)
        values, excess = np.hsplit(data.outputs(structure)[valid], [count])
        lowest = values.min(axis=0)
        # Hypervolume is measured in the objectives' own units, so a front's are not warped.
        # A strong warp would stretch the noise around the best values.
        knees = KNEES[:1] if count > 1 else KNEES[:2] if noisy else KNEES
        objectives = [
            fits.model(f"objective {j}", known, _warps(column, knees), noisy)
            for j, column in enumerate((values - lowest).T)
        ]
        constraints = [
            fits.model(f"constraint {j}", known, _warps(column, KNEES[:3]), noisy)
            for j, column in enumerate(_modelled_constraints(excess))
        ]
        is_feasible = _are_met(constraints, known) if noisy else data.scores.violation[valid] == 0
        attained = _predictions(objectives, known.take(is_feasible))[0]
        if len(invalid):
            # Nothing more can be learned at an invalid point, so it has no uncertainty left.
            objectives = [model.believing(invalid) for model in objectives]
            labels = _warps(np.where(valid, -1.0, 1.0), KNEES[:1])
            constraints.append(fits.model("validity", features, labels, noisy=False))
        if (reference := structure.reference) is not None:
            pairs = zip(objectives, reference - lowest, strict=True)
            reference = np.array([model.warped(value) for model, value in pairs])
        return cls(structure, objectives, constraints, attained, reference)

    def believing(self, positions: Array) -> "Surrogate":
        """Treat the predictions at pending points as their values (the kriging believer)."""
        if not len(positions):
            return self
        pending = Features.of(positions, self.structure)
        believed = _predictions(self.objectives, pending.take(_are_met(self.constraints, pending)))
        return replace(
            self,
            objectives=[model.believing(pending) for model in self.objectives],
            constraints=[model.believing(pending) for model in self.constraints],
            attained=np.vstack([self.attained, believed[0]]),
        )

    def log_gain(self, positions: Array) -> Array:
        """The expected improvement times the probability of feasibility, as a logarithm.

        Until a point is feasible, the gain is that probability alone.
        """
        features = Features.of(positions, self.structure)
        gain: Array = log_feasibility(*_predictions(self.constraints, features)).sum(axis=1)
        if len(self.attained):
            gain += self._boxes.log_expected_gain(*_predictions(self.objectives, features))
        return gain

    def best_rows(self, positions: Array, count: int) -> Indices:
        """Select the best positions, or a front, allowing for one standard deviation of error."""
        features = Features.of(positions, self.structure)
        values = np.add(*_predictions(self.objectives, features))
        violation = np.add(*_predictions(self.constraints, features)).clip(0).sum(axis=1)
        if len(self.objectives) == 1:
            return ranking.order(Scores.of(values[:, 0], violation))[:count]
        front = ranking.non_dominated(Scores.of(values, violation))
        front = front[thin_by_hypervolume(values[front], count)]
        return front[(-hv_contributions(values[front])).argsort(kind="stable")]

    @cached_property
    def _boxes(self) -> Boxes:
        if len(self.objectives) == 1:
            return Boxes.of(self.attained[:0], self.attained.min(axis=0))
        front = self.attained[moocore.is_nondominated(self.attained)]
        if self.reference is not None:
            return Boxes.of(front, self.reference)
        # The edges of a surface face so much room that a distant reference point would draw every
        # evaluation to them. So two times in three, it moves in to the spacing of the points.
        is_near = len(self.objectives) == 3 and len(self.attained) % 3
        offset = REFERENCE / sqrt(len(front)) if is_near else REFERENCE
        extent = np.maximum(np.ptp(front, axis=0), MIN_EXTENT)
        return Boxes.of(front, front.max(axis=0) + offset * extent)


def _warps(values: Array, knees: Array) -> Warps:
    """Scale the knees to the values, so that their unit does not matter."""
    sizes = np.abs(values[values != 0])
    return Warps.of(values, knees * (np.median(sizes) if len(sizes) else 1))


def _modelled_constraints(excess: Array) -> list[Array]:
    """Select the constraints that have been violated most often, and merge any further ones."""
    violations = (excess > 0).sum(axis=0)
    order = (-violations).argsort(kind="stable")[: np.count_nonzero(violations)]
    if len(order) <= MAX_CONSTRAINTS:
        return list(excess.T[np.sort(order)])
    own, merged = np.split(order, [MAX_CONSTRAINTS - 1])
    worst = (excess[:, merged] / np.abs(excess[:, merged]).max(axis=0)).max(axis=1)
    return [*excess.T[np.sort(own)], worst]


def _predictions(models: list[GaussianProcess], features: Features) -> tuple[Array, Array]:
    """Return the means and the standard deviations, each with a column per model."""
    table = np.array([model.predict(features) for model in models])
    means, deviations = table.reshape(len(models), 2, len(features)).transpose(1, 2, 0)
    return means, deviations


def _are_met(constraints: list[GaussianProcess], features: Features) -> Mask:
    met: Mask = np.logical_and.reduce(_predictions(constraints, features)[0] <= 0, axis=1)
    return met
