import re

import numpy as np
import pytest

import pso
from tests.support.jobs import ENTRIES
from tests.support.spaces import MIXED, faults, integers, mixed, watched

GUESS = {"rate": 0.123, "n": 4, "solver": "lu"}  # exp(log(0.123)) is not 0.123


def test_a_known_optimum_is_the_result():
    result = pso.minimize("rosenbrock", dimensions=2, initial_points=[[1, 1]], max_evaluations=100)
    assert (result.trace[0]["best_value"], result.best_point.tolist()) == (0, [1, 1])


@pytest.mark.parametrize(("variant", "objectives"), ENTRIES)
@pytest.mark.parametrize("count", [1, 15])
def test_any_number_of_initial_points_is_sent_first_and_unchanged(variant, objectives, count):
    def f(point):
        return mixed(point) if objectives == 1 else [mixed(point), point["n"]]

    given = [GUESS | {"rate": 0.123 + 0.01 * i} for i in range(count)]
    run = {"variant": variant, "parameters": {"swarm_size": 10}, "max_evaluations": 50}
    result, sent = watched(
        f, variables=MIXED, objectives=["minimize"] * objectives, initial_points=given, **run
    )
    assert (sent[:count], len(sent)) == (given, 50)
    assert result.trace[0]["evaluations"] == max(count, 10)


@pytest.mark.parametrize("variant", ["auto", "constriction", "cma_es"])
@pytest.mark.parametrize("decoys", [0, 60])
def test_the_search_continues_from_the_best_initial_point(variant, decoys):
    def needle(x):
        return min(float((x - 3) @ (x - 3)), 1.0)

    given = [*np.linspace([-5] * 6, [-4] * 6, decoys), np.full(6, 3.3)]
    tuned = {"parameters": {"sigma": 0.02}} if variant == "cma_es" else {}
    run = {"variant": variant, "max_evaluations": 3000, "seed": 0, **tuned}
    assert pso.minimize(needle, [(-5, 5)] * 6, initial_points=given, **run).best_value < needle(
        given[-1]
    )
    assert pso.minimize(needle, [(-5, 5)] * 6, **run).best_value == 1


@pytest.mark.parametrize("given", [GUESS, [GUESS], [0.123, "4", "lu"], [[0.123, 4.0, "lu"]]])
def test_a_point_may_be_an_object_or_a_row_and_stand_alone(given):
    assert watched(mixed, variables=MIXED, initial_points=given, max_evaluations=1)[1] == [GUESS]


def test_a_fixed_variable_may_be_left_out_and_rounding_error_is_tolerated():
    variables = [*integers("k", 2, 2), {"name": "x", "min": 0, "max": 1, "step": 0.1}]
    options = {"variables": variables, "initial_points": [{"x": 0.1 * 3}], "max_evaluations": 1}
    assert watched(lambda _: 0.0, **options)[1] == [{"k": 2, "x": 0.3}]


def test_a_budget_too_small_for_the_initial_points_gives_a_warning():
    result = pso.minimize("sphere", dimensions=1, initial_points=[[1], [2]], max_evaluations=1)
    assert result.warnings == ["The budget is too small to evaluate all 2 initial_points."]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (GUESS | {"rate": 2}, r"1.rate: The value 2.0 is outside \[0.001, 1.0\]"),
        (GUESS | {"rate": 1e200}, r"1.rate: The value 1e\+200 is outside"),
        (GUESS | {"n": 4.5}, "1.n: The value 4.5 is between two steps"),
        (GUESS | {"solver": "LU"}, r"1.solver: Expected one of \['cg', 'lu', 'qr'\]"),
        (GUESS | {"rate": None}, "1.rate: Expected a number"),
        (GUESS | {"Rate": 1}, "1.Rate: Unknown variable. Did you mean 'rate'"),
        ({"rate": 1}, "1.n: Required.*1.solver: Required"),
        ([1, 2], "1: Expected an object, or a list of 3 values; got 2"),
        (GUESS | {"n": 11}, "1: This point violates problem.linear_constraints.0 by 1"),
    ],
)
def test_a_point_outside_the_space_is_refused(point, message):
    problem = {"variables": MIXED, "linear_constraints": [{"coefficients": {"n": 1}, "max": 10}]}
    assert re.search(f"initial_points.{message}", faults(initial_points=[GUESS, point], **problem))
