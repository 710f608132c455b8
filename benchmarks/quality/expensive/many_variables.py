"""Problems in 60 to 200 variables, which all lie in the unit cube."""

from functools import partial

import numpy as np

from benchmarks.quality.expensive import functions
from benchmarks.quality.expensive.functions import Vector
from benchmarks.quality.expensive.problem import Formula, Problem, Suite, bbob, formula

OBSTACLES, OBSTACLE_SIDE, OBSTACLE_COST = 113, 0.05, 20


def embedded(
    function: Formula, bounds: list[tuple[float, float]], minimum: float, size: int, seed: int
) -> Problem:
    """Only a few of the variables, which the seed picks, have any effect."""
    used = np.random.default_rng(seed).permutation(size)[: len(bounds)]
    low, high = np.transpose(bounds)
    cube = [(0, 1)] * size
    return formula(lambda x: function(low + x[used] * (high - low)), cube, seed, minimum=minimum)


def weighted_lasso(size: int, seed: int) -> Problem:
    """The validation error of a lasso with a penalty for each feature (Šehić et al., 2022)."""
    from scipy.linalg import toeplitz
    from sklearn.linear_model import Lasso

    rng, informative = np.random.default_rng(seed), size // 20
    covariance = toeplitz(0.6 ** np.arange(size))
    data = rng.multivariate_normal(np.zeros(size), covariance, size, method="cholesky")
    truth = np.linspace(1, 0.3, informative) * rng.choice([-1, 1], informative)
    exact = data[:, rng.permutation(size)[:informative]] @ truth
    measured = exact + rng.normal(0, exact.std() / 10, size)
    (train, test), (known, unknown) = np.split(data, 2), np.split(measured, 2)
    strongest = np.abs(known @ train).max() / len(train)  # This penalty leaves no feature.

    def error(x: Vector) -> list[float]:
        penalties = strongest / 100 ** (1 - x)
        model = Lasso(fit_intercept=False).fit(train / penalties, known)
        return [np.mean((model.predict(test / penalties) - unknown) ** 2)]

    return formula(error, [(0, 1)] * size, seed)


def rover(size: int, seed: int) -> Problem:
    """The cost of a spline from corner to corner, among square obstacles (Wang et al., 2018)."""
    from scipy.interpolate import BSpline
    from scipy.spatial import KDTree

    obstacles = KDTree(np.random.default_rng(seed).random((OBSTACLES, 2)))
    knots = np.pad(np.linspace(0, 1, size // 2 - 2), 3, "edge")

    def cost(x: Vector) -> list[float]:
        path = BSpline(knots, 1.2 * x.reshape(-1, 2) - 0.1, 3)(np.linspace(0, 1, 400))
        is_outside = np.abs(path - 0.5).max(axis=1) > 0.5
        is_blocked = is_outside | (obstacles.query(path, p=np.inf)[0] < OBSTACLE_SIDE / 2)
        travelled = np.append(0, np.hypot(*np.diff(path, axis=0).T).cumsum())
        missed = np.abs(path[[0, -1]] - [[0.05], [0.95]]).sum()
        return [np.trapezoid(0.05 + OBSTACLE_COST * is_blocked, travelled) + 10 * missed]

    return formula(cost, [(0, 1)] * size, seed)


_HARTMANN = partial(embedded, functions.hartmann, [(0, 1)] * 6, -3.32237)
_BRANIN = partial(embedded, functions.branin, [(-5, 10), (0, 15)], 0.397887)
_LEVY = partial(embedded, functions.levy, [(-10, 5), (-5, 10)] * 2, 0)
_ACKLEY = partial(embedded, functions.ackley, [(-5, 10)] * 15, 0)

TUNING: Suite = {
    "few variables matter": {
        "levy in 120": partial(_LEVY, 120),
        "ackley in 70": partial(_ACKLEY, 70),
    },
    "all variables matter": {
        "lasso in 100": partial(weighted_lasso, 100),
        "rover in 80": partial(rover, 80),
        "f8 in 60": partial(bbob, 8, 60),
    },
}

PUBLISHED: Suite = {
    "Hartmann, 6 of 100 variables": {"hartmann in 100": partial(_HARTMANN, 100)},
    "Branin, 2 of 100 variables": {"branin in 100": partial(_BRANIN, 100)},
    "lasso, 60 and 200 variables": {f"lasso in {n}": partial(weighted_lasso, n) for n in (60, 200)},
    "rover, 60 variables": {"rover in 60": partial(rover, 60)},
}
