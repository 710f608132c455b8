"""Compares how many evaluations `cma_es` and the `cma` package need to reach 1e-8 in 10-D.

Run: python -m benchmarks cma [--write]
"""

import sys
from collections.abc import Callable
from statistics import median

import cma
import numpy as np

import pso
from benchmarks.figures import PAGE
from pso.benchmarks.functions import rosenbrock, sphere
from pso.types import Array
from scripts.markdown import rewrite, table

DIMENSIONS, BOUND, TARGET, BUDGET = 10, 5.0, 1e-8, 100_000
MAX_RATIO = 1.3

Function = Callable[[Array], Array]

_AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((DIMENSIONS, DIMENSIONS)))[0]


def rotated_ellipsoid(x: Array) -> Array:
    """An ellipsoid with condition number 10⁶."""
    return sphere((x - 1) @ _AXES * np.logspace(0, 3, DIMENSIONS))


FUNCTIONS: list[Function] = [sphere, rotated_ellipsoid, rosenbrock]


def ours(f: Function, seed: int) -> int:
    box = [(-BOUND, BOUND)] * DIMENSIONS
    return pso.minimize(
        f, box, variant="cma_es", vectorized=True, target=TARGET, max_evaluations=BUDGET, seed=seed
    ).evaluations


def theirs(f: Function, seed: int) -> int:
    """Run `cma` with our bounds, initial σ, uniform starts and population-doubling restarts."""
    rng = np.random.default_rng(seed)
    _, strategy = cma.fmin2(
        None,
        lambda: rng.uniform(-BOUND, BOUND, DIMENSIONS),
        0.3 * 2 * BOUND,
        {
            "bounds": [-BOUND, BOUND],
            "ftarget": TARGET,
            "maxfevals": BUDGET,
            "seed": seed + 1,  # `cma` treats 0 as "seed from the clock"
            "verbose": -9,
        },
        restarts=9,
        parallel_objective=lambda points: f(np.array(points)).tolist(),
    )
    return int(strategy.countevals)


def medians(f: Function, runs: int) -> tuple[float, float]:
    return median(ours(f, s) for s in range(runs)), median(theirs(f, s) for s in range(runs))


def main() -> int:
    rows, worst = [], 0.0
    for f in FUNCTIONS:
        mine, peer = medians(f, runs=31)
        worst = max(worst, mine / peer)
        rows.append(
            [f.__name__.replace("_", " "), f"{mine:.0f}", f"{peer:.0f}", f"{mine / peer:.2f}"]
        )
    print(text := table(["Function", "`cma_es`", "`cma`", "Ratio"], rows))
    if "--write" in sys.argv:
        rewrite(PAGE, {"cma": text})
    return int(worst > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main())
