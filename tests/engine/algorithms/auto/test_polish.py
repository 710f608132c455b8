"""Tests of `polish`, which spends the end of a variant's budget on a local search."""

import numpy as np
import pytest

import pso
from pso.benchmarks.functions import rosenbrock
from tests.support.jobs import FOR_ONE_OBJECTIVE
from tests.support.spaces import MIXED, faults, mixed, watched


def solve(f=rosenbrock, **options):
    options = {"variant": "ldiw", "max_evaluations": 2000, "polish": True, "seed": 0} | options
    return pso.minimize(f, [(-2, 2)] * 3, vectorized=True, **options)


def phases(result):
    return [row["phase"] for row in result.trace]


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_it_takes_any_variant_to_the_minimum_within_the_same_budget(variant):
    budget = 200 if variant == "gp" else 2000
    result = solve(variant=variant, max_evaluations=budget)
    assert (result.evaluations, result.best_value) == (budget, pytest.approx(0, abs=1e-12))


@pytest.mark.parametrize("budget", [1, 7, 101])
def test_the_objective_sees_exactly_the_budget(budget):
    options = {"variant": "ldiw", "parameters": {"swarm_size": 25}, "polish": True}
    result, sent = watched(sum, bounds=[(0, 1)] * 2, max_evaluations=budget, **options)
    assert len(sent) == result.evaluations == budget
    assert ("polish" in phases(result)) == (budget > 25)


def test_the_swarm_runs_unchanged_until_polishing_begins():
    polished, plain = solve(), solve(polish=False)
    begins = phases(polished).index("polish")
    assert polished.trace[:begins] == plain.trace[:begins]
    assert polished.trace[begins - 1]["evaluations"] >= 0.7 * 2000 - 40
    assert plain.best_value > 1e-4


def test_max_iterations_sets_the_budget_and_does_not_cut_polishing_short():
    result = solve(max_iterations=49, max_evaluations=None)
    assert (result.trace, result.stop_reason) == (solve().trace, "max_iterations")


def test_iterations_that_set_no_budget_are_all_run_before_polishing():
    options = {"variant": "cma_es", "max_iterations": 30}
    polished, plain = solve(**options), solve(polish=False, **options)
    assert polished.trace[:31] == plain.trace
    assert (polished.stop_reason, polished.best_value < 1e-12) == ("max_iterations", True)


def test_a_swarm_that_stalls_is_polished_before_the_run_ends():
    result = solve(stall_iterations=3, max_evaluations=10**5)
    assert result.stop_reason == "stall_iterations"
    assert result.best_value == pytest.approx(0, abs=1e-12)
    assert result.evaluations < 5000


def test_coarsely_rounded_values_are_polished():
    def f(x):
        return np.round(rosenbrock(x), 5)

    options = {"max_evaluations": 6000}
    assert solve(f, **options).best_value < solve(f, polish=False, **options).best_value / 10


def test_discrete_variables_are_polished_too():
    options = {"variant": "random", "max_evaluations": 1000, "polish": True, "seed": 0}
    assert pso.minimize(mixed, variables=MIXED, **options).best_value < 1e-12


def test_it_has_no_effect_on_auto():
    assert solve(variant="auto").trace == solve(variant="auto", polish=False).trace


def test_it_is_rejected_for_several_objectives():
    message = faults(bounds=[(0, 1)], objectives=["minimize"] * 2, polish=True)
    assert message.startswith("polish: A front has no single best point")


def test_polish_begins_before_a_batch_of_gp_would_use_up_its_reserve():
    options = {"variant": "gp", "parameters": {"min_batch": 16}, "max_evaluations": 50, "seed": 0}
    result = pso.minimize("rosenbrock", dimensions=4, polish=True, **options)
    assert max(row["evaluations"] for row in result.trace if row["phase"] != "polish") == 32
