"""Seven fronts: the share of the true front's hypervolume that 100 points reach."""

from math import pi
from typing import Any

import numpy as np

import pso
from benchmarks.quality.suite import Bench, Report
from pso.benchmarks.catalogue import BENCHMARKS
from pso.box import Box
from pso.multi.metrics import hypervolume
from pso.types import Array, Document
from scripts.markdown import table

BUDGET, POINTS, SEEDS, REFERENCE = 10_000, 100, 10, 1.1
NEEDED = dict.fromkeys(["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "kur"], 0.95) | {"dtlz2": 0.93}
SOLVERS = "auto", "hv_mopso", "plc_mopso", "pymoo NSGA-II", "pymoo CMOPSO"


def share(solver: str, name: str, seed: int) -> float:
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
    # 500 points of a curve stand for it well, but those of a surface fall 3% short.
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
    stated = Problem(box.dimensions, benchmark.objectives, xl=box.lower, xu=box.upper)
    stated._evaluate = evaluate
    algorithm = NSGA2(POINTS) if "NSGA" in solver else CMOPSO(POINTS)
    return np.asarray(minimize(stated, algorithm, ("n_eval", BUDGET), seed=seed).F)


def measure(bench: Bench) -> Report:
    shares = bench.grid(share, SOLVERS, list(NEEDED), bench.seeds(SEEDS))
    names = [*(f"`{solver}`" for solver in SOLVERS), "`auto`, worst run"]
    lines = [*shares.mean(axis=-1), shares[0].min(axis=-1)]
    rows = [[name, *(f"{x:.3f}" for x in line)] for name, line in zip(names, lines, strict=True)]
    return Report(table(["", *NEEDED], rows), bool((lines[0] >= list(NEEDED.values())).all()))
