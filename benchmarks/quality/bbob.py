"""BBOB's 24 functions: the share of 51 targets, from 1e2 to 1e-8, reached within a budget."""

import numpy as np

from benchmarks.quality.solvers import Meter, lowest
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import table

FUNCTIONS, SEPARABLE, INSTANCES = range(1, 25), 5, 5
TARGETS = np.logspace(2, -8, 51)
DIMENSIONS = {100: (5, 20), 1000: (5, 10, 20)}  # by evaluations per variable
SOLVERS = "auto", "cma"
MARGIN = 0.10


def reached(solver: str, dimensions: int, effort: int, function: int, seed: int) -> float:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimensions, seed + 1)
    meter = Meter(
        lambda points: np.array([problem(point) for point in points]),
        np.tile([-5.0, 5.0], (dimensions, 1)),
        effort * dimensions,
    )
    error = lowest(solver, meter, 100 * seed + function) - problem.best_value()
    return float(np.mean(error <= TARGETS))


def measure(bench: Bench) -> Report:
    rows, met = [], True
    for effort, dimensions in DIMENSIONS.items():
        shares = bench.grid(
            reached, SOLVERS, dimensions, [effort], FUNCTIONS, bench.seeds(INSTANCES)
        )[:, :, 0].mean(axis=-1)
        whole, rest = shares.mean(axis=-1), shares[..., SEPARABLE:].mean(axis=-1)
        lead = whole[0] - whole[1]
        met &= bool(lead.mean() >= MARGIN and lead.min() >= 0)
        columns = np.array([*whole, lead, *rest, rest[0] - rest[1]])
        lines = zip([*dimensions, "mean"], [*columns.T, columns.mean(axis=1)], strict=True)
        rows += [[str(effort), str(size), *(f"{x:.2f}" for x in line)] for size, line in lines]
    header = ["Evaluations per variable", "Variables", "`auto`", "`cma`", "Lead"]
    return Report(table([*header, "f6–f24: `auto`", "`cma`", "Lead"], rows), met)
