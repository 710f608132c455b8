"""How near `importance` comes to known shares of variance, against Optuna's default evaluator.

Both get the same rows: the log of an optimization run. The error is the sum of the absolute errors
of the shares. Where variables interact, shares can be defined in three ways (first-order effects,
total effects and Shapley effects), and each estimate is scored against the nearest of them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import pso
from benchmarks.quality.suite import Bench, Report
from pso.types import Array
from scripts.markdown import table

SEEDS, BUDGETS, VARIANTS = 5, (100, 300), ("auto", "cma_es", "dpso")
MAX_SHARE_WITHOUT_EFFECT = 0.05


class Function(NamedTuple):
    """A function on the unit box, with the variance of each set of variables that has any."""

    f: Callable[[Array], float]
    dimensions: int
    variances: dict[tuple[int, ...], float]

    def shares(self) -> Array:
        """Return a row for each definition."""
        first, total, shapley = effects = np.zeros((3, self.dimensions))
        for subset, variance in self.variances.items():
            first[list(subset)] += variance * (len(subset) == 1)
            total[list(subset)] += variance
            shapley[list(subset)] += variance / len(subset)
        return np.array(effects / effects.sum(axis=1, keepdims=True))


def _additive(term: Callable[[Array], Array], weights: Sequence[float]) -> Function:
    variances: dict[tuple[int, ...], float] = {(i,): w * w for i, w in enumerate(weights)}
    return Function(lambda x: float(term(x) @ weights), len(weights), variances)


def _ishigami(x: Array) -> float:
    a, b, c = np.pi * (2 * x[:3] - 1)
    return float(np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a))


def _sobol_g(a: Sequence[float], dimensions: int) -> Function:
    parts, offsets = 1 / (3 * (1 + np.array(a)) ** 2), np.array(a)
    subsets = [tuple(i for i in range(len(a)) if n >> i & 1) for n in range(1, 1 << len(a))]
    return Function(
        lambda x: float(np.prod((np.abs(4 * x[: len(a)] - 2) + offsets) / (1 + offsets))),
        dimensions,
        {subset: float(parts[list(subset)].prod()) for subset in subsets},
    )


FUNCTIONS = {
    "Weighted squares, 5 variables": _additive(lambda x: (x - 0.3) ** 2, [4, 2, 1, 0.5, 0]),
    "Weighted squares, 20 variables": _additive(lambda x: (x - 0.6) ** 2, [5, 4, 3, 2] + [0] * 16),
    "Linear, 8 variables": _additive(lambda x: x, [3, -2, 2, 1, -1, 0.5, 0, 0]),
    "Exponentials, 4 variables": _additive(lambda x: np.exp(6 * x) - 30 * x, [1, 0.7, 0.3, 0]),
    "Rippled, 6 variables": _additive(
        lambda x: (10 * x - 4) ** 2 - 10 * np.cos(20 * np.pi * x), [3, 2, 1, 1, 0, 0]
    ),
    "Ishigami, 4 variables": Function(
        _ishigami,
        4,
        {(0,): (1 + np.pi**4 / 50) ** 2 / 2, (1,): 49 / 8, (0, 2): 8 * np.pi**8 / 22_500},
    ),
    "Sobol' g, 6 variables": _sobol_g([0, 1, 4.5, 9], 6),
}


def errors(budget: int, case: tuple[str, str], seed: int) -> list[float]:
    """Return our error and Optuna's, and then the largest share that each gives to no effect."""
    (name, variant), rows = case, list[tuple[Array, float]]()
    function = FUNCTIONS[name]

    def logged(x: Array) -> float:
        rows.append((x.copy(), function.f(x)))
        return rows[-1][1]

    bounds = [(0, 1)] * function.dimensions
    result = pso.minimize(logged, bounds, variant=variant, max_evaluations=budget, seed=seed)
    found = result.importance or {}, _by_optuna(rows)
    shares = np.array([[each[f"x{i}"] for i in range(len(bounds))] for each in found])
    truths = function.shares()
    distances = np.abs(shares[:, np.newaxis] - truths).sum(axis=2).min(axis=1)
    return [*distances, *shares[:, truths[-1] == 0].max(axis=1)]


def _by_optuna(rows: list[tuple[Array, float]]) -> dict[str, float]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, names = optuna.create_study(), [f"x{i}" for i in range(len(rows[0][0]))]
    unit = optuna.distributions.FloatDistribution(0, 1)
    trial = partial(optuna.trial.create_trial, distributions=dict.fromkeys(names, unit))
    study.add_trials([trial(params=dict(zip(names, x, strict=True)), value=y) for x, y in rows])
    return dict(optuna.importance.get_param_importances(study))


def measure(bench: Bench) -> Report:
    cases = [(name, variant) for name in FUNCTIONS for variant in VARIANTS]
    found = bench.grid(errors, BUDGETS, cases, bench.seeds(SEEDS))
    found = found.reshape(len(BUDGETS), len(FUNCTIONS), -1, 4).swapaxes(0, 1)
    medians, worst = np.median(found, axis=2), found[..., 2].max(axis=(1, 2))
    rows = [
        [
            name,
            *(f"{a:.2f} / {b:.2f}" for a, b in [*each[:, :2], each[:, 2:].max(axis=0)]),
            f"{w:.3f}",
        ]
        for name, each, w in zip(FUNCTIONS, medians, worst, strict=True)
    ]
    header = ["Function", *(f"Error at {budget}" for budget in BUDGETS), "No effect", "Our worst"]
    is_nearer = (medians[..., 0] <= medians[..., 1]).all()
    met = is_nearer and medians[..., 2].max() < MAX_SHARE_WITHOUT_EFFECT
    return Report(table(header, rows), bool(met))
