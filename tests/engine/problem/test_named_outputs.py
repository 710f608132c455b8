"""Outputs with names and limits, their `info`, and the id of the best evaluation."""

import numpy as np
import pytest

import pso

BOX = [(-2, 2)] * 2
NAMED = {
    "objectives": [{"name": "metrics.gain", "goal": "maximize"}],
    "constraints": [{"name": "load", "min": 100, "max": 101}],
}


def report(x):
    return {"metrics": {"gain": x[0] + x[1], "time": 3}, "load": 100 + x @ x, "host": "a"}


@pytest.mark.parametrize("parallel", [None, 2])
def test_a_dict_is_read_by_name_and_its_other_members_come_back(parallel):
    calls = []
    result = pso.minimize(
        lambda x: calls.append(x) or report(x), BOX, max_evaluations=50, parallel=parallel, **NAMED
    )
    assert result.best_value == pytest.approx(2**0.5, abs=0.02)
    assert result.constraints == [report(result.best_point)["load"]]
    assert result.info == {"metrics": {"time": 3}, "host": "a"}
    assert parallel or np.array_equal(calls[result.best_id], result.best_point)


@pytest.mark.parametrize(
    ("word", "limits"), [("<=", {"max": 0}), (">=", {"min": 0}), ("==", {"min": 0, "max": 0})]
)
def test_a_limit_of_zero_gives_the_same_run_as_its_word(word, limits):
    options = {"bounds": BOX, "max_evaluations": 600, "seed": 0}
    plain = pso.minimize(lambda x: (x @ x, [x[0] - 1]), constraints=[word], **options)
    named = pso.minimize(
        lambda x: {"a.b": x @ x, "c": x[0] - 1},
        objectives=[{"name": "a.b"}],
        constraints=[{"name": "c", **limits}],
        **options,
    )
    assert named.trace == plain.trace


def test_a_vectorized_function_may_return_a_dict_of_columns():
    options = {"variant": "ldiw", "max_evaluations": 200, "seed": 0, **NAMED}

    def columns(x):
        return {"metrics.gain": x[:, 0] + x[:, 1], "load": [100 + row @ row for row in x]}

    by_row = pso.minimize(report, BOX, **options)
    assert pso.minimize(columns, BOX, vectorized=True, **options).trace == by_row.trace


def test_each_point_of_a_front_has_its_id_and_info():
    calls = []

    def f(x):
        calls.append(x.tolist())
        return {"a": x @ x, "b": (x - 1) @ (x - 1), "call": len(calls) - 1}

    objectives = [{"name": "a"}, {"name": "b"}]
    front = pso.minimize(f, BOX, objectives=objectives, max_evaluations=900, seed=0).front
    assert all(row["point"] == calls[row["id"]] == calls[row["info"]["call"]] for row in front)


def test_a_null_objective_needs_no_other_output_but_a_missing_name_is_an_error():
    values = iter([{"metrics": None}, {"metrics": {"gain": None}}, {"gain": 1, "load": 1}])
    with pytest.raises(TypeError, match=r"output 'metrics.gain'; got one with 'gain, load'"):
        pso.minimize(lambda x: next(values), BOX, **NAMED)


def test_an_info_that_is_too_large_is_dropped_but_not_its_value():
    options = {"objectives": [{"name": "a"}], "max_evaluations": 2}
    result = pso.minimize(lambda x: {"a": 1, "log": "x" * 5000}, BOX, **options)
    assert (result.best_value, result.info) == (1, None)
    assert "4096 bytes" in result.warnings[0]


@pytest.mark.parametrize(
    ("outputs", "fault"),
    [
        ({"objectives": [{"goal": "maximize"}]}, "objectives.0.name: Required"),
        ({"objectives": [{"name": "a"}, {"name": "a"}]}, "objectives.1.name: 'a' is listed twice"),
        ({"constraints": [{"name": "a"}]}, "constraints.0: Give min, max or both"),
        ({"constraints": [{"name": "a", "min": 2, "max": 1}]}, "constraints.0.max: .* Swap"),
        ({"constraints": [{"coefficients": [1, 1], "max": 1}]}, "goes in linear_constraints"),
    ],
)
def test_a_faulty_output_is_named(outputs, fault):
    with pytest.raises(pso.InvalidRequestError, match=fault):
        pso.minimize(report, BOX, **outputs)


@pytest.mark.parametrize(("parallel", "evaluations"), [(None, 40), (1, 35)])
def test_stall_evaluations_count_from_the_last_improvement(parallel, evaluations):
    values = iter([*range(10, 0, -1), *[5] * 99])
    options = {"variant": "ldiw", "parameters": {"swarm_size": 10}, "parallel": parallel}
    result = pso.minimize(lambda x: next(values), BOX, stall_evaluations=25, **options)
    assert (result.stop_reason, result.evaluations) == ("stall_evaluations", evaluations)
