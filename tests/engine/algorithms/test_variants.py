"""The contract that every variant must meet. A variant in the catalogue is tested automatically."""

import json
import subprocess
import sys
from itertools import zip_longest

import moocore
import numpy as np
import pytest

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.run.loop import Run
from pso.trace import pack
from tests.support.engines import using
from tests.support.jobs import ENTRIES, FOR_FRONTS, FOR_ONE_OBJECTIVE, budget_for, plan

every_entry = pytest.mark.parametrize(("variant", "objectives"), ENTRIES)

PROBLEMS = {
    1: {"benchmark": "rastrigin", "dimensions": 4, "shift": 0.3, "rotate": True},
    2: {"benchmark": "fon", "shift": 0.3, "rotate": True},
}
# Test values for the parameters where adding 0.05 would be invalid or have no effect.
OTHER_VALUES = {
    "swarm_size": 7,
    "archive_size": 20,
    "copies": 3,
    "min_batch": 9,
    "correlation": -0.5,
    "d_max": 0.8,
    "velocity_limit": 0.05,
}
CONTINUE = """
import json, sys
from pso.accel import dispatch
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.schema.views import Request
from pso.trace import pack
dispatch.use(sys.argv[1] == "numba")
for request, saved in json.load(sys.stdin):
    run = Run(Plan(Request.of(request)), bytes.fromhex(saved))
    while not run.stop_reason:
        run.tell(run.plan.benchmark(run.propose()))
    print((pack(run.trace_rows) + run.save()).hex())
"""


def solve(variant, objectives, **options):
    options = (
        PROBLEMS[objectives] | {"max_evaluations": budget_for(variant, 3010), "seed": 1} | options
    )
    return pso.minimize(options.pop("benchmark"), variant=variant, **options)


def logged(variant, objectives, objective, bounds, about=None, **options):
    """Run, and log every evaluation. A second objective, if any, is the last coordinate."""
    log = []

    def f(point):
        value = objective(point)
        log.append((point.tolist(), value if objectives == 1 else [value, point[-1]]))
        return log[-1][1]

    senses = ["minimize"] * objectives
    if about:
        options["max_evaluations"] = budget_for(variant, about)
    return pso.minimize(f, bounds, variant=variant, objectives=senses, seed=0, **options), log


def found(result):
    """Return the points of a result, each with its first objective value."""
    if result.front:
        return [(row["point"], row["values"][0]) for row in result.front]
    return [(result.best_point.tolist(), result.best_value)]


@every_entry
def test_the_same_seed_gives_the_same_bits(variant, objectives, engine):
    first, again, other = (solve(variant, objectives, seed=seed) for seed in (1, 1, 2))
    assert (first.trace, found(first)) == (again.trace, found(again))
    assert first.trace != other.trace


@pytest.fixture(scope="module", params=["numpy", "numba"])
def continued(request):
    """Map each entry to its final state when uninterrupted, and when resumed in a new process."""
    with using(request.param):
        return final_states(request.param)


def final_states(engine):
    midway, uninterrupted = [], []
    for variant, objectives in ENTRIES:
        stop = {"max_evaluations": budget_for(variant, 3010)}
        run = Run(plan({"problem": PROBLEMS[objectives], "variant": variant, "stop": stop}))
        for _ in range(7):
            run.tell(run.plan.benchmark(run.propose()))
        midway.append((run.plan.request.document, run.save().hex()))
        earlier = len(run.trace_rows)
        while not run.stop_reason:
            run.tell(run.plan.benchmark(run.propose()))
        uninterrupted.append((pack(run.trace_rows[earlier:]) + run.save()).hex())
    output = subprocess.check_output(
        [sys.executable, "-c", CONTINUE, engine], input=json.dumps(midway), text=True
    )
    return dict(zip(ENTRIES, zip(uninterrupted, output.split(), strict=True), strict=True))


@every_entry
def test_a_checkpoint_continues_in_a_new_process_as_if_never_stopped(
    continued, variant, objectives
):
    uninterrupted, resumed = continued[variant, objectives]
    assert resumed == uninterrupted


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_the_result_is_the_best_pair_evaluated_and_the_trace_ends_at_it(variant):
    result, log = logged(variant, 1, lambda x: float(x @ x), [(-5, 5)] * 3, about=1010)
    assert found(result) == [min(log, key=lambda pair: pair[1])]
    bests = [row["best_value"] for row in result.trace]
    assert bests == sorted(bests, reverse=True)
    assert bests[-1] == result.best_value


@pytest.mark.parametrize("variant", FOR_FRONTS)
def test_a_front_holds_evaluated_pairs_that_are_non_dominated(variant):
    result, log = logged(variant, 2, lambda x: float(x @ x), [(-5, 5)] * 3, about=3010)
    values = [row["values"] for row in result.front]
    assert all((row["point"], row["values"]) in log for row in result.front)
    assert moocore.is_nondominated(values).all()
    assert np.min(values, axis=0).tolist() == np.min([pair[1] for pair in log], axis=0).tolist()
    last = result.trace[-1]
    assert (last["front_size"], last["hypervolume"]) == (len(values), result.hypervolume)


@every_entry
@pytest.mark.parametrize("budget", [1, 7, 101])
def test_the_budget_is_exact(variant, objectives, budget):
    options = {"max_evaluations": budget, "parameters": {"swarm_size": 25}}
    result, log = logged(variant, objectives, sum, [(0, 1)] * 2, **options)
    assert len(log) == result.evaluations == result.trace[-1]["evaluations"] == budget


