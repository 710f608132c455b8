"""The points that compete to be the answer of a noisy run.

A model averages the noise away, but where it fits badly, it takes real differences for noise too.
So the best single draw and the user's best point are measured again, and may overrule it.
"""

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian.dataset import Dataset, are_new, keys_of
from pso.problem import ranking
from pso.problem.structure import ProblemStructure
from pso.types import Array

REPEATS, MAX_FRACTION = 6, 0.1  # The search ends with so many repeats, within this part of it.
MIN_LEAD = 2.0  # the standard errors by which a point must lead the model's choice to replace it


def are_due(context: Context) -> bool:
    """Whether the search is so near its end that its further evaluations are repeats."""
    return context.objectives == 1 and context.left <= min(REPEATS, MAX_FRACTION * context.spent)


def least_measured(
    estimate: Array, data: Dataset, pending: Array, structure: ProblemStructure
) -> Array:
    """Return the contender with the fewest evaluations, as a batch of one position."""
    positions = _contenders(estimate, data, structure)
    keys = keys_of(np.vstack([data.positions, pending]))
    counts = (keys_of(positions)[:, np.newaxis] == keys).sum(axis=1)
    return positions[[counts.argmin()]]


def ranked(estimate: Array, data: Dataset, structure: ProblemStructure) -> Array:
    """Put the contenders ahead of the model's other choices, and the likely best of them first."""
    positions, keys = _contenders(estimate, data, structure), keys_of(data.positions)
    draws = [data.scores.take((keys == key) & data.eligible) for key in keys_of(positions)]
    means = np.array([each.value.mean() if len(each.value) else np.inf for each in draws])
    variances = np.array([_variance_of_mean(each.value) for each in draws])
    # A point with one draw is taken to be as noisy as its rival.
    errors = np.sqrt(2 * np.nan_to_num(np.fmax(variances, variances[0]), nan=np.inf))
    leads = (means[0] - means > MIN_LEAD * errors) & [not each.violation.any() for each in draws]
    winner = np.where(leads, means, np.inf).argmin()
    order = np.vstack([positions[[winner]], positions, estimate])
    return order[are_new(order, keys[:0])]


def _contenders(estimate: Array, data: Dataset, structure: ProblemStructure) -> Array:
    """Return the model's choice, the best draw, and the best of the user's points."""
    order = ranking.order(data.scores)[: np.count_nonzero(data.eligible)]
    guesses = keys_of(structure.snapped(structure.guesses))
    is_guess = np.isin(keys_of(data.positions[order]), guesses)
    return np.vstack([estimate[:1], data.positions[order[:1]], data.positions[order[is_guess][:1]]])


def _variance_of_mean(values: Array) -> float:
    return float(values.var(ddof=1) / len(values)) if len(values) > 1 else np.nan
