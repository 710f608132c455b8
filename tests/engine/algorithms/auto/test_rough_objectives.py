"""`auto` on objectives as real programs compute them. Each limit holds over the seeds 0 to 9."""

from itertools import count

import numpy as np
import pytest

import pso
from pso.benchmarks.functions import rastrigin, rosenbrock, sphere
from tests.support.spaces import integers
from tests.support.verdicts import assert_at_least, assert_median

RUNS = 10
SEEDS = range(RUNS)


@pytest.fixture(
    autouse=True,
    params=["stages", pytest.param("as shipped", marks=[pytest.mark.as_shipped, pytest.mark.slow])],
)
def _with_and_without_the_whole_opening():
    """The stages must cope on their own too, since they have nearly all of a large budget."""


def results(objective, bounds, budget, **options):
    """`objective` takes a batch of points, and the run's own random generator."""
    return (
        pso.minimize(
            lambda x, rng=np.random.default_rng([seed, 1]): objective(x, rng),  # noqa: B008
            bounds,
            vectorized=True,
            max_evaluations=budget,
            seed=seed,
            **options,
        )
        for seed in SEEDS
    )


def best_values(f, bounds, budget, **options):
    runs = results(lambda x, rng: f(x), bounds, budget, **options)
    return (run.best_value for run in runs)


def printed(values, form):
    return np.array([float(format(value, form)) for value in values])


def test_a_valley_is_followed_from_six_digits():
    values = best_values(lambda x: printed(rosenbrock(x), ".6g"), [(-2, 2)] * 6, 320)
    assert_median(RUNS, values, lambda value: value < 0.01)


def test_a_valley_is_followed_in_float32():
    def f(x):
        x = x.astype(np.float32)
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)

    assert_at_least(7, best_values(f, [(-2, 2)] * 10, 1000), lambda value: value < 1e-3)


def test_one_invalid_evaluation_does_not_cost_the_gradients():
    def solve(seed):
        calls = count(1)
        return pso.minimize(
            lambda x: np.nan if next(calls) == 13 else rosenbrock(x[np.newaxis])[0],
            [(-2, 2)] * 6,
            max_evaluations=320,
            seed=seed,
        )

    assert_median(RUNS, (solve(seed).best_value for seed in SEEDS), lambda value: value < 0.01)


@pytest.mark.parametrize("failure", [np.nan, 1e50])
def test_random_failures_cost_little_more_than_themselves(failure):
    def f(x, rng):
        return np.where(rng.random(len(x)) < 0.04, failure, rosenbrock(x))

    values = (run.best_value for run in results(f, [(-2, 2)] * 6, 320))
    assert_median(RUNS, values, lambda value: value < 0.5)


@pytest.mark.parametrize("centre", [0, 1e7], ids=["around zero", "far from zero"])
def test_a_guess_sets_the_scale_in_a_far_too_wide_box(centre):
    bounds, guess = [(centre - 1e6, centre + 1e6)] * 4, [centre + 0.5] * 4
    values = best_values(lambda x: rosenbrock(x - centre), bounds, 800, initial_points=[guess])
    assert_median(RUNS, values, lambda value: value < 1e-6)


@pytest.mark.as_shipped
def test_ripples_do_not_hide_the_scale_of_a_separable_function():
    options = {"initial_points": [[2.5, -3.5, 1.5, 3]], "target": 1e-6}
    values = best_values(lambda x: rastrigin(x - 0.3), [(-5000, 5000)] * 4, 800, **options)
    assert_at_least(9, values, lambda value: value <= 1e-6)


def test_a_guess_in_a_narrow_well_on_a_plateau_is_refined():
    centre = np.array([3, -2, 1, 4])

    def f(x):
        return np.minimum(100 * sphere(x - centre) - 1, 0).round(4)

    values = best_values(f, [(-10, 10)] * 4, 200, initial_points=[centre + 0.03], target=-0.999)
    assert_median(RUNS, values, lambda value: value <= -0.999)


def test_weights_are_found_although_every_face_of_their_simplex_is_invalid():
    goal = np.arange(1, 13) ** 2 / 650

    def divergence(x):
        with np.errstate(divide="ignore"):
            return np.log(goal / x) @ goal

    total = {"coefficients": [1] * 12, "min": 1, "max": 1}
    values = best_values(divergence, [(0, 1)] * 12, 600, linear_constraints=[total])
    assert_at_least(8, values, lambda value: value < 1e-3)


