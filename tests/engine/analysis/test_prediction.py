"""`predict`, on samples of functions whose outputs are known everywhere."""

import json

import numpy as np
import pytest

import pso
from pso.analysis import prediction
from pso.api.keywords import plan_of
from pso.errors import NotEnoughDataError
from pso.problem.evaluated import EvaluatedPoints

SQUARE = [(0, 1)] * 2
SIDES = np.array([[0.2, 0.5], [0.9, 0.5]])


def problem_of(**keywords):
    defaults = {} if "variables" in keywords else {"bounds": SQUARE}
    return plan_of(defaults | keywords)[0].problem


def uniform(count, seed=0, problem=None):
    space = (problem or problem_of()).space
    return space.points(space.box.sample(count, np.random.default_rng(seed)))


def bowl(points):
    return ((points - 0.3) ** 2).sum(axis=-1)


def predict(known, observations, points, **keywords):
    sample = EvaluatedPoints(known, observations)
    return prediction.predict(problem_of(**keywords), sample, points)


def intervals(rows, label="value"):
    """Return the low ends, the medians and the high ends, which must be finite and in order."""
    table = np.array(
        [[row["outputs"][label][key] for row in rows] for key in ("low", "median", "high")]
    )
    assert np.isfinite(table).all()
    assert (table[:-1] <= table[1:]).all()
    return table


def feasible(rows):
    return [row["feasible"] for row in rows]


def test_the_intervals_cover_a_smooth_function_and_are_narrow():
    def wave(points):
        return np.sin(5 * points[:, 0]) + points[:, 1] ** 3

    known, points = uniform(40), uniform(200, seed=1)
    rows = predict(known, wave(known), points)
    low, median, high = intervals(rows)
    assert ((low <= wave(points)) & (wave(points) <= high)).mean() > 0.9
    assert median == pytest.approx(wave(points), abs=0.1)
    assert np.median(high - low) < 0.1
    assert set(feasible(rows)) == {1.0}


def test_the_interval_is_wider_far_from_the_evaluations():
    known = uniform(20) / 2
    low, _, high = intervals(predict(known, np.sin(9 * known).sum(axis=1), SIDES * [1, 0.5]))
    assert high[1] - low[1] > 5 * (high[0] - low[0])


def test_the_rows_are_plain_json_and_the_same_every_time():
    known = uniform(300)
    first, second = (predict(known, bowl(known), SIDES, noisy=True) for _ in range(2))
    assert repr(first) == repr(second) == repr(json.loads(json.dumps(first)))


def test_no_points_give_no_rows():
    known = uniform(20)
    values = np.where(known[:, 0] < 0.8, bowl(known), np.nan)
    assert predict(known, np.column_stack([values] * 2), known[:0], constraints=["<="]) == []


def test_every_evaluated_point_of_a_crowded_run_on_a_rugged_function_has_its_observed_value():
    def rugged(x):
        return bowl(x) + 0.01 * np.sin(300 * x).sum(axis=-1)

    log = []
    options = {"variant": "cma_es", "max_evaluations": 300, "seed": 0}
    pso.minimize(lambda x: log.append(x) or rugged(x), SQUARE, **options)
    known = np.array(log)
    assert (intervals(predict(known, rugged(known), known)) == rugged(known)).all()


def test_repeats_that_differ_without_declared_noise_give_their_range():
    known = np.vstack([SIDES[[0, 0, 0]], uniform(20)])
    values = np.append([3, 1, 2], bowl(known[3:]))
    assert intervals(predict(known, values, SIDES[:1])).ravel().tolist() == [1, 2, 3]


def test_under_noise_the_interval_is_for_the_mean_and_repeats_narrow_it():
    def coverage_and_width(repeats, seed):
        points = uniform(12, seed)
        known = np.tile(points, (repeats, 1))
        values = bowl(known) + np.random.default_rng(seed).normal(0, 0.1, len(known))
        low, _, high = intervals(predict(known, values, points, noisy=True))
        return ((low < bowl(points)) & (bowl(points) < high)).mean(), (high - low).mean()

    found = [[coverage_and_width(repeats, seed) for seed in range(4)] for repeats in (2, 50)]
    coverages, widths = np.mean(found, axis=1).T
    assert coverages.min() > 0.9
    assert widths[1] < min(widths[0] / 3, 0.1)


def test_choices_integers_log_scales_conditions_and_fixed_variables_are_modelled():
    variables = [
        {"name": "rate", "min": 1e-6, "max": 1, "scale": "log"},
        {"name": "solver", "choices": ["a", "b", "c"]},
        {"name": "depth", "type": "integer", "min": 1, "max": 5, "when": {"solver": "a"}},
        {"name": "fixed", "min": 2, "max": 2},
    ]
    problem = problem_of(variables=variables)

    def f(points):
        rate, solver, depth, _ = points.T
        return np.log10(rate) + 3 * (solver == 1) + depth * (solver == 0) / 2

    known, points = uniform(50, 0, problem), uniform(30, 1, problem)
    rows = predict(known, f(known), points, variables=variables)
    assert intervals(rows)[1] == pytest.approx(f(points), abs=0.1)


