"""The standard errors of a fit, and the cases in which a variable must have none."""

import numpy as np
import pytest

import pso
from tests.support.fits import (
    FIT,
    OBSERVED,
    SIGMA,
    TIMES,
    TRUTH,
    VARIABLES,
    covariance,
    decay,
    errors_of,
    jacobian,
    measured,
    textbook_errors,
)
from tests.support.jobs import FOR_ONE_OBJECTIVE

HEIGHT, RATE, FLOOR = VARIABLES


def fit(f=decay, **options):
    defaults = {"variables": VARIABLES, "fit": FIT, "max_evaluations": 60, "seed": 0}
    return pso.minimize(f, **defaults | options)


def printed(f, digits):
    return lambda point: [float(f"{y:.{digits}g}") for y in f(point)]


def spent_on_errors(result):
    counts = np.diff([0] + [row["evaluations"] for row in result.trace])
    return counts[[row["phase"] == "standard_errors" for row in result.trace]].sum()


def test_errors_and_correlations_are_the_textbooks_in_each_variables_own_units():
    result = fit()
    errors = textbook_errors(result.best_point)
    assert errors_of(result.fit) == pytest.approx(errors, rel=0.01)
    correlation = covariance(jacobian(result.best_point)) / np.outer(errors, errors)
    assert result.fit["correlation"] == pytest.approx(correlation, abs=0.01)
    assert (result.fit["at_bound"], result.fit["undetermined"], result.warnings) == ([], [], [])
    assert (result.evaluations, spent_on_errors(result)) == (60, 8)


def test_without_sigma_errors_are_scaled_by_the_variance_of_the_residuals():
    result = fit(fit=[{"name": "level", "observed": OBSERVED}])
    scatter = np.sqrt(result.best_value / (len(TIMES) - 3))
    expected = textbook_errors(result.best_point) / SIGMA * scatter
    assert errors_of(result.fit) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_two_standard_errors_cover_the_truth_as_often_as_they_should(sigma):
    covered = []
    for seed in range(40):
        series = [{"name": "level", "observed": measured(seed), "sigma": sigma}]
        start = {"height": 2, "rate": 1, "floor": 0.5}
        result = fit(fit=series, initial_points=[start], max_evaluations=24, seed=seed)
        misses = np.abs(np.array(list(result.best_point.values())) - TRUTH)
        covered += list(misses < 2 * np.array(errors_of(result.fit)))
    assert 0.88 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("parallel", [None, 5])
@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_every_variant_gives_errors_within_its_budget(variant, parallel):
    budget, calls = 80 if variant in ("auto", "gp") else 403, []
    try:
        optimizer = pso.Optimizer(
            variables=VARIABLES,
            fit=FIT,
            variant=variant,
            parallel=parallel,
            max_evaluations=budget,
            seed=0,
        )
    except pso.InvalidRequestError as error:
        assert [fault.field for fault in error.faults] == ["parallel"]  # noqa: PT017
        return
    while trials := optimizer.ask(50):
        for trial in trials[::-1]:
            calls.append(trial.id)
            optimizer.tell(trial.id, decay(trial.point))
    result = optimizer.result()
    assert len(calls) == result.evaluations == budget
    free = [v["name"] not in result.fit["at_bound"] for v in VARIABLES]
    expected = np.sqrt(covariance(jacobian(result.best_point)[:, free]).diagonal())
    assert np.array(errors_of(result.fit))[free] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("digits", [4, 6])
def test_errors_survive_a_simulator_that_rounds_and_fails(digits):
    rng, rounded = np.random.default_rng(1), printed(decay, digits)
    result = fit(lambda x: None if rng.random() < 0.15 else rounded(x), max_evaluations=100)
    assert errors_of(result.fit) == pytest.approx(textbook_errors(result.best_point), rel=0.05)


@pytest.mark.as_shipped
def test_errors_survive_a_noisy_simulator():
    rng = np.random.default_rng(1)
    result = fit(lambda x: decay(x) + rng.normal(0, 1e-3, 20), noisy=True, max_evaluations=240)
    assert errors_of(result.fit) == pytest.approx(textbook_errors(result.best_point), rel=0.2)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("digits", [6, 17])
def test_two_variables_that_act_only_as_a_product_are_undetermined(digits, scale):
    factors = [{"name": name, "min": 0.2, "max": 8, "scale": scale} for name in "ab"]
    product = printed(lambda x: decay(x | {"height": x["a"] * x["b"]}), digits)
    result = fit(product, variables=[*factors, RATE, FLOOR], max_evaluations=120)
    point = result.best_point | {"height": result.best_point["a"] * result.best_point["b"]}
    assert result.fit["undetermined"] == ["a", "b"]
    assert errors_of(result.fit)[:2] == [None, None]
    assert errors_of(result.fit)[2:] == pytest.approx(textbook_errors(point)[1:], rel=0.05)
    assert result.fit["correlation"][0] == [None] * 4
    assert "for 'a', 'b', since the data do not determine" in result.warnings[0]


