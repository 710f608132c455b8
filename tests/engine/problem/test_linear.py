"""Linear constraints: the repair of points, and the validation of a request."""

import re

import numpy as np
import pytest
from scipy import optimize

from pso.problem.linear.constraints import ROUNDING
from pso.problem.linear.projection import shortest_move
from pso.problem.space import Box
from tests.support.jobs import ENTRIES, budget_for
from tests.support.spaces import MIXED, faults, integers, watched

ORDERED = {"bounds": [(0, 5)] * 2, "linear_constraints": [{"coefficients": [1, -1], "max": 0}]}


def bowl(x):
    return (x[0] - 3) ** 2 + (x[1] - 2) ** 2


def rule(coefficients, **limits):
    return {"coefficients": coefficients, **limits}


def test_an_optimum_on_the_constraint_is_found():
    assert watched(bowl, **ORDERED)[0].best_value == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("variant", "objectives"), ENTRIES)
def test_no_variant_sends_a_point_that_violates_a_constraint_even_by_rounding(variant, objectives):
    def f(x):
        return bowl(x) if objectives == 1 else [bowl(x), x[1]]

    options = {"variant": variant, "objectives": ["minimize"] * objectives}
    _, sent = watched(f, **ORDERED, **options, max_evaluations=budget_for(variant, 400))
    assert len(sent) == budget_for(variant, 400)
    assert all(x <= y for x, y in sent)
    assert min(map(bowl, sent)) < 0.6


def test_fractions_that_add_up_to_one_are_optimized():
    best = np.array([0.5, 0.3, 0.2, 0, 0])
    simplex = {"bounds": [(0, 1)] * 5, "linear_constraints": [rule([1] * 5, min=1, max=1)]}
    result, sent = watched(lambda x: (x - best) @ (x - best), **simplex)
    assert np.sum(sent, axis=1) == pytest.approx(1, abs=2 * ROUNDING)  # the row's scale is 2
    assert result.best_point == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("bounds", [(-1, 1), (-1e9, 1e9)])
def test_an_equality_that_forces_a_zero_is_met_in_a_box_of_any_size(bounds):
    rules = [
        rule([1, 1, 0], min=0, max=0),
        rule([1, -1, 0], min=0, max=0),
        rule([0, 0, 1], min=0.5),
    ]
    _, sent = watched(sum, bounds=[bounds] * 3, linear_constraints=rules, max_evaluations=60)
    assert [(x, y, z >= 0.5) for x, y, z in sent] == [(0, 0, True)] * 60


def test_a_knapsack_is_packed_with_no_point_dropped():
    weights = dict(zip("abcdefgh", [5, 4, 6, 3, 7, 2, 8, 9], strict=True))
    problem = {"variables": integers(weights, 0, 1), "linear_constraints": [rule(weights, max=14)]}

    def packed(point):
        return sum(weights[name] * taken for name, taken in point.items())

    result, sent = watched(
        packed, **problem, objectives="maximize", variant="ldiw", max_evaluations=200
    )
    assert (max(map(packed, sent)), result.iterations) == (14, 4)


def test_a_lone_integer_solution_is_found_and_nothing_else_is_evaluated():
    needle = [
        rule({"a": 1009, "b": 7919}, min=1009 * 30 + 7919 * 71, max=1009 * 30 + 7919 * 71 + 0.5)
    ]
    problem = {"variables": integers("ab", 0, 1000), "linear_constraints": needle}
    small = {"variant": "random", "parameters": {"swarm_size": 2}}
    result, sent = watched(lambda _: 0.0, **problem, **small, deterministic=True)
    assert (sent, result.stop_reason) == ([{"a": 30, "b": 71}], "converged")


@pytest.mark.parametrize("seed", range(10))
def test_a_repair_is_the_shortest_move(seed):
    rng = np.random.default_rng(seed)
    g, inside = rng.normal(size=(8, 5)), rng.uniform(-1, 1, 5)
    g /= np.linalg.norm(g, axis=1, keepdims=True)
    h = g @ inside + rng.uniform(0, 0.3, 8)
    limits = {"bounds": [(-1, 1)] * 5, "constraints": optimize.LinearConstraint(g, ub=h)}
    peer = optimize.minimize(lambda z: z @ z, inside, method="SLSQP", tol=1e-14, **limits)
    assert shortest_move(g, h, Box.of([-1, 1], 5), np.full(8, 1e-12)) == pytest.approx(
        peer.x, abs=1e-6
    )


@pytest.mark.parametrize(
    "problem",
    [
        {"bounds": [(0, 1)] * 2, "linear_constraints": [rule([1, 1], min=2.0000001)]},
        {
            "bounds": [(-1e9, 1e9)] * 2,
            "linear_constraints": [rule([1, 1], min=1), rule([1, 1], max=0)],
        },
        {
            "variables": integers("ab", 10**14, 10**15),
            "linear_constraints": [rule([1, -1], min=1), rule([1, -1], max=0)],
        },
        {"bounds": [(2, 2)], "linear_constraints": [rule([1], max=1)]},
        {"bounds": [(0, 1)], "linear_constraints": [rule([0], min=1)]},
        {"variables": integers("ab", 0, 9), "linear_constraints": [rule([2, 2], min=2.5, max=3.5)]},
    ],
)
def test_infeasible_constraints_are_refused(problem):
    assert re.search("No point within .* satisfies (all the|this) constraint", faults(**problem))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (rule({"rat": 1}, max=1), "0.coefficients.rat: Unknown variable. Did you mean 'rate'"),
        (rule({"solver": 1}, max=1), "0.coefficients.solver: A categorical"),
        (rule({"n": 1, "rate": 1}, min=2, max=2), "n: An equality takes only.*rate: An equality"),
        (rule([1, 1], max=1), "0.coefficients: Expected a list of 3"),
        (rule({"n": "x"}, max=1), "0.coefficients.n: Expected a number"),
        (rule({"n": 1}, min=13), "0: No point within the bounds satisfies this constraint"),
        (rule({"n": 1}), "0: Give min, max or both"),
        (rule({"n": 1}, min=2, max=1), "0.max: The max, 1.0, is below the min"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_path(given, message):
    assert re.search(message, faults(variables=MIXED, linear_constraints=[given]))


def test_equalities_over_ranges_that_differ_a_billionfold_are_met():
    rules = [
        rule([2, 1], min=17999.99998, max=17999.99998),
        rule([1, 1], min=8999.99998, max=8999.99998),
    ]
    bounds = [(-19_000, 93_000), (-3e-5, -1e-5)]
    _, sent = watched(sum, bounds=bounds, linear_constraints=rules, max_evaluations=20)
    assert sent == [pytest.approx([9000, -2e-5], abs=1e-7)] * 20


def test_a_huge_limit_causes_no_overflow():
    rules = [rule([1e-9, 1e-9], min=1e-9, max=1.7e308)]
    _, sent = watched(sum, bounds=[(0, 1)] * 2, linear_constraints=rules, max_evaluations=20)
    assert min(map(sum, sent)) == pytest.approx(1)
