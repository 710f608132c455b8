"""Outputs that are arrays: the series of a fit, and constraints with `size`."""

import numpy as np
import pandas as pd
import pytest

import pso

TWO = [
    {"name": "flow", "observed": [1.0, None, 3.0], "sigma": [0.5, None, 2]},
    {"name": "head", "observed": [4.0]},
]
FLOW = [{"name": "flow", "observed": [1.0, 2.0, 3.0]}]
CASES = {"name": "stress", "max": 5, "size": 3}


def first_result(returned, **problem):
    optimizer = pso.Optimizer([(0, 1)], variant="random", **problem)
    optimizer.tell(optimizer.ask()[0].id, returned)
    return optimizer.result()


@pytest.mark.parametrize("unobserved", [7.0, None])
def test_the_objective_is_the_weighted_sum_over_the_observations_that_exist(unobserved):
    result = first_result({"flow": [2, unobserved, 1], "head": [7], "host": "a"}, fit=TWO)
    assert (result.best_value, result.info) == (4 + 1 + 9, {"host": "a"})
    assert result.fit["simulated"] == {"flow": [2, unobserved, 1], "head": [7]}
    assert result.fit["rmse"] == {"flow": pytest.approx(2.5**0.5), "head": 3}


@pytest.mark.parametrize(
    "observed",
    [
        np.array([1, np.nan, 3]),
        np.ma.masked_equal([1, 0, 3], 0),
        pd.Series([1, None, 3]),
        ("1", None, "3.0"),
    ],
)
@pytest.mark.parametrize(
    "form", [list, tuple, np.array, pd.Series, lambda y: {"flow": np.array(y)}]
)
def test_series_may_come_in_any_container(observed, form):
    assert first_result(form([2, 5, 5]), fit={"name": "flow", "observed": observed}).best_value == 5


@pytest.mark.parametrize(
    "returned", [None, [1, None, 3], [1, np.inf, 3], {"flow": None}, [1e200] * 3]
)
def test_a_series_that_lacks_a_number_makes_its_point_invalid(returned):
    with pytest.raises(pso.NoValidPointError):
        first_result(returned, fit=FLOW)


@pytest.mark.parametrize(
    ("fit", "returned", "message"),
    [
        (FLOW, [1, 2], "an array of 3 numbers, or null as 'flow'; got an array of 2"),
        (FLOW, 0.25, "an array of 3 numbers, or null as 'flow'; got a single number"),
        (FLOW, {"Flow": [1, 2, 3]}, "an object with the output 'flow'; got one with 'Flow'"),
        (FLOW, [1, "high", 3], "a number or null as item 1 of 'flow'; got 'high'"),
        (TWO, [1, 2, 3, 4], "an object with 'flow', 'head'; got an array of 4"),
    ],
)
def test_a_series_of_the_wrong_length_or_name_is_refused(fit, returned, message):
    with pytest.raises(TypeError, match=message):
        first_result(returned, fit=fit)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"fit": FLOW, "objectives": ["minimize"]}, "Expected `fit` or `objectives`; got both"),
        ({"fit": [FLOW[0] | {"sigma": 0}]}, "fit.0.sigma: Expected a number above 0; got 0"),
        ({"fit": [FLOW[0] | {"sigma": [1, -1, 1]}]}, "sigma.1: Expected a number above 0; got -1"),
        ({"fit": [FLOW[0] | {"sigma": [1, None, 1]}]}, "sigma.1: Expected a number above 0; got n"),
        ({"fit": [FLOW[0] | {"sigma": [1, 1]}]}, "3 numbers, one per observation; got 2"),
        ({"fit": [FLOW[0] | {"observed": [None]}]}, "got only nulls"),
        ({"fit": [FLOW[0] | {"observed": [1, np.inf]}]}, "observed.1: Expected a number"),
        ({"fit": [{"name": "flow"}]}, "observed: Required"),
        ({"fit": []}, "1 to 1000 series"),
        ({"fit": FLOW * 2}, "'flow' is listed twice"),
        ({"fit": [{"name": x, "observed": [0] * 5001} for x in "ab"]}, "10000 .* got 10002"),
        ({"fit": FLOW, "constraints": {"name": "flow", "max": 1}}, "also the name of"),
        ({"fit": FLOW, "constraints": {"name": "value", "max": 1}}, "also the name of"),
        ({"objectives": {"name": "stress"}, "constraints": CASES}, "also the name of"),
        ({"constraints": [CASES | {"size": 0}]}, "size: Expected a whole number from 1 to 1000"),
        ({"constraints": [CASES | {"size": 1000}, "<="]}, "at most 1000 values.*got 1001"),
    ],
)
def test_a_faulty_problem_says_what_was_expected_and_what_came(problem, message):
    with pytest.raises(pso.InvalidRequestError, match=message):
        pso.Optimizer([(0, 1)], **problem)