@pytest.mark.parametrize("start", [{"a": 5, "b": 0.5}, {"a": 0.5, "b": 5}])
def test_a_product_is_undetermined_also_if_one_factor_ends_on_a_bound(start):
    factors = [{"name": name, "min": 0.5, "max": 8} for name in "ab"]
    optimizer = pso.Optimizer(
        variables=[*factors, RATE, FLOOR],
        fit=FIT,
        variant="random",
        initial_points=[start | {"rate": 0.8, "floor": 0.3}],
        max_evaluations=300,
        seed=0,
    )
    on_bound = next(name for name in "ab" if start[name] == 0.5)
    while trials := optimizer.ask(40):
        for trial in trials:
            x = trial.point
            series = decay(x | {"height": x["a"] * x["b"]})
            optimizer.tell(trial.id, series)
    result = optimizer.result()
    assert result.best_point[on_bound] == pytest.approx(0.5, rel=1e-3)
    assert (result.fit["undetermined"], result.fit["at_bound"]) == (["a", "b"], [])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "simulator",
    [
        lambda x: (decay(x) + 273.15).round(2) - 273.15,
        lambda x: decay({name: round(value, 3) for name, value in x.items()}),
    ],
)
def test_errors_survive_rounding_that_the_outputs_do_not_show(simulator, seed):
    result = fit(simulator, max_evaluations=120, seed=seed)
    assert errors_of(result.fit) == pytest.approx(textbook_errors(result.best_point), rel=0.1)


