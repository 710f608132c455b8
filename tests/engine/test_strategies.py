"""The strategies that `auto` chains, each by itself."""

import numpy as np
import pytest

from pso.benchmarks.functions import rastrigin, rosenbrock, sphere
from pso.local import parabola
from pso.local.newton import Newton
from pso.local.probe import EPSILON, Probe
from pso.local.scan import Scan
from pso.local.separability import Separability
from pso.local.simplex import Simplex
from pso.local.subproblem import nearest
from pso.strategies.descent import Descent
from pso.strategies.flock import Flock
from pso.strategies.gaussian import Diagonal, Gaussian
from pso.strategies.guided import Guided
from pso.strategies.quadratic import Quadratic
from pso.strategies.surrogate import Surrogate
from tests.support.alone import Alone
from tests.support.spaces import integers

AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]


def valley(x):
    """Rotated, of condition 10¹⁰, and with a floor that leaves few digits for slopes."""
    return 100 + sphere((x - 1) @ AXES * np.logspace(0, 5, 6))


def in_cube(f, start, reach=5, **problem):
    return Alone(f, start, bounds=[(-reach, reach)] * len(start), **problem)


def descend(alone, most):
    return alone.run(Newton.at(alone.best, EPSILON, 1, alone.context), most)


def printed(values, digits):
    return [float(f"{value:.{digits}g}") for value in values]


@pytest.mark.parametrize(
    ("f", "surface"),
    [
        (rosenbrock, "smooth"),
        (lambda x: sphere(x - [2, -1.1, 0.3]), "smooth"),
        (lambda x: 1e300 * rosenbrock(x), "smooth"),
        (lambda x: printed(rosenbrock(x), 13), "smooth"),
        (lambda x: printed(rosenbrock(x), 8), "rounded"),
        (lambda x: printed(rosenbrock(x), 4), "flat"),
        (lambda x: 0 * sphere(x), "flat"),
        (lambda x: rosenbrock(x) + np.random.default_rng(len(x)).normal(0, 1, len(x)), "noisy"),
        (lambda x: np.where(x[:, 0] == 2, 1, np.nan), "invalid"),
    ],
)
def test_a_probe_tells_what_kind_of_values_it_gets(f, surface):
    alone = in_cube(f, [2, -1.1, 0.3])
    assert alone.run(Probe.at(alone.best, alone.context), most=3).surface == surface


@pytest.mark.parametrize(
    ("f", "found"),
    [(rastrigin, True), (lambda x: printed(rastrigin(x), 6), True), (rosenbrock, False)],
)
def test_swapping_variables_shows_whether_a_function_is_a_sum_of_them(f, found):
    alone = in_cube(f, [2, -1.1, 0.3, 4])
    assert alone.run(Separability.at(alone.best, alone.context), most=5).found == found


def test_newton_reaches_the_floor_of_a_very_narrow_valley():
    alone = in_cube(valley, [-3] * 6)
    assert descend(alone, most=800).converged
    assert alone.value == pytest.approx(100, abs=1e-9)


@pytest.mark.parametrize("count", [4, 250])
def test_newton_ends_exactly_on_the_walls_that_bind(count):
    goal = np.linspace(-9, 9, count)
    alone = in_cube(lambda x: sphere(x - goal) + sphere(np.diff(x - goal)) / 100, [0] * count)
    descend(alone, most=20 * count)
    assert (alone.point[0], alone.point[-1]) == (-5, 5)
    assert alone.point == pytest.approx(goal.clip(-5, 5), abs=0.1)


@pytest.mark.parametrize(("count", "relation"), [(5, "<="), (5, "=="), (250, "<=")])
def test_newton_ends_feasible_on_a_curved_constraint(count, relation):
    def f(x):
        return np.column_stack([x.sum(axis=1), sphere(x) - 1])

    start = np.linspace(-1, 2, count)
    alone = in_cube(f, start, reach=2, constraints=[relation], equality_tolerance=1e-10)
    descend(alone, most=50 * count)
    assert alone.best.scores.violation == 0
    assert alone.value == pytest.approx(-np.sqrt(count), rel=1e-8)


def test_newton_probes_the_other_side_of_an_invalid_edge():
    alone = in_cube(lambda x: np.where(x[:, 0] > 2, np.nan, sphere(x - 1)), [2, 3])
    descend(alone, most=80)
    assert alone.value < 1e-12


