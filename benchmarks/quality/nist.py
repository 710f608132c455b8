"""Counts how often solvers find the certified fit of fourteen NIST nonlinear regressions (StRD)."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy import exp

from benchmarks.quality.solvers import BudgetedObjective, lowest
from benchmarks.quality.suite import Bench, Report
from pso.types import Array
from scripts.markdown import table

BUDGET, SEEDS, NEEDED = 10_000, 10, 137
# NIST rates these of higher difficulty. Each must be solved in this many runs, from exact values.
HARD = "Bennett5", "BoxBOD", "Eckerle4", "MGH09", "MGH10", "Rat42", "Rat43", "Thurber"
NEEDED_IF_HARD = 8
SOLVERS = "auto", "cma", "scipy DE"
# A run must reach the certified sum to this relative tolerance, by the evaluator's digits.
TOLERANCES = {17: 1e-6, 6: 1e-4}

Model = Callable[[Array, Array], Array]  # a function of the parameters b and the predictor x


def _gauss(b: Array, x: Array) -> Array:
    peaks = (b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return np.asarray(sum(peaks, b[0] * exp(-b[1] * x)))


def _rational(b: Array, x: Array) -> Array:
    degree = len(b) // 2
    numerator = sum(b[k] * x**k for k in range(degree + 1))
    return np.asarray(numerator / (1 + sum(b[degree + k] * x**k for k in range(1, degree + 1))))


# NIST gives no bounds, so we chose these.
FITS: dict[str, tuple[Model, list[tuple[float, float]]]] = {
    "Misra1a": (lambda b, x: b[0] * (1 - exp(-b[1] * x)), [(0, 1000), (0, 0.01)]),
    "BoxBOD": (lambda b, x: b[0] * (1 - exp(-b[1] * x)), [(1, 1000), (0, 5)]),
    "DanWood": (lambda b, x: b[0] * x ** b[1], [(0, 10)] * 2),
    "Chwirut2": (lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x), [(0, 1), (0, 0.1), (0, 0.1)]),
    "Rat42": (lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)), [(10, 200), (0, 10), (0, 1)]),
    "Eckerle4": (
        lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
        [(0, 10), (1, 20), (400, 500)],
    ),
    "Gauss1": (
        _gauss,
        [(50, 150), (0, 0.1), (50, 150), (0, 125), (5, 50), (30, 150), (125, 250), (5, 50)],
    ),
    "Rat43": (
        lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
        [(100, 1000), (0, 10), (0.1, 2), (0.1, 5)],
    ),
    "MGH09": (lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]), [(0, 1)] * 4),
    "MGH10": (lambda b, x: b[0] * exp(b[1] / (x + b[2])), [(0, 1), (1000, 10_000), (100, 1000)]),
    "MGH17": (
        lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
        [(0, 1), (0, 5), (-5, 0), (0, 0.1), (0, 0.1)],
    ),
    "Kirby2": (_rational, [(0, 5), (-1, 0), (0, 0.01), (-0.01, 0), (0, 1e-4)]),
    "Bennett5": (
        lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
        [(-5000, -500), (10, 100), (0.5, 1.5)],
    ),
    "Thurber": (
        _rational,
        [(500, 2000), (500, 2500), (100, 1000), (10, 150), (0, 2), (0, 1), (0, 0.2)],
    ),
}


class Dataset(NamedTuple):
    """One of NIST's files."""

    x: Array
    y: Array
    starts: Array  # NIST's two starting points
    standard_errors: Array
    lowest: float  # the certified sum of squares

    @classmethod
    def read(cls, folder: Path, name: str) -> Self:
        text = (folder / f"{name}.dat").read_text("ascii")
        y, *x = np.loadtxt(text.splitlines()[60:]).T
        *starts, _, errors = np.loadtxt(re.findall(r"^ +b\d+ = (.*)", text, re.MULTILINE)).T
        certified = float(re.findall(r"Residual Sum of Squares: +(\S+)", text)[0])
        return cls(np.squeeze(x), y, np.array(starts), errors, certified)


def error(folder: Path, digits: int, solver: str, name: str, seed: int) -> float:
    """Return the relative error of the lowest residual sum of squares that the solver saw."""
    model, bounds = FITS[name]
    x, y, *_, certified = Dataset.read(folder, name)

    def rounded(points: Array) -> Array:
        sums = np.square(model(points.T[..., np.newaxis], x) - y).sum(axis=1)
        return np.array([float(f"{each:.{digits}g}") for each in sums])

    objective = BudgetedObjective(rounded, np.array(bounds, float), BUDGET)
    return lowest(solver, objective, seed) / certified - 1


def measure(bench: Bench) -> Report:
    assert bench.nist
    run = partial(error, bench.nist)
    errors = bench.grid(run, list(TOLERANCES), SOLVERS, list(FITS), bench.seeds(SEEDS))
    solved = np.array([e <= t for e, t in zip(errors, TOLERANCES.values(), strict=True)]).sum(-1)
    rows = [
        [f"`{solver}`", *(cell(counts) for counts in solved[:, i])]
        for i, solver in enumerate(SOLVERS)
    ]
    header = ["", "Exact values, within 1e-6", "Six digits, within 1e-4"]
    hard = solved[0, 0, np.isin(list(FITS), HARD)]
    met = solved[:, 0].sum(axis=1).min() >= NEEDED and hard.min() >= NEEDED_IF_HARD
    return Report(table(header, rows), bool(met))


def cell(counts: Array) -> str:
    """Show the solved runs of all fits, and which fits have missed how many."""
    misses = [f"{name} {SEEDS - n}" for name, n in zip(FITS, counts, strict=True) if n < SEEDS]
    return f"{counts.sum()}" + f" (unsolved: {', '.join(misses)})" * bool(misses)