@pytest.mark.parametrize(
    ("outside", "options"), [(1e50, {}), (np.nan, {"first_valid_within": 2000})]
)
def test_a_small_region_is_found_as_surely_as_by_random_search(outside, options):
    def f(x):
        return np.where((x > 0.75).all(axis=1), sphere(x - 0.8), outside)

    values = best_values(f, [(0, 1)] * 4, 2000, target=1e-6, **options)
    assert_at_least(9, values, lambda value: value < 1)


@pytest.mark.parametrize("beyond", [1e50, np.nan, 1000])
def test_the_search_follows_the_edge_of_a_cliff(beyond):
    def f(x):
        return np.where(x.sum(axis=1) > 2, beyond, sphere(x - 1))

    values = best_values(f, [(-5, 5)] * 5, 600, target=1.81)
    assert_median(RUNS, values, lambda value: value < 1.8 + 0.02)


def test_wide_integers_are_searched_like_reals():
    goal = 5003 * np.arange(1, 11)
    options = {"variables": integers("abcdefghij", 0, 65_000), "target": 999}
    values = best_values(lambda x: sphere(np.cumsum(x - goal, axis=1)), None, 300, **options)
    assert_median(RUNS, values, lambda value: value < 1000)


def test_many_booleans_do_as_well_as_flipping_one_at_a_time():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((300, 80)) + rng.standard_normal((300, 1))
    response = columns[:, ::8].sum(axis=1) + rng.standard_normal(300)

    def bic(chosen):
        used = columns[:, chosen > 0]
        residuals = response - used @ np.linalg.solve(used.T @ used, response @ used)
        return 300 * np.log(np.mean(residuals**2)) + np.log(300) * chosen.sum()

    def flipping(chosen):
        for variable in np.arange(399) % 80:
            chosen = min(chosen, chosen ^ (np.arange(80) == variable), key=bic)
        return bic(chosen)

    variables = [{"name": f"x{i}", "type": "boolean"} for i in range(80)]
    options = {"variables": variables, "deterministic": True}
    values = best_values(lambda x: [bic(row) for row in x], None, 400, **options)
    limit = np.median([flipping(rng.random(80) < 0.5) for _ in SEEDS]) + 1
    assert_median(RUNS, values, lambda value: value <= limit)


@pytest.mark.parametrize("budget", [100, 600])
def test_undeclared_noise_gets_a_warning_that_names_noisy(budget):
    def f(x, rng):
        return 1 + sphere(np.cumsum(x - 1, axis=1)) + rng.normal(0, 0.1, len(x))

    for run in results(f, [(-5, 5)] * 5, budget):
        assert any("`noisy`" in warning for warning in run.warnings)


@pytest.mark.parametrize("form", [".3g", ".6g", ".1f"])
def test_rounding_is_not_taken_for_noise(form):
    runs = results(lambda x, rng: printed(1 + rosenbrock(x), form), [(-5, 5)] * 3, 400)
    assert not any(run.warnings for run in runs)


def test_with_budget_left_a_rounded_function_is_searched_for_other_basins():
    def f(x):
        return printed(np.minimum(2 + sphere(x - 2), 1 + sphere(x + 3)), ".6g")

    values = best_values(f, [(-5, 5)] * 4, 2000, initial_points=[[2] * 4], target=1.001)
    assert_at_least(9, values, lambda value: value < 1.001)


def test_a_fit_whose_parameters_trade_off_along_a_curved_valley_is_finished():
    """The model is that of NIST's Bennett5. The data are generated, so the minimum is known."""
    t, truth = np.linspace(7.4, 12.3, 150), np.array([[-2500, 47, 0.93]])

    def model(b):
        return b[:, :1] * (b[:, 1:2] + t) ** (-1 / b[:, 2:])

    bounds, minimum = [(-5000, -500), (10, 100), (0.5, 1.5)], 5e-4
    target = minimum * (1 + 1e-6)
    values = best_values(
        lambda b: minimum + sphere(model(b) - model(truth)), bounds, 10_000, target=target
    )
    assert_at_least(8, values, lambda value: value <= target)
