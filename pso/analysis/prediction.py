"""Predicts each output at given points, with a 95% interval and the probability of feasibility.

Each output has its own Gaussian process, in a warped scale. One more is fitted to labels of valid
and invalid rows. The probability of feasibility treats all of them as independent.
"""

from math import log
from typing import NamedTuple

import numpy as np
import scipy

from pso.algorithms.bayesian.gaussian_process import GaussianProcess, Likelihood, Prior, Warps
from pso.algorithms.bayesian.kernel import Features
from pso.analysis import regression
from pso.analysis.regression import KNEES, MAX_ROWS, features_of
from pso.problem import penalties
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.outputs import OutputSpec
from pso.problem.spec import ProblemSpec
from pso.types import Array, Document, Mask

MAX_NOISY_ROWS = 1000
MAX_TUNED_VALUES = 2000  # the limit on the tuned outputs times the rows that each is tuned on
LENGTH_FACTOR = 2  # The prior's length scales are this many times those of the Bayesian search.
# Undoing a warp is exponential, so a warped mean must stay near the values that were seen.
MARGIN = 1
# An optimizer's rows lie where the outputs vary least, so the posterior is too narrow elsewhere.
INFLATION = 1.5  # the factor on its standard deviations


class Normal(NamedTuple):
    """The normal distribution of asinh((output / scale − origin) / knee) at each point."""

    means: Array
    deviations: Array
    scale: float
    origin: float
    knee: float  # This is 0 for a constant output.

    def quantiles(self) -> Array:
        """Return a row per point, with the interval's low end, the median and the high end."""
        warped = self.means[:, np.newaxis] + np.outer(self.deviations, [-1.96, 0, 1.96])
        with np.errstate(over="ignore"):
            outputs = self.scale * (self.origin + self.knee * np.sinh(warped))
        return np.sort(np.nan_to_num(outputs)) + 0.0  # Adding 0 turns −0 into 0.

    def probability(self, low: float, high: float) -> Array:
        """Return the probability that the output lies between the limits."""
        if not self.knee:
            return np.full(len(self.means), float(low <= self.scale * self.origin <= high))
        with np.errstate(over="ignore"):
            ends = np.arcsinh((np.array([[low], [high]]) / self.scale - self.origin) / self.knee)
        return np.asarray(np.ptp(scipy.special.ndtr((ends - self.means) / self.deviations), axis=0))


class Regressor:
    """Predicts outputs at the `asked` points from their values at the `known` ones."""

    def __init__(self, known: Features, asked: Features, noisy: bool) -> None:
        self._known, self._asked, self._noisy = known, asked, noisy
        self._prior = Prior.of(known.variables, noisy)
        self._prior.mean[: known.variables] += log(LENGTH_FACTOR)
        # The outputs that are not tuned share the prior's kernel, so each costs only a product.
        linear = Warps.of(np.zeros(len(known)), KNEES[:1])
        self._shared = Likelihood(known, linear, self._prior).posterior(self._prior.mean)
        self._shared_terms = self._terms(self._shared)

    def normal(self, values: Array, sign: float, tune: bool, knees: Array) -> Normal:
        """Predict one output. The warps compress the high end of `sign * values`."""
        scale = sign * (np.abs(values).max() or 1)  # Scaling keeps differences from overflowing.
        origin = (values / scale).min()
        values = values / scale - origin
        if not values.any():
            return Normal(np.zeros(len(self._asked)), np.zeros(len(self._asked)), scale, origin, 0)
        if tune:
            model = self._fit(values, knees * values.max())
            knee, (projections, spreads) = model.knee, self._terms(model)
        else:
            model = self._shared
            knee, (projections, spreads) = knees[0] * values.max(), self._shared_terms
        warped = np.arcsinh(values / knee)
        whitened = model.whitening @ (warped - warped.mean())
        means = (warped.mean() + projections @ whitened).clip(-MARGIN, warped.max() + MARGIN)
        return Normal(means, spreads * np.sqrt((whitened**2).mean()), scale, origin, knee)

    def _fit(self, values: Array, knees: Array) -> GaussianProcess:
        """Tune the hyperparameters on the first rows, and condition on all of them."""
        first = np.arange(len(values))[:MAX_ROWS]
        few = Likelihood(self._known.take(first), Warps.of(values[first], knees), self._prior)
        theta = regression.tuned(few, self._prior.mean)
        return Likelihood(self._known, Warps.of(values, knees), self._prior).posterior(theta)

    def _terms(self, model: GaussianProcess) -> tuple[Array, Array]:
        """Return the whitened covariances, and the deviations for a kernel variance of 1."""
        projections = model.kernel.covariances(self._asked, self._known) @ model.whitening.T
        variances = model.predict(self._asked)[1] ** 2 / model.variance
        # What looks like noise in an exact output is part of its value.
        return projections, INFLATION * np.sqrt(variances + model.kernel.noise * (not self._noisy))


