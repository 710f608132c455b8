"""Scores solvers on seven Pareto fronts by the fraction of the true hypervolume that they reach."""

from math import pi
from typing import Any

import numpy as np

import pso
from benchmarks.quality.suite import Bench, Report
from pso.benchmarks.catalogue import BENCHMARKS
from pso.pareto.metrics import hypervolume
from pso.problem.space import Box
from pso.types import Array, Document
from scripts.markdown import table

BUDGET, POINTS, SEEDS, REFERENCE = 10_000, 100, 10, 1.1
NEEDED = dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "kur"], 0.95) | {"dtlz2": 0.93}
SOLVERS = "auto", "hv_mopso", "plc_mopso", "pymoo NSGA-II", "pymoo CMOPSO"


def hypervolume_fraction(solver: str, name: str, seed: int) -> float:
    if solver.startswith("pymoo"):
        values = _pymoo(solver, name, seed)
    else:
        result = pso.minimize(name, variant=solver, max_evaluations=BUDGET, seed=seed)
        values = np.array([row["values"] for row in result.front or ()])
    true_front = BENCHMARKS[name].true_front
    assert true_front
    assert len(values) <= POINTS
    truth = true_front().values
    reference = np.full(truth.shape[1], REFERENCE)
    reached, whole = (
        hypervolume((each - truth.min(axis=0)) / np.ptp(truth, axis=0), reference)
        for each in (values, truth)
    )
    # 500 points approximate a curve well, but fall 3% short of dtlz2's surface, so its exact
    # hypervolume is used.
    return reached / (REFERENCE**3 - pi / 6 if name == "dtlz2" else whole)


def _pymoo(solver: str, name: str, seed: int) -> Array:
    from pymoo.algorithms.moo.cmopso import CMOPSO
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    def evaluate(points: Array, out: Document, *_: Any, **__: Any) -> None:
        out["F"] = benchmark.function(points)

    benchmark = BENCHMARKS[name]
    box = Box.of(benchmark.bounds(benchmark.dimensions), benchmark.dimensions)
    pymoo_problem = Problem(box.dimensions, benchmark.objectives, xl=box.lower, xu=box.upper)
    pymoo_problem._evaluate = evaluate
    algorithm = NSGA2(POINTS) if "NSGA" in solver else CMOPSO(POINTS)
    return np.asarray(minimize(pymoo_problem, algorithm, ("n_eval", BUDGET), seed=seed).F)


def measure(bench: Bench) -> Report:
    fractions = bench.grid(hypervolume_fraction, SOLVERS, list(NEEDED), bench.seeds(SEEDS))
    names = [*(f"`{solver}`" for solver in SOLVERS), "`auto`, worst run"]
    lines = [*fractions.mean(axis=-1), fractions[0].min(axis=-1)]
    rows = [[name, *(f"{x:.3f}" for x in line)] for name, line in zip(names, lines, strict=True)]
    return Report(table(["", *NEEDED], rows), bool((lines[0] >= list(NEEDED.values())).all()))
