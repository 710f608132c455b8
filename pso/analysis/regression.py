"""The checks, the choice of rows and the fit that importance and predictions share."""

import numpy as np
from threadpoolctl import threadpool_limits

from pso.algorithms.bayesian.gaussian_process import Likelihood
from pso.algorithms.bayesian.kernel import Features
from pso.analysis.sample import MAX_VARIABLES
from pso.errors import NotEnoughDataError
from pso.problem.spec import ProblemSpec
from pso.types import Array, Indices

MIN_ROWS, MAX_ROWS = 8, 250
MIN_DISTANCE = 0.01  # the least distance between two fitted points, in box widths
KNEES = np.array([1e3, 3, 0.5])  # the knees of the warps, relative to the range of the values
FITS = 3  # the number of fits, each of which continues from the last one's hyperparameters


def check_applies(problem: ProblemSpec) -> None:
    """Raise NotEnoughDataError for a benchmark, or for a problem with too many variables."""
    if problem.benchmark:
        raise NotEnoughDataError("The evaluations of a benchmark are not logged.")
    if problem.dimensions > MAX_VARIABLES:
        raise NotEnoughDataError(f"A model is fitted to at most {MAX_VARIABLES} variables.")


def check_enough(features: Features) -> None:
    """Raise NotEnoughDataError if these valid rows are too few."""
    needed = rows_needed(features)
    if len(features) < needed or not features.variables:
        raise NotEnoughDataError(f"A model needs at least {needed} valid evaluations.")


def check_differ(values: Array) -> None:
    """Raise NotEnoughDataError if all rows have the same values."""
    if (values == values[0]).all():
        raise NotEnoughDataError("A model needs evaluations whose values differ.")


def rows_needed(features: Features) -> int:
    return max(MIN_ROWS, features.variables + 3)


def features_of(problem: ProblemSpec, points: Array) -> Features:
    return Features.of(problem.space.positions(points), problem.structure)


def furthest_apart(features: Features, first: int = 0) -> Indices:
    """Pick rows one by one, each as far as possible from those that are picked already."""
    rows, distances = [first], np.full(len(features), np.inf)
    while len(rows) < min(MAX_ROWS, len(features)):
        last = features.take(np.array(rows[-1:]))
        distances = np.minimum(distances, features.squared_distances(last)[:, 0])
        distances[rows[-1]] = -1
        if distances.max() < MIN_DISTANCE**2 and len(rows) >= rows_needed(features):
            break
        rows.append(int(distances.argmax()))
    return np.array(rows)


def tuned(likelihood: Likelihood, theta: Array) -> Array:
    """Return the likeliest hyperparameters, searching from `theta`."""
    for _ in range(FITS):
        theta = likelihood.maximize(theta)
    return theta


def one_thread() -> threadpool_limits:
    """Return a context in which linear algebra uses one thread."""
    import scipy.linalg  # noqa: F401  # The limit on threads applies only to loaded libraries.

    return threadpool_limits(1)