@pytest.mark.parametrize(
    ("problem", "returned"),
    [
        ({"objectives": {"name": "mass"}}, {"mass": 2, "stress": np.array([1, 7, 6]), "gap": 1}),
        ({}, (2, [[1, 7, 6], 1])),
        ({}, (2, [np.array([1, 7, 6]), 1])),
        ({}, (2, [1, 7, 6, 1])),
        ({"fit": FLOW}, {"flow": [2, 3, 3], "stress": [1, 7, 6], "gap": 1}),
        ({"fit": FLOW}, ([2, 3, 3], [1, 7, 6, 1])),
    ],
)
def test_each_value_of_a_constraint_with_size_must_be_within_its_limits(problem, returned):
    result = first_result(returned, constraints=[CASES, {"name": "gap", "min": 0}], **problem)
    assert (result.best_value, result.constraints, result.violation) == (2, [1, 7, 6, 1], 3)
    assert not problem or result.outputs.items() >= {"gap": 1}.items()
    assert not problem or result.outputs["stress"] == [1, 7, 6]


def test_a_constraint_of_the_wrong_size_is_refused():
    with pytest.raises(
        TypeError, match="array of 3 numbers, or null as 'stress'; got an array of 2"
    ):
        first_result({"m": 1, "stress": [1, 2]}, objectives={"name": "m"}, constraints=CASES)


@pytest.mark.parametrize("vectorized", [False, True])
def test_one_design_is_held_to_its_limit_in_every_load_case(vectorized):
    loads = np.array([[3, 1], [1, 4], [2, 2]])
    result = pso.minimize(
        lambda x: {"mass": x.sum(axis=-1), "stress": (1 / x) @ loads.T},
        [(0.1, 5)] * 2,
        objectives={"name": "mass"},
        constraints=CASES,
        vectorized=vectorized,
        max_evaluations=60,
        seed=0,
    )
    assert result.outputs["stress"] == pytest.approx([5, 5, 50 / 11], rel=1e-3)
    assert result.best_value == pytest.approx(11 / 15 + 1.1, rel=1e-3)
    assert result.predict([[1, 1]])[0]["outputs"].keys() == {
        "mass",
        *(f"stress[{i}]" for i in "012"),
    }


@pytest.mark.parametrize("named", [False, True])
def test_a_vectorized_simulator_gives_the_same_fit(named):
    def simulate(x):
        series = np.multiply.outer(x[..., 0], [1, 2, 3.5]) + x[..., 1:]
        return {"flow": series} if named else series

    options = {"fit": FLOW, "max_evaluations": 30, "seed": 0}
    each, together = (
        pso.minimize(simulate, [(-2, 2)] * 2, vectorized=vectorized, **options)
        for vectorized in (False, True)
    )
    assert (each.best_value, each.fit) == (together.best_value, together.fit)
    assert each.importance.keys() == {"x0", "x1"} == each.fit["standard_errors"].keys()