def test_newton_leaves_stepped_variables_alone():
    variables = [*integers("n", 0, 9), {"name": "rate", "min": 1e-6, "max": 1, "scale": "log"}]
    alone = Alone(lambda x: (x[:, 0] * x[:, 1] - 0.01) ** 2, [5, 0.5], variables=variables)
    descend(alone, most=200)
    assert alone.point.tolist() == [5, pytest.approx(0.002)]


def test_the_subproblem_gives_the_nearest_point_and_its_multipliers():
    rows, excess = np.array([[2.0, 0], [0, 1]]), np.array([-2.0, -9])
    step, multipliers = nearest(np.array([4.0, 3]), rows, excess, elastic=False)
    assert (step, multipliers) == (pytest.approx([1, 3]), pytest.approx([1.5, 0]))


def test_constraints_that_contradict_each_other_are_met_as_far_as_they_can_be():
    at_least_3_at_most_1 = np.array([[-1.0], [1]]), np.array([3.0, -1])
    assert nearest(np.zeros(1), *at_least_3_at_most_1, elastic=False) is None
    assert nearest(np.zeros(1), *at_least_3_at_most_1, elastic=True).step == pytest.approx([1])


def test_a_scan_finds_each_variables_best_dip_and_tries_no_step_twice():
    variables = [*integers("n", -5, 5), *({"name": name, "min": -5, "max": 5} for name in "xy")]
    alone = Alone(lambda x: rastrigin(x - [2, 1.234, -3.21]), [-4, -4, 4], variables=variables)
    alone.run(Scan.at(alone.best, np.array([0]), 100, 1, alone.context), most=10)
    alone.run(Scan.at(alone.best, np.array([1, 2]), 100, 1, alone.context), most=230)
    assert alone.point == pytest.approx([2, 1.234, -3.21], abs=1e-3)


def test_a_parabola_has_a_vertex_only_if_three_distinct_points_bend_upwards():
    assert parabola.through(np.array([0, 1, 4]), np.array([5, 2, 5])) == (2, 1)
    for t, values in (([0, 1, 1], [5, 2, 5]), ([0, 1, 4], [5, 9, 5]), ([0, 1, 4], [5, 2, np.inf])):
        assert parabola.through(np.array(t), np.array(values)) is parabola.NONE


def test_the_simplex_takes_the_same_path_whether_or_not_it_evaluates_ahead():
    ends = []
    for eager in (False, True):
        alone = in_cube(lambda x: printed(1 + rosenbrock(x), 8), [-1.2, 1])
        ends.append(alone.run(Simplex.at(alone.best, 0.1, alone.context, eager=eager), 800))
        assert alone.value < 1 + 1e-6
    assert ends[0].vertices.tolist() == ends[1].vertices.tolist()


def test_a_quadratic_is_recovered_from_its_points():
    points = np.random.default_rng(0).standard_normal((60, 6))
    model = Quadratic.fit(points, sphere((points - 1) @ AXES * np.arange(1, 7)), np.eye(6))
    assert model.lowest() == pytest.approx(np.ones(6), abs=1e-5)
    assert Quadratic.fit(points, np.random.default_rng(1).random(60) ** 9, np.eye(6)) is None


def test_a_model_saves_most_of_cma_es_evaluations_on_a_quadratic():
    def cost(surrogate):
        alone = in_cube(valley, [-3] * 6)
        start = alone.point, Gaussian.round(6, 0.2), 9, alone.context
        alone.run(Guided.begin(*start, surrogate=surrogate), most=9000)
        assert alone.value == pytest.approx(100, abs=1e-8)
        return alone.spent

    assert cost(Surrogate.blank(6)) < cost(None) / 2


def test_a_diagonal_covariance_learns_the_scales_of_many_variables():
    alone = in_cube(lambda x: 1 + sphere((x - 1) * np.logspace(0, 3, 40)), [-3] * 40)
    alone.run(Descent.begin(alone.point, Diagonal.round(40, 0.2), 15, alone.context), 15_000)
    assert alone.value < 1 + 1e-10


def test_a_swarm_ends_once_it_stands_still():
    alone = Alone(lambda x: sphere(x - 7), [0] * 3, variables=integers("abc", -20, 20))
    alone.run(Flock.scattered(20, alone.context), most=2000)
    assert alone.value == 0
