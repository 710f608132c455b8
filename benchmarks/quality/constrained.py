"""The four engineering designs, and five problems of CEC 2006 as pymoo defines them."""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any, NamedTuple

import numpy as np

import pso
from benchmarks.quality.suite import Bench, Report
from pso.benchmarks.catalogue import BENCHMARKS
from pso.problem.space import Box, Space
from pso.schema.views import Variable
from pso.types import Array, Document
from scripts.markdown import short, table

BUDGET, SEEDS = 20_000, 10
DESIGNS = "pressure_vessel", "welded_beam", "spring", "speed_reducer"
WITHIN, NEEDED = 1e-3, 36
CEC = "g1", "g4", "g6", "g8", "g24"
MAX_MEDIAN_ERROR = 1e-4
SOLVERS = "auto", "pymoo DE"


class Problem(NamedTuple):
    function: Callable[[Array], Array]  # returns rows of the value, then constraints (≤ 0)
    space: Space
    minimum: float
    arguments: Document  # the arguments that describe the problem to `pso.minimize`


@cache
def problem(name: str) -> Problem:
    if design := BENCHMARKS.get(name):
        space = Space.of([Variable(**each) for each in design.variables])
        return Problem(design.function, space, design.minimum, {"f": name})
    from pymoo.problems import get_problem

    pymoo_problem = get_problem(name)

    def observe(points: Array) -> Any:
        values, constraints = pymoo_problem.evaluate(points, return_values_of=["F", "G"])
        return values[:, 0], constraints

    arguments = {
        "f": observe,
        "bounds": np.transpose(pymoo_problem.bounds()).tolist(),
        "constraints": ["<="] * pymoo_problem.n_ieq_constr,
        "vectorized": True,
    }
    space, minimum = Space(Box(*pymoo_problem.bounds())), float(pymoo_problem.pareto_front().min())
    return Problem(lambda points: np.column_stack(observe(points)), space, minimum, arguments)


def error(solver: str, name: str, seed: int) -> float:
    """Re-evaluate the solver's best point, and return its error, or inf if it is infeasible."""
    case = problem(name)
    with np.errstate(all="ignore"):
        if solver == "auto":
            point = pso.minimize(**case.arguments, max_evaluations=BUDGET, seed=seed).best_point
        else:
            point = _pymoo_de(case, seed)
        value, *constraints = case.function(point[np.newaxis])[0]
    return float(value - case.minimum) if max(constraints) <= 0 else inf


def _pymoo_de(case: Problem, seed: int) -> Array:
    """Run pymoo's DE with its defaults. Discrete variables are rounded before evaluation."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem as PymooProblem
    from pymoo.optimize import minimize

    def evaluate(points: Array, out: Document, *_: Any, **__: Any) -> None:
        rows = case.function(case.space.points(points))
        out["F"], out["G"] = rows[:, :1], rows[:, 1:]

    box = case.space.box
    constraints = case.function(case.space.points(box.upper[np.newaxis])).shape[1] - 1
    pymoo_problem = PymooProblem(
        box.dimensions, n_ieq_constr=constraints, xl=box.lower, xu=box.upper
    )
    pymoo_problem._evaluate = evaluate
    found = minimize(pymoo_problem, DE(return_least_infeasible=True), ("n_eval", BUDGET), seed=seed)
    return np.asarray(case.space.points(np.atleast_2d(found.X))[0])


def designs(bench: Bench) -> Report:
    errors = bench.grid(error, SOLVERS, DESIGNS, bench.seeds(SEEDS))
    near = (errors <= [[WITHIN * problem(name).minimum] for name in DESIGNS]).sum(axis=-1)
    feasible = (errors < inf).sum(axis=(1, 2))
    rows = [
        [f"`{solver}`", *map(str, (feasible[i], *near[i], near[i].sum()))]
        for i, solver in enumerate(SOLVERS)
    ]
    header = ["", "Feasible", *(f"`{name}`" for name in DESIGNS), "All within 0.1%"]
    return Report(table(header, rows), feasible[0] == errors[0].size and near[0].sum() >= NEEDED)


def cec(bench: Bench) -> Report:
    errors = np.abs(bench.grid(error, SOLVERS, CEC, bench.seeds(SEEDS)))
    medians, feasible = np.median(errors, axis=-1), (errors < inf).sum(axis=(1, 2))
    rows = [
        [f"`{solver}`", str(feasible[i]), *map(short, medians[i])]
        for i, solver in enumerate(SOLVERS)
    ]
    met = feasible[0] == errors[0].size and medians[0].max() < MAX_MEDIAN_ERROR
    return Report(table(["", "Feasible", *(f"g{int(name[1:]):02}" for name in CEC)], rows), met)
