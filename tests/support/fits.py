"""A small model to fit, and its standard errors by the textbook formula."""

import numpy as np

TIMES = np.linspace(0, 5, 20)
TRUTH = 2.5, 0.8, 0.3
VARIABLES = [
    {"name": "height", "min": 0, "max": 10},
    {"name": "rate", "min": 0.01, "max": 10, "scale": "log"},
    {"name": "floor", "min": -2, "max": 2},
]
SIGMA = 0.05


def decay(point):
    return point["height"] * np.exp(-point["rate"] * TIMES) + point["floor"]


def jacobian(point):
    falling = np.exp(-point["rate"] * TIMES)
    return np.column_stack([falling, -point["height"] * TIMES * falling, np.ones(len(TIMES))])


def measured(seed=0):
    exact = decay(dict(zip(["height", "rate", "floor"], TRUTH, strict=True)))
    return (exact + np.random.default_rng(seed).normal(0, SIGMA, len(TIMES))).tolist()


OBSERVED = measured()
FIT = [{"name": "level", "observed": OBSERVED, "sigma": SIGMA}]


def covariance(columns):
    return SIGMA**2 * np.linalg.inv(columns.T @ columns)


def textbook_errors(point):
    return np.sqrt(covariance(jacobian(point)).diagonal())


def chi_square(series, observed=OBSERVED):
    return float(np.square((np.array(series) - observed) / SIGMA).sum())


def errors_of(fit):
    return list(fit["standard_errors"].values())
