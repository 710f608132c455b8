"""Constraints whose values the objective returns."""

import numpy as np
import pytest

import pso
from tests.support.jobs import FOR_FRONTS, FOR_ONE_OBJECTIVE, budget_for

SQUARE = [(0, 1)] * 2


def costly_sum(at_least, **options):
    def f(x):
        return 1e9 * x.sum(), [x.sum() - at_least]

    return pso.minimize(
        f, SQUARE, constraints=[">="], **{"max_evaluations": 4000, "seed": 0} | options
    )


def test_even_a_huge_value_does_not_outweigh_a_constraint():
    result = costly_sum(1)
    assert (result.feasible, result.violation) == (True, 0)
    assert result.best_value == pytest.approx(1e9, rel=1e-5)
    assert result.constraints == [result.best_point.sum() - 1]


def test_with_no_feasible_point_the_least_violating_is_returned_with_a_warning():
    result = costly_sum(3)
    assert (result.feasible, result.violation) == (False, pytest.approx(1, abs=1e-6))
    assert result.best_point == pytest.approx([1, 1], abs=1e-6)
    assert "violates them least" in result.warnings[0]
    violations = [row["violation"] for row in result.trace]
    assert violations == sorted(violations, reverse=True)


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_every_variant_ends_feasible_and_near_the_constraint(variant):
    result = costly_sum(1, variant=variant, max_evaluations=budget_for(variant, 1000))
    assert result.feasible
    assert 1e9 <= result.best_value < 1.02e9


@pytest.mark.parametrize("variant", ["auto", "cma_es"])
def test_an_equality_is_met_at_its_optimum(variant):
    options = {"constraints": ["=="], "variant": variant, "max_evaluations": 4000, "seed": 0}
    result = pso.minimize(lambda x: (x @ x, [x.sum() - 2]), [(-2, 2)] * 2, **options)
    assert result.feasible
    assert result.best_value == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "violation"),
    [
        ([-1, 1, 0.5], 0),
        ([2, -3, 0], 5),
        ([0, 0, -2], 1.5),
        ([1e308, -1e308, 0], np.finfo(float).max),
    ],
)
def test_the_violation_is_the_sum_of_the_excesses(given, violation):
    options = {"constraints": ["<=", ">=", "=="], "equality_tolerance": 0.5, "max_evaluations": 1}
    result = pso.minimize(lambda _: (0, given), SQUARE, **options)
    assert (result.violation, result.constraints) == (violation, given)


def test_only_a_feasible_value_meets_a_target():
    assert costly_sum(1, target=0.9e9, max_evaluations=200).stop_reason == "max_evaluations"
    assert costly_sum(1, target=1.1e9).stop_reason == "target"


def test_a_falling_violation_is_not_a_stall():
    calls = iter(range(400))
    options = {"constraints": ["<="], "stall_iterations": 2, "max_evaluations": 400}
    result = pso.minimize(lambda _: (call := next(calls), [500 - call]), SQUARE, **options)
    assert result.stop_reason == "max_evaluations"


@pytest.mark.parametrize("invalid", [None, (None, None), (0, None), (0, [np.nan]), (0, [-np.inf])])
def test_a_constraint_value_that_is_missing_makes_its_point_invalid(invalid):
    def f(x):
        return invalid if x[0] < 0.5 else (x[0], -1)

    assert 0.5 <= pso.minimize(f, SQUARE, constraints=["<="], seed=0).best_value < 0.51


def test_a_vectorized_function_returns_two_tables():
    def f(x):
        return 1e9 * x.sum(axis=1), x.sum(axis=1, keepdims=True) - 1

    options = {"constraints": [">="], "max_evaluations": 400, "seed": 0}
    assert (
        pso.minimize(f, SQUARE, vectorized=True, **options).trace
        == costly_sum(1, max_evaluations=400).trace
    )


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (1.0, r"\(value, constraints\)"),
        ((1, [1]), "2 numbers, one per con"),
        ((1, [0.5, True]), "got true or false"),
    ],
)
def test_a_return_value_of_the_wrong_shape_is_explained(returned, message):
    with pytest.raises(TypeError, match=message):
        pso.minimize(lambda _: returned, SQUARE, constraints=["<=", "<="])


@pytest.mark.parametrize("variant", FOR_FRONTS)
def test_a_front_holds_only_feasible_points_or_else_the_least_violating(variant):
    def front(radius):
        options = {"objectives": ["minimize"] * 2, "constraints": [">="], "variant": variant}
        options["max_evaluations"] = budget_for(variant, 1000)
        return pso.minimize(lambda x: (x, [x @ x - radius**2]), SQUARE, seed=0, **options)

    arc, none = front(1), front(2)
    assert arc.feasible
    assert arc.front_size > 10
    assert all(0 <= row["constraints"][0] < 0.3 for row in arc.front)
    assert (none.feasible, none.front_size, none.hypervolume) == (False, 1, 0)
