"""The local searches and the tests that choose among them, each run on its own."""

import numpy as np
import pytest

from pso.algorithms.local.coordinate_search import CoordinateSearch
from pso.algorithms.local.line_search import NO_VERTEX, vertex_through
from pso.algorithms.local.neighbour_search import NeighbourSearch
from pso.algorithms.local.noise import FIRST_LENGTH, Noise, NoiseTest
from pso.algorithms.local.qp import nearest
from pso.algorithms.local.quasi_newton import QuasiNewton
from pso.algorithms.local.separability import SeparabilityTest
from pso.algorithms.local.separation import separating_planes
from pso.benchmarks.functions import rastrigin, rosenbrock, sphere
from tests.support.spaces import integers
from tests.support.strategy_runner import StrategyRunner, in_cube, valley

NOISE = np.random.default_rng(0)


def run_noise_test(runner):
    (outputs,) = runner.plan.structure.objective_and_constraints(runner.best.scores)
    return runner.run(
        NoiseTest.at(runner.best.points[0], outputs, runner.context, FIRST_LENGTH), 17
    )


def run_quasi_newton(runner, budget):
    noise, reals = Noise.measured_by(run_noise_test(runner)), runner.plan.structure.reals
    return runner.run(QuasiNewton.at(runner.best, reals, noise, 1, runner.context), budget)


def printed(values, digits):
    return [float(f"{value:.{digits}g}") for value in values]


@pytest.mark.parametrize(
    ("f", "surface"),
    [
        (rosenbrock, "smooth"),
        (lambda x: sphere(x - [2, -1.1, 0.3]), "smooth"),
        (lambda x: 1e300 * rosenbrock(x), "smooth"),
        (lambda x: printed(rosenbrock(x), 13), "smooth"),
        (lambda x: printed(rosenbrock(x), 8), "smooth"),
        (lambda x: printed(rosenbrock(x), 6), "smooth"),
        (lambda x: 0 * sphere(x), "flat"),
        (lambda x: rosenbrock(x) + NOISE.normal(0, 1000, len(x)), "rough"),
        (lambda x: np.where(x[:, 0] == 2, 1, np.nan), "invalid"),
    ],
)
def test_the_noise_test_classifies_the_surface(f, surface):
    test = run_noise_test(in_cube(f, [2, -1.1, 0.3]))
    assert (test.surface, test.is_random) == (surface, surface == "rough")


@pytest.mark.parametrize("digits", [5, 7, 10, 13])
def test_the_noise_test_measures_the_rounding_error(digits):
    tests = [
        run_noise_test(in_cube(lambda x: printed(rosenbrock(x), digits), [2, -1.1, 0.3], seed=seed))
        for seed in range(20)
    ]
    deviation = 10.0 ** (4 - digits) / np.sqrt(12)  # the values have four digits before the point
    assert 0.5 < np.median([test.noise[0] for test in tests]) / deviation < 2
    assert not any(test.is_random for test in tests)


@pytest.mark.parametrize(
    ("f", "separable"),
    [(rastrigin, True), (lambda x: printed(rastrigin(x), 6), True), (rosenbrock, False)],
)
def test_swapping_variables_shows_whether_a_function_is_separable(f, separable):
    runner = in_cube(f, [2, -1.1, 0.3, 4])
    assert (
        runner.run(SeparabilityTest.at(runner.best, runner.context), budget=5).separable
        == separable
    )


def test_quasi_newton_reaches_the_minimum_of_a_very_narrow_valley():
    runner = in_cube(valley, [-3] * 6)
    assert run_quasi_newton(runner, budget=800).converged
    assert runner.value == pytest.approx(100, abs=1e-9)


@pytest.mark.parametrize("count", [4, 250])
def test_quasi_newton_ends_exactly_on_the_active_bounds(count):
    goal = np.linspace(-9, 9, count)
    runner = in_cube(lambda x: sphere(x - goal) + sphere(np.diff(x - goal)) / 100, [0] * count)
    run_quasi_newton(runner, budget=20 * count)
    assert (runner.point[0], runner.point[-1]) == (-5, 5)
    assert runner.point == pytest.approx(goal.clip(-5, 5), abs=0.1)