@pytest.mark.parametrize("scale", [1e-300, 1, 1.7e308])
def test_each_objective_is_in_its_own_sign_and_units(scale):
    known = uniform(20)
    rows = predict(known, scale * known, SIDES, objectives=["minimize", "maximize"])
    medians = [intervals(rows, label)[1] / scale for label in ("value0", "value1")]
    assert np.transpose(medians) == pytest.approx(SIDES, abs=0.01)


def test_an_output_that_is_an_objective_and_a_constraint_appears_once():
    known = uniform(20)
    outputs = {
        "objectives": [{"name": "mass", "goal": "maximize"}],
        "constraints": [{"name": "mass", "max": 0.5}],
    }
    rows = predict(known, known[:, [0, 0]], SIDES, **outputs)
    assert list(rows[0]["outputs"]) == ["mass"]
    assert feasible(rows) == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"max": 0.5}, [1, 0]),
        ({"min": 0.5}, [0, 1]),
        ({"min": 0.1, "max": 0.3}, [1, 0]),
        ({"min": 0.88, "max": 0.88}, [0, 1]),
    ],
)
def test_feasible_follows_the_limits_of_a_constraint(limits, expected):
    known = uniform(20)
    outputs = {"objectives": [{"name": "f"}], "constraints": [{"name": "g"} | limits]}
    observations = np.column_stack([bowl(known), known[:, 0]])
    rows = predict(known, observations, SIDES, equality_tolerance=0.05, **outputs)
    assert feasible(rows) == pytest.approx(expected, abs=0.01)


def test_on_a_limit_feasible_is_uncertain_until_the_point_is_evaluated():
    known = uniform(20)
    observations = np.column_stack([bowl(known), known[:, 0] - known[0, 0]])
    rows = predict(known, observations, np.array([known[0], [known[0, 0], 0.9]]), constraints="<=")
    assert 0.1 < rows[1]["feasible"] < 0.9 < rows[0]["feasible"] == 1


@pytest.mark.parametrize(("constant", "expected"), [(-3.0, 1), (0.0, 1), (3.0, 0)])
def test_a_constant_output_is_predicted_exactly(constant, expected):
    known = uniform(20)
    observations = np.column_stack([bowl(known), np.full(20, constant)])
    rows = predict(known, observations, SIDES, constraints=["<="])
    assert (intervals(rows, "constraint0") == constant).all()
    assert feasible(rows) == [expected] * 2


def test_a_point_that_violates_a_linear_constraint_is_not_feasible():
    known = uniform(20)
    rule = {"coefficients": [1, 1], "max": 1}
    assert feasible(predict(known, bowl(known), SIDES, linear_constraints=[rule])) == [1, 0]


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("column", [0, 1])
def test_invalid_rows_and_penalties_lower_feasible_and_do_not_disturb_the_outputs(failure, column):
    known = uniform(50)
    observations = np.column_stack([bowl(known), known[:, 1] - 2])
    observations[known[:, 0] > 0.7, column] = failure
    rows = predict(known, observations, np.vstack([SIDES, known]), constraints=["<="])
    assert intervals(rows)[1, 0] == pytest.approx(bowl(SIDES[0]), abs=0.01)
    assert feasible(rows)[:2] == pytest.approx([1, 0], abs=0.1)
    assert feasible(rows)[2:] == (known[:, 0] <= 0.7).tolist()


def test_penalties_are_modelled_as_values_if_the_other_rows_are_all_equal():
    known = uniform(40)
    rows = predict(known, np.where(known[:, 0] > 0.6, 1e30, 1), SIDES)
    assert intervals(rows)[1] == pytest.approx([0, 1e30], abs=2e29)


def test_rows_outside_the_bounds_are_ignored():
    known = uniform(20)
    more = np.vstack([known, [[2, 2], [-1, 0]]]), np.append(bowl(known), [-50, np.nan])
    assert predict(*more, SIDES) == predict(known, bowl(known), SIDES)


def test_of_a_thousand_constraints_only_some_are_tuned_and_all_are_predicted(monkeypatch):
    calls = []
    monkeypatch.setattr(prediction.regression, "tuned", lambda _, theta: calls.append(1) or theta)
    known, weights = uniform(3000), np.random.default_rng(0).random((2, 1001))
    rows = predict(known, known @ weights - 2, SIDES, constraints=["<="] * 1000)
    assert len(calls) == 8
    medians = [[output["median"] for output in row["outputs"].values()] for row in rows]
    assert medians == pytest.approx(SIDES @ weights - 2, abs=0.01)
    assert feasible(rows) == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([], "at least 8 valid"),
        ([*range(7), np.nan, np.nan], "at least 8 valid"),
        ([1] * 10, "values differ"),
    ],
)
def test_too_few_valid_rows_or_equal_values_are_not_enough(values, cause):
    with pytest.raises(NotEnoughDataError, match=cause):
        predict(uniform(len(values)), np.array(values, float), SIDES)


def test_a_benchmark_and_too_many_variables_are_refused():
    benchmark = plan_of({"dimensions": 2}, "sphere")[0].problem
    for problem, cause in [(benchmark, "not logged"), (problem_of(bounds=[(0, 1)] * 201), "200")]:
        with pytest.raises(NotEnoughDataError, match=cause):
            prediction.predict(problem, problem.no_rows, problem.no_rows.points)
