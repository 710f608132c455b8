"""Shifted Rastrigin and Ackley in many variables, where `dpso` is the best of the swarms."""

import numpy as np

import pso
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import short, table

FUNCTIONS, DIMENSIONS, SHIFT, SEEDS = ("rastrigin", "ackley"), (30, 100), 0.3, 5
VARIANTS = "auto", "dpso"


def value(name: str, dimensions: int, variant: str, seed: int) -> float:
    """Return the best value within the default budget of 5000 evaluations per variable."""
    result = pso.minimize(
        name, dimensions=dimensions, shift=SHIFT, instance=seed + 1, variant=variant, seed=seed
    )
    assert result.best_value is not None
    return result.best_value


def measure(bench: Bench) -> Report:
    values = bench.grid(value, FUNCTIONS, DIMENSIONS, VARIANTS, bench.seeds(SEEDS))
    stats = np.stack([np.median(values, axis=-1), values.max(axis=-1)], axis=-1)
    rows = [
        [f"`{name}`", str(size), *map(short, stats[i, j].ravel())]
        for i, name in enumerate(FUNCTIONS)
        for j, size in enumerate(DIMENSIONS)
    ]
    header = ["", "Variables", "`auto`: median", "worst", "`dpso`: median", "worst"]
    return Report(table(header, rows), bool((stats[:, :, 0] <= stats[:, :, 1]).all()))