@pytest.mark.parametrize(("count", "relation"), [(5, "<="), (5, "=="), (250, "<=")])
def test_quasi_newton_ends_feasible_on_a_curved_constraint(count, relation):
    def f(x):
        return np.column_stack([x.sum(axis=1), sphere(x) - 1])

    start = np.linspace(-1, 2, count)
    runner = in_cube(f, start, radius=2, constraints=[relation], equality_tolerance=1e-10)
    run_quasi_newton(runner, budget=50 * count)
    assert runner.best.scores.violation == 0
    assert runner.value == pytest.approx(-np.sqrt(count), rel=1e-8)


def test_quasi_newton_reverses_a_finite_difference_that_is_invalid():
    runner = in_cube(lambda x: np.where(x[:, 0] > 2, np.nan, sphere(x - 1)), [2, 3])
    run_quasi_newton(runner, budget=80)
    assert runner.value < 1e-12


def test_quasi_newton_leaves_discrete_variables_unchanged():
    variables = [*integers("n", 0, 9), {"name": "rate", "min": 1e-6, "max": 1, "scale": "log"}]
    runner = StrategyRunner(
        lambda x: (x[:, 0] * x[:, 1] - 0.01) ** 2, [5, 0.5], variables=variables
    )
    run_quasi_newton(runner, budget=200)
    assert runner.point.tolist() == [5, pytest.approx(0.002)]


def test_the_qp_gives_the_nearest_point_and_its_multipliers():
    rows, excess = np.array([[2.0, 0], [0, 1]]), np.array([-2.0, -9])
    step, multipliers = nearest(np.array([4.0, 3]), rows, excess, elastic=False)
    assert (step, multipliers) == (pytest.approx([1, 3]), pytest.approx([1.5, 0]))


def test_constraints_that_contradict_each_other_are_met_as_far_as_they_can_be():
    at_least_3_at_most_1 = np.array([[-1.0], [1]]), np.array([3.0, -1])
    assert nearest(np.zeros(1), *at_least_3_at_most_1, elastic=False) is None
    assert nearest(np.zeros(1), *at_least_3_at_most_1, elastic=True).step == pytest.approx([1])


def test_coordinate_search_finds_each_global_minimum_and_repeats_no_grid_value():
    variables = [*integers("n", -5, 5), *({"name": name, "min": -5, "max": 5} for name in "xy")]
    runner = StrategyRunner(
        lambda x: rastrigin(x - [2, 1.234, -3.21]), [-4, -4, 4], variables=variables
    )
    runner.run(CoordinateSearch.at(runner.best, np.array([0]), 100, 1, runner.context), budget=10)
    runner.run(
        CoordinateSearch.at(runner.best, np.array([1, 2]), 100, 1, runner.context), budget=230
    )
    assert runner.point == pytest.approx([2, 1.234, -3.21], abs=1e-3)


def test_a_parabola_has_a_vertex_only_if_it_is_convex_through_three_distinct_points():
    assert vertex_through(np.array([0, 1, 4]), np.array([5, 2, 5])) == (2, 1)
    for t, values in (([0, 1, 1], [5, 2, 5]), ([0, 1, 4], [5, 9, 5]), ([0, 1, 4], [5, 2, np.inf])):
        assert vertex_through(np.array(t), np.array(values)) is NO_VERTEX


def test_the_neighbour_search_ends_where_no_single_change_improves():
    variables = [*integers("ab", 0, 9), {"name": "kind", "choices": list("uvwxyz")}]
    runner = StrategyRunner(
        lambda x: sphere(x[:, :2] - [7, 2]) + (x[:, 2] != 4), [3, 3, 0], variables=variables
    )
    runner.run(NeighbourSearch.at(runner.best, 1, runner.context), budget=50)
    assert runner.point.tolist() == [7, 2, 4]


@pytest.mark.parametrize("normals", [[[1, 1]], [[1, 0], [0, 1]]], ids=["edge", "corner"])
def test_planes_exclude_the_invalid_points_and_keep_most_of_the_valid_ones(normals):
    points = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    is_valid = (points @ np.transpose(normals) < 0.3).all(axis=1)
    rows, slack = separating_planes(np.vstack([[0, 0], points[is_valid]]), points[~is_valid])
    is_kept = (points @ rows.T <= slack).all(axis=1)
    assert not is_kept[~is_valid].any()
    assert is_kept[is_valid].mean() > 0.8