def predict(problem: ProblemSpec, sample: EvaluatedPoints, points: Array) -> list[Document]:
    """Return `outputs` and `feasible` for each point. Raises NotEnoughDataError."""
    regression.check_applies(problem)
    outputs, sample = problem.outputs, sample.take(problem.space.contains(sample.points))
    table = sample.observations.reshape(len(sample), outputs.scalars)
    features, asked = features_of(problem, sample.points), features_of(problem, points)
    finite: Mask = np.logical_and.reduce(np.isfinite(table), axis=1)
    regression.check_enough(features.take(finite))
    regression.check_differ(table[finite, : outputs.objectives])
    valid = finite.copy()
    valid[finite] = _unpenalized(outputs, table[finite], regression.rows_needed(features))
    with regression.one_thread():
        normals = _output_normals(problem, features.take(valid), table[valid], asked)
        feasible = _probability_valid(features, valid, asked) * _probability_met(outputs, normals)
    quantiles = np.stack([normal.quantiles() for normal in normals], axis=1)
    # The model omits some rows and smooths others, but an exact observation needs no model.
    is_feasible = valid & (outputs.score(sample.observations).violation == 0)
    for i, point in enumerate(() if problem.noisy else points):
        if (same := (sample.points == point).all(axis=1)).any():
            feasible[i] = is_feasible[same].mean()
        if len(seen := table[same & finite]):
            quantiles[i] = np.sort(seen, axis=0)[[0, len(seen) // 2, -1]].T
    feasible *= problem.allows(points)
    return [
        {"outputs": _by_label(outputs.labels, row), "feasible": probability}
        for row, probability in zip(quantiles, feasible.tolist(), strict=True)
    ]


def _by_label(labels: list[str], quantiles: Array) -> Document:
    named: Document = {}
    for label, (low, median, high) in zip(labels, quantiles.tolist(), strict=True):
        named.setdefault(label, {"median": median, "low": low, "high": high})
    return named


def _unpenalized(outputs: OutputSpec, table: Array, needed: int) -> Mask:
    """Mark the rows that hold no penalty, or all rows if those are not enough for a model."""
    values, constraints = np.hsplit(table, [outputs.objectives])
    losses = np.hstack([outputs.sign * values, outputs.excess(constraints)])
    thresholds = [penalties.threshold(penalties.summary(column)) for column in losses.T]
    kept: Mask = np.logical_and.reduce(losses < thresholds, axis=1)
    is_enough = kept.sum() >= needed and (values[kept] != values[kept][0]).any()
    return kept if is_enough else np.ones(len(table), bool)


def _output_normals(
    problem: ProblemSpec, features: Features, table: Array, asked: Features
) -> list[Normal]:
    """Tune the models of the objectives first, and then those of the most violated constraints."""
    outputs = problem.outputs
    rows = regression.furthest_apart(features, int((outputs.sign.flat[0] * table[:, 0]).argmin()))
    if problem.noisy:  # Repeats and close neighbours average the noise out.
        others = np.setdiff1d(np.arange(len(table)), rows)
        rows = np.append(rows, np.random.default_rng(0).permutation(others))[:MAX_NOISY_ROWS]
    violations = (outputs.excess(table[:, outputs.objectives :]) > 0).sum(axis=0)
    order = np.append(np.full(outputs.objectives, -np.inf), -violations).argsort(kind="stable")
    signs = dict(zip(outputs.labels, outputs.sign.flat, strict=False))
    model = Regressor(features.take(rows), asked, problem.noisy)
    knees = KNEES[:2] if problem.noisy else KNEES  # A strong warp would bias the noise's mean.
    varying = [j for j in order if table[rows, j].min() < table[rows, j].max()]
    tuned = varying[: MAX_TUNED_VALUES // min(len(rows), MAX_ROWS)]
    return [
        model.normal(table[rows, j], signs.get(label, 1), j in tuned, knees)
        for j, label in enumerate(outputs.labels)
    ]


def _probability_valid(features: Features, valid: Mask, asked: Features) -> Array:
    if valid.all():
        return np.ones(len(asked))
    rows = np.union1d(regression.furthest_apart(features, int(valid.argmin())), valid.argmax())
    model = Regressor(features.take(rows), asked, noisy=False)
    normal = model.normal(valid[rows].astype(float), sign=1, tune=True, knees=KNEES[:1])
    return normal.probability(0.5, np.inf)


def _probability_met(outputs: OutputSpec, normals: list[Normal]) -> Array:
    probability = np.ones(len(normals[0].means))
    for normal, (low, high, *_) in zip(normals[outputs.objectives :], outputs.limits, strict=True):
        tolerance = outputs.equality_tolerance * (low == high)
        probability *= normal.probability(low - tolerance, high + tolerance)
    return probability
