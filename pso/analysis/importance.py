"""Each variable's share of an objective's variance over the whole space.

An optimizer's evaluations crowd around its best point, so they are no sample of the space. A
Gaussian process is therefore fitted to those that lie furthest apart, and the variance is that of
its predictions at uniform points. The shares are Shapley effects (Owen 2014), which divide an
interaction equally among its variables. They are estimated as in Goda (2021).
"""

from collections.abc import Callable

import numpy as np

from pso.algorithms.bayesian.gaussian_process import GaussianProcess, Likelihood, Prior, Warps
from pso.algorithms.bayesian.kernel import Features
from pso.analysis import regression
from pso.errors import NotEnoughDataError
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.spec import ProblemSpec
from pso.problem.structure import ProblemStructure
from pso.types import Array

PREDICTIONS, MIN_PAIRS = 12_000, 200


def importance(
    problem: ProblemSpec, sample: EvaluatedPoints, objective: int = 0
) -> dict[str, float]:
    """Return the shares by variable, the largest first. Raises NotEnoughDataError."""
    regression.check_applies(problem)
    values = sample.observations.reshape(len(sample), problem.outputs.scalars)[:, objective]
    usable = np.isfinite(values) & problem.space.contains(sample.points)
    features = regression.features_of(problem, sample.points[usable])
    regression.check_enough(features)
    rows = regression.furthest_apart(features)
    values = problem.outputs.sign.flat[objective] * values[usable][rows]
    regression.check_differ(values)
    with regression.one_thread():
        model = _fit(features.take(rows), values, problem.noisy)
        effects = _shapley_effects(_predictor(model, problem.structure), problem.structure).clip(0)
    if not effects.sum() > 0:
        raise NotEnoughDataError("The values do not depend on any variable so far.")
    shares = np.zeros(problem.dimensions)
    shares[problem.space.free] = effects / effects.sum()
    return {problem.codec.labels[i]: float(shares[i]) for i in (-shares).argsort(kind="stable")}


def _fit(features: Features, values: Array, noisy: bool) -> GaussianProcess:
    values = values / np.abs(values).max()  # Scaling keeps differences from overflowing.
    values -= values.min()
    prior = Prior.of(features.variables, noisy)
    likelihood = Likelihood(features, Warps.of(values, regression.KNEES * values.max()), prior)
    return likelihood.posterior(regression.tuned(likelihood, prior.mean))


def _predictor(model: GaussianProcess, structure: ProblemStructure) -> Callable[[Array], Array]:
    """Return the model's mean as a function of positions, in the objective's own scale."""
    weights = model.whitening.T @ (model.whitening @ (model.values - model.mean))
    # Undoing the warp is exponential, so a prediction must stay near the values that were seen.
    margin = np.ptp(model.values) / 2
    low, high = model.values.min() - margin, model.values.max() + margin

    def predict(positions: Array) -> Array:
        features = Features.of(structure.snapped(positions), structure)
        warped = model.mean + model.kernel.covariances(features, model.features) @ weights
        unwarped: Array = np.sinh((model.unit * warped.clip(low, high)).clip(-300, 300))
        return unwarped

    return predict


def _shapley_effects(f: Callable[[Array], Array], structure: ProblemStructure) -> Array:
    """Walk between pairs of uniform points, changing one coordinate at a time in random order."""
    box, rng = structure.region, np.random.default_rng(0)
    pairs = max(PREDICTIONS // (box.dimensions + 1), MIN_PAIRS)
    positions, ends = box.sample(pairs, rng), box.sample(pairs, rng)
    orders, rows = rng.random(positions.shape).argsort(axis=1), np.arange(pairs)
    first = before = f(positions)
    last, effects = f(ends), np.zeros(box.dimensions)
    for columns in orders.T:
        positions[rows, columns] = ends[rows, columns]
        after = f(positions)
        # This is the mean of Goda's estimates for the walk and for its reverse.
        effects += np.bincount(columns, (first - last) * (before - after), box.dimensions)
        before = after
    return effects