@every_entry
def test_iterations_end_a_run_at_the_cost_that_they_imply(variant, objectives):
    options = {"max_iterations": 9, "parameters": {"swarm_size": 12}}
    result, _ = logged(variant, objectives, sum, [(0, 1)] * 2, **options)
    assert result.stop_reason == "max_iterations"
    assert (
        result.evaluations == 120 if VARIANTS[variant].fixed_batch_size else result.iterations == 9
    )


@every_entry
def test_no_point_leaves_the_box_even_with_the_optimum_in_a_corner(variant, objectives):
    _, log = logged(variant, objectives, sum, [(1, 2), (-0.3, 0.1)], about=2000)
    assert all(1 <= x <= 2 and -0.3 <= y <= 0.1 for (x, y), _ in log)


@every_entry
@pytest.mark.parametrize("invalid", [None, np.nan, np.inf, -np.inf])
def test_an_invalid_point_never_wins(variant, objectives, invalid):
    def objective(x):
        return invalid if x[0] < 0 else float((x - 1) @ (x - 1))

    result, _ = logged(variant, objectives, objective, [(-5, 5)] * 2, about=2000)
    assert all(point[0] >= 0 for point, _ in found(result))
    assert 0 <= found(result)[0][1] < 0.1


@every_entry
def test_a_run_survives_whole_batches_of_invalid_points(variant, objectives):
    budget = budget_for(variant, 1000)
    calls = iter(range(budget))

    def objective(x):
        return float(x @ x) if 3 <= 20 * next(calls) / budget % 10 < 5 else np.nan

    result, _ = logged(variant, objectives, objective, [(-5, 5)] * 2, max_evaluations=budget)
    assert (result.evaluations, result.stop_reason) == (budget, "max_evaluations")


@every_entry
def test_values_near_overflow_leave_the_trace_finite(variant, objectives):
    def objective(x):
        return np.sign(x[0]) * 1.7e308

    result, _ = logged(variant, objectives, objective, [(-4, 6)], about=400)
    assert found(result)[0][1] == -1.7e308
    assert objectives > 1 or all(row["mean_value"] is not None for row in result.trace)
    json.dumps([result.trace, result.hypervolume, result.reference_point], allow_nan=False)


@every_entry
@pytest.mark.parametrize("bounds", [(-1e100, 1e100), (0, 1e-300), (1e15, 1e15 + 1)])
def test_the_widest_and_narrowest_boxes_overflow_nothing(variant, objectives, bounds):
    result, log = logged(variant, objectives, sum, [bounds] * 2, about=400)
    assert all(row["diversity"] is not None for row in result.trace)
    assert all(bounds[0] <= x <= bounds[1] for point, _ in log for x in point)


@every_entry
def test_scaling_the_objective_changes_no_point(variant, objectives):
    def points(scale):
        _, log = logged(variant, objectives, lambda x: scale * (1 + x @ x), [(-5, 5)] * 2, 400)
        return [point for point, _ in log]

    assert points(2.0**-70) == points(1) == points(2.0**80)


@every_entry
def test_one_variable_and_the_smallest_swarm_work(variant, objectives):
    (size,) = (p.field.low for p in VARIANTS[variant].parameters if p.name == "swarm_size")
    options = {"parameters": {"swarm_size": size}, "about": 1000}
    result, log = logged(variant, objectives, lambda x: float(x @ x), [(-3, 7)], **options)
    first_values = [np.ravel(value)[0] for _, value in log[:size]]
    assert found(result)[0][1] < min(first_values)


def trace_rows(variant, objectives, **changes):
    """Yield packed trace rows. The run advances only as far as they are consumed."""
    # d_max acts only when g lies outside the swarm, which is frequent only in a small swarm.
    request = {"variant": variant, "parameters": {"swarm_size": 6} | changes, "seed": 1}
    stop = {"max_evaluations": budget_for(variant, 3010)}
    run = Run(plan(request | {"problem": PROBLEMS[objectives], "stop": stop}))
    while not run.stop_reason:
        run.tell(run.plan.benchmark(run.propose()))
        yield pack(run.trace_rows[-1:])


def other_choices(parameter):
    entry = parameter.describe()
    choices = entry["range"] if entry["type"] in ("choice", "boolean") else []
    return [choice for choice in choices if choice != parameter.default]


def other_values(parameter):
    if parameter.describe()["type"] in ("choice", "boolean"):
        return other_choices(parameter)
    return [OTHER_VALUES.get(parameter.name) or np.max(parameter.default) + 0.05]


@every_entry
def test_each_parameter_changes_the_run(variant, objectives):
    default = list(trace_rows(variant, objectives))
    for parameter in VARIANTS[variant].parameters:
        for other in other_values(parameter):
            rows = trace_rows(variant, objectives, **{parameter.name: other})
            assert any(a != b for a, b in zip_longest(rows, default)), (parameter.name, other)


@every_entry
def test_a_run_completes_with_every_choice(variant, objectives):
    for parameter in VARIANTS[variant].parameters:
        for other in other_choices(parameter):
            changes = {"swarm_size": 6, parameter.name: other}
            result = solve(variant, objectives, parameters=changes, max_evaluations=610)
            assert result.evaluations == 610, (parameter.name, other)
