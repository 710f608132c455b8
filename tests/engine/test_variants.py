"""What every variant must do. A new entry in the catalogue enrols itself here."""

import json
import subprocess
import sys

import numpy as np
import pytest

import pso
from pso.run import Run
from pso.variants import VARIANTS
from tests.support.jobs import plan

pytestmark = pytest.mark.parametrize("variant", VARIANTS)

CONTINUE = """
import json, sys
from pso.plan import Plan
from pso.run import Run
run = Run(Plan(json.loads(sys.argv[1]), False), sys.stdin.buffer.read())
while not run.stop_reason:
    run.tell(run.plan.benchmark(run.ask().points))
sys.stdout.buffer.write(run.take_trace() + run.result().best_point.tobytes())
"""


def solve(variant, **options):
    options = {"dimensions": 4, "max_evaluations": 1010, "seed": 1} | options
    return pso.minimize("rastrigin", shift=0.3, variant=variant, **options)


def logged(variant, objective, bounds, **options):
    log = []

    def f(point):
        log.append((point.tolist(), objective(point)))
        return log[-1][1]

    return pso.minimize(f, bounds, variant=variant, seed=0, **options), log


def test_the_same_seed_gives_the_same_bits(variant):
    assert solve(variant).trace == solve(variant).trace != solve(variant, seed=2).trace


def test_a_checkpoint_continues_in_a_new_process_as_if_never_stopped(variant):
    problem = {"benchmark": "rastrigin", "dimensions": 4, "shift": 0.3, "rotate": True}
    run = Run(plan({"problem": problem, "variant": variant, "stop": {"max_evaluations": 1010}}))
    for _ in range(7):
        run.tell(run.plan.benchmark(run.ask().points))
    saved, _ = run.save(), run.take_trace()
    while not run.stop_reason:
        run.tell(run.plan.benchmark(run.ask().points))

    command = [sys.executable, "-c", CONTINUE, json.dumps(run.plan.request)]
    continued = subprocess.run(command, input=saved, capture_output=True, check=True).stdout
    assert continued == run.take_trace() + run.result().best_point.tobytes()


def test_the_result_is_the_best_pair_evaluated_and_the_trace_ends_at_it(variant):
    result, log = logged(variant, lambda x: float(x @ x), [(-5, 5)] * 3, max_evaluations=1010)
    assert (result.best_point.tolist(), result.best_value) == min(log, key=lambda pair: pair[1])
    bests = [row["best_value"] for row in result.trace]
    assert bests == sorted(bests, reverse=True)
    assert bests[-1] == result.best_value


@pytest.mark.parametrize("budget", [1, 7, 101])
def test_the_budget_is_exact(variant, budget):
    options = {"max_evaluations": budget, "parameters": {"swarm_size": 25}}
    result, log = logged(variant, sum, [(0, 1)] * 2, **options)
    assert len(log) == result.evaluations == result.trace[-1]["evaluations"] == budget


def test_no_point_leaves_the_box_even_with_the_optimum_in_a_corner(variant):
    _, log = logged(variant, sum, [(1, 2), (-0.3, 0.1)], max_evaluations=2000)
    assert all(1 <= x <= 2 and -0.3 <= y <= 0.1 for (x, y), _ in log)


@pytest.mark.parametrize("invalid", [None, np.nan, np.inf, -np.inf])
def test_an_invalid_point_never_wins(variant, invalid):
    def objective(x):
        return invalid if x[0] < 0 else float((x - 1) @ (x - 1))

    result, _ = logged(variant, objective, [(-5, 5)] * 2, max_evaluations=2000)
    assert result.best_point[0] >= 0
    assert 0 <= result.best_value < 0.1


def test_values_near_overflow_leave_the_trace_finite(variant):
    result, _ = logged(variant, lambda x: np.sign(x[0]) * 1.7e308, [(-1, 9)], max_evaluations=400)
    assert result.best_value == -1.7e308
    assert all(np.isfinite(row["mean_value"]) for row in result.trace)


def test_the_widest_box_overflows_nothing(variant):
    result, _ = logged(variant, sum, [(-1e100, 1e100)] * 2, max_evaluations=400)
    assert all(np.isfinite(row["diversity"]) for row in result.trace)


def test_one_variable_and_the_smallest_swarm_work(variant):
    (size,) = (p.field.low for p in VARIANTS[variant].parameters if p.name == "swarm_size")
    result = solve(variant, dimensions=1, parameters={"swarm_size": size})
    assert result.best_value < result.trace[0]["best_value"]


def test_each_parameter_changes_the_run(variant):
    usual = solve(variant).trace
    for parameter in VARIANTS[variant].parameters:
        entry = parameter.describe()
        if entry["type"] in ("choice", "boolean"):
            others = [choice for choice in entry["range"] if choice != parameter.default]
        else:
            others = [np.max(parameter.default) + (1 if entry["type"] == "integer" else 0.1)]
        for other in others:
            assert solve(variant, parameters={parameter.name: other}).trace != usual, parameter.name
