"""A `deterministic` run caches observations, and enumerates a small space."""

import numpy as np
import pytest

import pso
from tests.support.jobs import ENTRIES
from tests.support.spaces import faults, integers, watched

GRID = {"variables": integers("ab", 0, 4), "deterministic": True}


def bowl(point):
    return (point["a"] - 1) ** 2 + (point["b"] - 3) ** 2


def pairs(sent):
    return [(point["a"], point["b"]) for point in sent]


@pytest.mark.parametrize(("variant", "objectives"), ENTRIES)
def test_a_small_space_is_exhausted_with_each_point_evaluated_once(variant, objectives):
    def f(point):
        return bowl(point) if objectives == 1 else [bowl(point), point["a"]]

    run = {"variant": variant, "objectives": ["minimize"] * objectives, "max_evaluations": 100}
    result, sent = watched(f, **GRID, **run, parameters={"swarm_size": 6})
    assert (result.stop_reason, result.evaluations) == ("exhausted", 25)
    assert len(set(pairs(sent))) == len(sent) == 25


def test_the_cache_saves_evaluations_without_changing_the_search():
    run = {"variables": integers("ab", -99, 99), "variant": "constriction", "max_iterations": 30}
    _, every = watched(bowl, **run)
    result, new = watched(bowl, **run, deterministic=True)
    assert pairs(new) == list(dict.fromkeys(pairs(every)))
    assert result.evaluations == len(new) < len(every)


def test_a_search_that_proposes_no_new_point_has_converged():
    run = {"variables": integers("ab", -99, 99), "variant": "constriction", "max_evaluations": 5000}
    result, _ = watched(bowl, **run, deterministic=True)
    assert (result.stop_reason, result.best_value) == ("converged", 0)
    assert [row["evaluations"] for row in result.trace].count(result.evaluations) == 101


def test_points_that_a_converged_search_missed_are_enumerated_if_the_budget_allows():
    def hidden(point):
        return -1 if point == {"a": 19, "b": 19} else bowl(point)

    run = {"variables": integers("ab", 0, 19), "variant": "constriction", "deterministic": True}
    result, _ = watched(hidden, **run, max_evaluations=400, parameters={"swarm_size": 4})
    assert (result.stop_reason, result.best_value) == ("exhausted", -1)
    assert result.trace[-1]["phase"] == "sweep"


def test_only_points_that_satisfy_the_linear_constraints_count_towards_exhaustion():
    ordered = [{"coefficients": {"a": 1, "b": -1}, "max": 0}]
    result, _ = watched(bowl, **GRID, linear_constraints=ordered, max_evaluations=20)
    assert (result.stop_reason, result.evaluations) == ("exhausted", 15)


def test_an_invalid_point_is_not_tried_again_and_no_empty_batch_is_sent():
    def f(table):
        assert len(table)
        return np.where(table[:, 0] > 2, np.nan, table.sum(axis=1))

    assert pso.minimize(f, **GRID, vectorized=True, seed=0).evaluations == 25


def test_without_the_flag_a_discrete_space_gets_its_whole_budget():
    assert watched(bowl, variables=GRID["variables"], max_evaluations=100)[0].evaluations == 100


def test_deterministic_is_refused_together_with_noisy():
    assert "both noisy and deterministic" in faults(**GRID, noisy=True)
