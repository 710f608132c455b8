"""Scores solvers on BBOB's 24 functions by the fraction of 51 targets that they reach."""

import numpy as np

from benchmarks.quality.solvers import BudgetedObjective, lowest
from benchmarks.quality.suite import Bench, Report
from scripts.markdown import table

FUNCTIONS, SEPARABLE, INSTANCES = range(1, 25), 5, 5
TARGETS = np.logspace(2, -8, 51)
DIMENSIONS = {100: (5, 20), 1000: (5, 10, 20)}  # by evaluations per variable
SOLVERS = "auto", "cma"
MARGIN = 0.10


def reached(solver: str, dimensions: int, per_variable: int, function: int, seed: int) -> float:
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimensions, seed + 1)
    objective = BudgetedObjective(
        lambda points: np.array([problem(point) for point in points]),
        np.tile([-5.0, 5.0], (dimensions, 1)),
        per_variable * dimensions,
    )
    error = lowest(solver, objective, 100 * seed + function) - problem.best_value()
    return float(np.mean(error <= TARGETS))


def measure(bench: Bench) -> Report:
    rows, met = [], True
    for per_variable, dimensions in DIMENSIONS.items():
        fractions = bench.grid(
            reached, SOLVERS, dimensions, [per_variable], FUNCTIONS, bench.seeds(INSTANCES)
        )[:, :, 0].mean(axis=-1)
        overall, nonseparable = fractions.mean(axis=-1), fractions[..., SEPARABLE:].mean(axis=-1)
        lead = overall[0] - overall[1]
        met &= bool(lead.mean() >= MARGIN and lead.min() >= 0)
        columns = np.array([*overall, lead, *nonseparable, nonseparable[0] - nonseparable[1]])
        lines = zip([*dimensions, "mean"], [*columns.T, columns.mean(axis=1)], strict=True)
        rows += [
            [str(per_variable), str(size), *(f"{x:.2f}" for x in line)] for size, line in lines
        ]
    header = ["Evaluations per variable", "Variables", "`auto`", "`cma`", "Lead"]
    return Report(table([*header, "f6–f24: `auto`", "`cma`", "Lead"], rows), met)