@pytest.mark.as_shipped
def test_under_noise_the_steps_are_shortened_for_a_narrow_peak():
    lines, rng = np.linspace(650, 662, 40), np.random.default_rng(0)

    def peak(x):
        return x[0] * np.exp(-np.square((lines - x[1]) / x[2]))

    series = [
        {"name": "y", "observed": peak([3, 656, 1]) + rng.normal(0, SIGMA, 40), "sigma": SIGMA}
    ]
    result = pso.minimize(
        lambda x: peak(x) + rng.normal(0, 0.002, 40),
        [(0, 10), (600, 700), (0.2, 5)],
        fit=series,
        noisy=True,
        initial_points=[[2, 656.5, 1.5]],
        max_evaluations=300,
        seed=0,
    )
    x = result.best_point
    columns = np.column_stack([(peak(x + h) - peak(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    assert errors_of(result.fit) == pytest.approx(np.sqrt(covariance(columns).diagonal()), rel=0.1)


def test_a_simulator_that_is_too_coarse_is_blamed_and_not_the_data():
    result = fit(lambda x: decay(x).round(), max_evaluations=120)
    assert (None in errors_of(result.fit), result.fit["undetermined"]) == (True, [])
    assert "read and print more digits" in result.warnings[0]


def test_a_variable_with_no_effect_is_undetermined():
    result = fit(variables=[*VARIABLES, {"name": "idle", "min": 1, "max": 2}], max_evaluations=100)
    assert result.fit["undetermined"] == ["idle"]
    assert errors_of(result.fit)[:3] == pytest.approx(textbook_errors(result.best_point), rel=0.01)


@pytest.mark.parametrize("sigma", [SIGMA, None])
@pytest.mark.parametrize("count", [1, 2])
def test_fewer_observations_than_variables_determine_none(count, sigma):
    series = [{"name": "level", "observed": OBSERVED[1 : 1 + count], "sigma": sigma}]
    result = fit(lambda x: decay(x)[1 : 1 + count], fit=series)
    assert result.best_value < 1e-10
    assert errors_of(result.fit) == [None] * 3
    assert {*result.fit["undetermined"], *result.fit["at_bound"]} == {"height", "rate", "floor"}


def test_as_many_observations_as_variables_need_sigma():
    result = fit(lambda x: decay(x)[::8], fit=[{"name": "level", "observed": OBSERVED[::8]}])
    assert (errors_of(result.fit), result.fit["undetermined"]) == ([None] * 3, [])
    assert result.warnings[0].endswith("Give `sigma`.")


@pytest.mark.parametrize(
    "limit",
    [
        {"variables": [HEIGHT, RATE, FLOOR | {"max": 0.1}]},
        {"variables": [HEIGHT, RATE, FLOOR | {"max": 0.1}], "variant": "cma_es"},
        {"linear_constraints": [{"coefficients": {"floor": 1}, "max": 0.1}]},
        {"constraints": [{"name": "floor", "max": 0.1}]},
    ],
)
def test_a_variable_that_a_limit_holds_has_no_error_and_counts_as_fixed(limit):
    budget = 900 if "variant" in limit else 80
    result = fit(
        lambda x: {"level": decay(x), "floor": x["floor"]}, **limit, max_evaluations=budget
    )
    assert result.fit["at_bound"] == ["floor"]
    expected = np.sqrt(covariance(jacobian(result.best_point)[:, :2]).diagonal())
    assert errors_of(result.fit) == [*(pytest.approx(x, rel=0.01) for x in expected), None]


def test_two_active_linear_constraints_leave_one_variable_its_error():
    rows = [{"height": 0.3, "floor": 0.7}, {"height": 0.9, "floor": 0.1}]
    limits = [{"coefficients": x, "max": y} for x, y in zip(rows, [0.74, 2.08], strict=True)]
    result = fit(linear_constraints=limits, max_evaluations=80)
    expected = SIGMA / np.linalg.norm(jacobian(result.best_point)[:, 1])
    assert errors_of(result.fit) == [None, pytest.approx(expected, rel=0.01), None]


def test_errors_follow_a_linear_equality():
    total = {"coefficients": {"height": 1, "floor": 1}, "min": 2.8, "max": 2.8}
    result = fit(linear_constraints=[total], max_evaluations=80)
    along = np.array([[1, 0], [0, 1], [-1, 0]])
    expected = np.sqrt(
        (along @ covariance(jacobian(result.best_point) @ along) @ along.T).diagonal()
    )
    assert errors_of(result.fit) == pytest.approx(expected, rel=0.01)
    assert result.fit["correlation"][0][2] == pytest.approx(-1)


def test_discrete_fixed_and_inactive_variables_have_no_error():
    others = [
        {"name": "shape", "choices": ["decay", "line"]},
        {"name": "slope", "min": 0, "max": 1, "when": {"shape": "line"}},
        {"name": "fixed", "min": 1, "max": 1},
    ]
    result = fit(
        lambda x: decay(x) + (x["slope"] * TIMES + 5 if "slope" in x else 0),
        variables=[*others, *VARIABLES],
        max_evaluations=150,
    )
    assert errors_of(result.fit)[:3] == [None] * 3
    assert errors_of(result.fit)[3:] == pytest.approx(textbook_errors(result.best_point), rel=0.01)
    assert result.warnings == [
        "There is no standard error for 'shape', since a discrete variable has none."
    ]


def test_the_seam_of_a_periodic_variable_is_no_bound():
    phase = {"name": "phase", "min": 0, "max": 2 * np.pi, "periodic": True}
    series = [{"name": "wave", "observed": np.sin(TIMES), "sigma": SIGMA}]
    result = fit(lambda x: np.sin(TIMES + x["phase"]), variables=[phase], fit=series)
    assert errors_of(result.fit) == [pytest.approx(SIGMA / np.linalg.norm(np.cos(TIMES)), 1e-3)]


def test_too_small_a_budget_gives_no_errors_and_says_so():
    result = fit(max_evaluations=6)
    assert (errors_of(result.fit), result.fit["undetermined"]) == ([None] * 3, [])
    assert result.warnings[0].endswith("Allow more evaluations.")


@pytest.mark.parametrize("parallel", [None, 1])
@pytest.mark.parametrize("variant", ["auto", "ldiw"])
@pytest.mark.parametrize("rule", [{"target": 40}, {"stall_evaluations": 10}, {"max_iterations": 9}])
@pytest.mark.as_shipped
def test_a_run_that_ends_early_first_measures_its_errors(rule, variant, parallel):
    result = fit(variant=variant, parallel=parallel, max_evaluations=9000, **rule)
    assert result.stop_reason in rule
    assert any(errors_of(result.fit))


def test_a_fit_that_has_not_converged_or_contradicts_its_sigma_is_flagged():
    assert "has not converged" in fit(variant="random", max_evaluations=100).warnings[-1]
    (warning,) = fit(fit=[FIT[0] | {"sigma": SIGMA / 10}]).warnings
    assert "sigma is too small" in warning


def test_errors_follow_the_correction_of_a_row_that_they_rest_on():
    optimizer = pso.Optimizer(variables=VARIABLES, fit=FIT, max_evaluations=60, seed=0)
    points = {}
    while trials := optimizer.ask():
        points |= dict(trials)
        optimizer.tell(trials[0].id, decay(trials[0].point))
    before = optimizer.result()
    row = next(row for row in before.trace if row["phase"] == "standard_errors")
    used = row["evaluations"] - 3
    optimizer.correct(used, decay(points[used]) + 1)
    assert errors_of(optimizer.result().fit) == [None] * 3
    optimizer.correct(used, decay(points[used]))
    assert optimizer.result().fit == before.fit
    optimizer.exclude(used)
    assert errors_of(optimizer.result().fit) == pytest.approx(errors_of(before.fit), rel=0.01)
