from itertools import count

import numpy as np
import pytest

import pso
from pso.run.loop import Run
from tests.support.jobs import plan


def solve(**options):
    defaults = {"variant": "ldiw", "parameters": {"swarm_size": 10}, "dimensions": 2, "seed": 0}
    return pso.minimize("sphere", **defaults | options)


def scripted(value_at, **stop):
    """Make a run in which every point of iteration t has the value `value_at(t)`."""
    iterations = count()

    def f(points):
        return np.full(len(points), value_at(next(iterations)))

    return pso.minimize(f, [(0, 1)], vectorized=True, max_evaluations=10**5, **stop)


@pytest.mark.parametrize(
    ("stop", "evaluations", "iterations", "reason"),
    [
        ({}, 10_000, 999, "max_evaluations"),
        ({"max_iterations": 0}, 10, 0, "max_iterations"),
        ({"max_iterations": 2000}, 20_010, 2000, "max_iterations"),
        ({"max_iterations": 5, "max_evaluations": 500}, 60, 5, "max_iterations"),
        ({"max_iterations": 5, "max_evaluations": 55}, 55, 5, "max_evaluations"),
    ],
)
def test_the_smaller_budget_ends_the_run_and_is_named(stop, evaluations, iterations, reason):
    result = solve(**stop)
    assert (result.evaluations, result.iterations) == (evaluations, iterations)
    assert result.stop_reason == reason


def test_iterations_set_no_budget_where_batches_vary():
    few, many = (solve(max_iterations=count, variant="auto") for count in (5, 20_000))
    assert (few.iterations, few.stop_reason) == (5, "max_iterations")
    assert (many.evaluations, many.stop_reason) == (10_000, "max_evaluations")


def test_a_schedule_runs_over_the_budget_whichever_field_set_it():
    assert solve(max_iterations=19).trace == solve(max_evaluations=200).trace


def test_a_target_stops_the_run_at_the_first_iteration_to_reach_it():
    result = solve(target=1e-3)
    assert result.stop_reason == "target"
    assert result.best_value <= 1e-3 < result.trace[-2]["best_value"]


def test_a_target_is_in_the_users_sign():
    result = scripted(lambda t: t, target=3, objectives=["maximize"])
    assert (result.stop_reason, result.best_value, result.iterations) == ("target", 3, 3)


def test_one_iteration_without_improvement_is_not_a_stall():
    result = scripted(lambda t: 0 if t == 1 else -min(t, 80), stall_iterations=50)
    assert (result.stop_reason, result.iterations) == ("stall_iterations", 130)


def test_small_improvements_add_up_against_the_stall_tolerance():
    creeping = {"stall_tolerance": 1, "max_iterations": 30}
    assert scripted(lambda t: -0.3 * t, stall_iterations=3, **creeping).iterations == 3
    assert scripted(lambda t: -0.3 * t, stall_iterations=4, **creeping).iterations == 30


def test_max_seconds_stops_a_slow_objective_in_mid_batch(minimize_clock):
    def f(x):
        minimize_clock.now += 50
        return x[0]

    result = pso.minimize(f, [(0, 1)], max_seconds=120)
    assert (result.stop_reason, result.evaluations) == ("max_seconds", 3)


def test_only_a_default_budget_that_runs_out_before_another_rule_gives_a_warning():
    (warning,) = solve(target=-1).warnings
    assert "default budget of 10000" in warning
    assert "target" in warning
    for stop in ({}, {"max_evaluations": 50, "target": -1}, {"max_iterations": 5, "target": -1}):
        assert solve(**stop).warnings == []


@pytest.mark.parametrize(("budget", "calls"), [(1_000_000, 200), (30, 30)])
def test_an_objective_that_is_never_valid_fails_early(budget, calls):
    seen = []
    with pytest.raises(pso.NoValidPointError, match=f"All {calls} points"):
        pso.minimize(seen.append, [(0, 1)], max_evaluations=budget)
    assert len(seen) == calls


def valid_after(invalid):
    calls = count()
    return lambda x: None if next(calls) < invalid else x[0]


@pytest.mark.parametrize("limit", [20, 500])
def test_first_valid_within_is_the_last_evaluation_that_may_be_the_first_valid_one(limit):
    options = {"variant": "ldiw", "parameters": {"swarm_size": 10}, "max_evaluations": 600}
    result = pso.minimize(valid_after(limit - 1), [(0, 1)], first_valid_within=limit, **options)
    assert result.evaluations == 600
    advice = f"All {limit} points .* raise stop.first_valid_within, which is {limit}.$"
    with pytest.raises(pso.NoValidPointError, match=advice):
        pso.minimize(valid_after(limit), [(0, 1)], first_valid_within=limit, **options)


@pytest.mark.parametrize(
    ("budget", "ending"),
    [(30, "none had a finite value."), (200, "which is 200, and stop.max_evaluations.")],
)
def test_a_run_without_a_valid_point_advises_only_what_would_let_it_go_on(budget, ending):
    with pytest.raises(pso.NoValidPointError) as failure:
        pso.minimize(lambda _: None, [(0, 1)], max_evaluations=budget)
    assert str(failure.value).endswith(ending)


def test_the_default_budget_does_not_warn_that_first_valid_within_was_not_reached():
    assert solve(first_valid_within=50).warnings == []


def test_a_halted_run_counts_the_known_observations_but_keeps_the_batch_pending():
    run = Run(plan({"problem": {"benchmark": "sphere", "dimensions": 2}, "variant": "ring"}))
    run.propose()
    run.tell(np.full(40, 9.0))
    points, saved = run.propose(), run.save()
    run.receive({77: 1.0, 43: 1.0, 50: np.nan})
    run.halt("cancelled")
    result = run.result()
    assert (result.evaluations, result.best_value) == (43, 1)
    assert result.best_point.tolist() == points[3].tolist()
    assert run.save() == saved
