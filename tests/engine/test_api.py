from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pso
from pso.algorithms.swarm.boundary import BOUNDARIES
from pso.run.loop import Run

BOX = [(-5, 5)] * 2


def sphere(x):
    return (x * x).sum(axis=-1)


def test_a_function_a_vectorized_one_and_the_benchmark_agree():
    options = {"bounds": BOX, "max_evaluations": 500, "seed": 3}
    expected = pso.minimize("sphere", **options).trace
    assert pso.minimize(sphere, **options).trace == expected
    assert pso.minimize(sphere, vectorized=True, **options).trace == expected


def test_the_best_point_can_be_handed_back_to_the_function():
    result = pso.minimize(sphere, BOX)
    assert sphere(result.best_point) == result.best_value


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    result = pso.minimize(sphere, BOX)
    assert pso.minimize(sphere, BOX, seed=result.seed).trace == result.trace


def test_numpy_arguments_are_accepted():
    result = pso.minimize(sphere, np.array(BOX), seed=np.int64(3), max_evaluations=np.float64(99))
    assert result.trace == pso.minimize(sphere, BOX, seed=3, max_evaluations=99).trace


def test_maximizing_reports_values_in_the_users_sign():
    options = {"objectives": ["maximize"], "variant": "ldiw", "seed": 0}
    result = pso.minimize(lambda x: 7 - sphere(x), BOX, **options)
    assert 6.9 < result.best_value <= 7
    assert result.trace[-1]["mean_value"] < result.trace[-1]["best_value"] == result.best_value


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_write_to_its_argument(vectorized):
    def careless(x):
        value = sphere(x)
        x[...] = 99
        return value

    result = pso.minimize(careless, BOX, seed=0, vectorized=vectorized)
    assert result.trace == pso.minimize(sphere, BOX, seed=0).trace


def test_the_functions_exceptions_propagate():
    with pytest.raises(ZeroDivisionError):
        pso.minimize(lambda x: 1 / 0, BOX)


def test_a_wrong_return_value_is_explained():
    with pytest.raises(TypeError, match="must return 6 numbers"):
        pso.minimize(np.sum, BOX, vectorized=True)
    with pytest.raises(TypeError, match="must return a number"):
        pso.minimize(lambda x: x, BOX)
    with pytest.raises(TypeError, match=r"must return a number; got an array of shape \(9,\)"):
        pso.minimize(lambda x: (np.zeros(9), [0]), BOX, constraints=["<="])


def in_objects(*items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def assert_same_run(f, with_nan, **options):
    options |= {"variant": "random", "max_evaluations": 80, "seed": 0}
    result, expected = (pso.minimize(each, BOX, **options) for each in (f, with_nan))
    assert (result.trace, result.front) == (expected.trace, expected.front)


ONE_CONSTRAINT, TWO_CONSTRAINTS = {"constraints": ["<="]}, {"constraints": ["<="] * 2}
TWO_OBJECTIVES = {"objectives": ["minimize"] * 2}
HIDDEN = np.ma.array(-1.0, mask=True)
HALF_HIDDEN = np.ma.array([-1, -1], mask=[False, True])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("valid", "masked", "options"),
    [
        (1.0, np.ma.masked, {}),
        (np.ma.array(1.0), HIDDEN, {}),
        (1.0, [np.ma.masked], {}),
        ((1, 1), np.ma.masked, TWO_OBJECTIVES),
        ((1, 1), (-1, np.ma.masked), TWO_OBJECTIVES),
        ((1, 1), in_objects(-1, HIDDEN), TWO_OBJECTIVES),
        (np.ma.array([1, 1]), HALF_HIDDEN, TWO_OBJECTIVES),
        ((1, 0), HIDDEN, ONE_CONSTRAINT),
        ((1, 0), (np.ma.masked, 0), ONE_CONSTRAINT),
        ((1, [0, 0]), (-1, np.ma.masked), TWO_CONSTRAINTS),
        ((1, [0, 0]), (-1, [0, np.ma.masked]), TWO_CONSTRAINTS),
        ((1, [0, 0]), (-1, HALF_HIDDEN), TWO_CONSTRAINTS),
    ],
)
def test_a_masked_value_makes_its_point_invalid(valid, masked, options):
    def returning(invalid):
        return lambda x: valid if x[0] > 0 else invalid

    assert_same_run(returning(masked), returning(None), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("container", [np.ma.array, list, lambda rows: in_objects(*rows)])
@pytest.mark.parametrize(
    ("outputs", "options"),
    [
        (lambda x, table: table[:, 0], {}),
        (lambda x, table: table, TWO_OBJECTIVES),
        (lambda x, table: (x[:, 0], table), TWO_CONSTRAINTS),
    ],
)
def test_only_the_masked_rows_of_a_vectorized_function_are_invalid(outputs, options, container):
    def f(x):
        returned = outputs(x, np.ma.masked_less(x, -2))
        is_pair = isinstance(returned, tuple)
        return tuple(map(container, returned)) if is_pair else container(returned)

    def with_nan(x):
        return outputs(x, np.where(x < -2, np.nan, x))

    assert_same_run(f, with_nan, vectorized=True, **options)


def test_a_mistyped_keyword_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'max_evaluations'"):
        pso.minimize("sphere", max_evaluation=5)
    with pytest.raises(ValueError, match="Pass it as parameters="):
        pso.minimize(sphere, BOX, swarm_size=5)


def test_a_variable_with_equal_bounds_is_fixed():
    result = pso.minimize("sphere", [(-5, 5), (2, 2)], seed=0)
    assert result.best_point[1] == 2
    assert result.best_value == pytest.approx(4, abs=1e-6)


def test_a_problem_with_every_variable_fixed_takes_one_evaluation():
    result = pso.minimize(sphere, [(3, 3), (4, 4)])
    assert (result.best_value, result.evaluations, result.stop_reason) == (25, 1, "exhausted")


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_diverging_swarm_still_proposes_finite_points_inside_the_box(boundary):
    def f(points):
        assert ((points >= 0) & (points <= 10)).all()
        return sphere(points)

    wild = {"inertia": 2, "velocity_limit": 0, "boundary": boundary}
    options = {"variant": "ldiw", "parameters": wild, "max_iterations": 2000, "seed": 0}
    assert pso.minimize(f, [(0, 10)] * 2, vectorized=True, **options).iterations == 2000


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"executor": ThreadPoolExecutor(1)}])
def test_only_the_engine_is_limited_to_one_blas_thread(monkeypatch, options):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def f(x):
        in_f.update(threads())
        return (x**2).sum(axis=-1)

    in_f, in_engine, tell = set(), set(), Run.tell
    monkeypatch.setattr(Run, "tell", lambda *given: in_engine.update(threads()) or tell(*given))
    pso.minimize(sum, [[0, 1]], max_evaluations=1)  # so that scipy's BLAS is loaded
    with threadpool_limits(2):
        pso.minimize(f, [[-1, 1]] * 2, max_evaluations=8, **options)
        assert (in_f, in_engine, threads()) == ({2}, {1}, {2})
