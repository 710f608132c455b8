"""Tests of the `fast` extra's kernels against their numpy reference implementations."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pso
from pso.accel.kernels import KERNELS
from pso.accel.reductions import diversity, mean
from pso.algorithms.swarm.boundary import apply_boundary, reflect
from pso.algorithms.swarm.state import keep_lower
from pso.algorithms.swarm.swarm import move
from pso.algorithms.swarm.velocity import base_velocity
from pso.benchmarks import functions
from pso.benchmarks.catalogue import BENCHMARKS
from pso.problem.space import Box
from tests.support import jobs
from tests.support.engines import using

ONE_KERNEL = """
from pso.accel.kernels import _REAL, _kernel

@_kernel((_REAL,))
def twice(x):
    return 2 * x

assert twice(2.0) == 4
"""

seeds = st.integers(0, 2**32)
shapes = st.tuples(st.integers(1, 40), st.integers(1, 70))


def numbers(rng, shape):
    return rng.standard_normal(shape) * 10.0 ** rng.integers(-8, 8, shape)


def both(function, *arguments):
    """Return the bytes of the result and of the arguments afterwards, for numpy and for numba."""
    outcomes = []
    for version in (function.__wrapped__, KERNELS[function.__name__]):
        copies = [np.copy(each) if isinstance(each, np.ndarray) else each for each in arguments]
        outcomes.append([np.asarray(each).tobytes() for each in (version(*copies), *copies)])
    return outcomes


@given(seeds, shapes, st.booleans(), st.booleans())
def test_the_base_velocity_has_the_same_bits(seed, shape, one_leader, one_c2):
    rng = np.random.default_rng(seed)
    v, x, p, g = numbers(rng, (4, *shape))
    r = rng.integers(2**16, size=(2, shape[0], shape[1] + 3), dtype=np.uint16)
    c2 = 1.7 if one_c2 else rng.random((shape[0], 1))
    reference, compiled = both(base_velocity, 0.6, v, x, 2.05, p, c2, g[:1] if one_leader else g, r)
    assert reference == compiled


@given(seeds, shapes)
def test_only_a_strictly_lower_value_replaces_a_best(seed, shape):
    rng = np.random.default_rng(seed)
    (p, x), (bests, values) = numbers(rng, (2, *shape)), rng.integers(3, size=(2, shape[0])) * 1.0
    reference, compiled = both(keep_lower, p, bests, x, values)
    lower = values < bests
    expected = lower, np.where(lower[:, np.newaxis], x, p), np.minimum(bests, values), x, values
    assert reference == compiled == [each.tobytes() for each in expected]


def moving_swarm(seed, shape):
    rng = np.random.default_rng(seed)
    lower = numbers(rng, shape[1])
    box = Box(lower, np.nextafter(lower + np.abs(numbers(rng, shape[1])), np.inf))
    return box.sample(shape[0], rng), box.width * rng.standard_normal(shape), box


@given(seeds, shapes, st.booleans())
def test_the_move_has_the_same_bits(seed, shape, reflects):
    x, v, box = moving_swarm(seed, shape)
    reference, compiled = both(move, x, v, 0.5, box.lower, box.upper, reflects)
    assert reference == compiled


@given(seeds, shapes)
def test_the_reflection_in_move_equals_the_reflect_boundary(seed, shape):
    x, v, box = moving_swarm(seed, shape)
    plain_v = v.copy()
    plain = move(x, plain_v, 0.5, box.lower, box.upper, False)
    apply_boundary(plain, plain_v, box, reflect, None)
    assert (move(x, v, 0.5, box.lower, box.upper, True) == plain).all()
    assert (np.abs(v) == np.abs(plain_v)).all()


@given(seeds, st.tuples(st.integers(0, 300), st.integers(1, 20)))
def test_the_mean_and_the_diversity_have_the_same_bits(seed, shape):
    table = numbers(np.random.default_rng(seed), shape)
    for function, argument in (diversity, table), (mean, table[:, 0]):
        reference, compiled = both(function, argument)
        assert reference == compiled


@given(arrays(float, (3, 2, 2), elements=st.sampled_from([0.0, -0.0])), st.booleans())
def test_zeros_keep_the_same_signs(zeros, reflects):
    (x, v, values), box = zeros, Box.of([[-0.0, 1], [-1, -0.0]], 2)
    for call in (move, x, v, 0.5, box.lower, box.upper, reflects), (mean, values.ravel()):
        reference, compiled = both(*call)
        assert reference == compiled


def test_a_velocity_of_the_wrong_shape_is_refused_and_not_written_past():
    with pytest.raises(AssertionError, match="every coordinate"):
        KERNELS["move"](np.zeros((2, 4)), np.ones((1, 4)), 0.1, -np.ones(4), np.ones(4), True)


def test_a_damaged_cache_is_ignored(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "one.py").write_text(ONE_KERNEL)
    subprocess.run([sys.executable, "one.py"], cwd=tmp_path, check=True)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    subprocess.run([sys.executable, "one.py"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["sin", "cos"])
@given(angles=arrays(float, (2, 9), elements=st.floats(-1e7, 1e7) | st.floats(-10, 10)))
def test_sine_and_cosine_are_accurate_to_two_ulps(name, angles):
    exact = getattr(np, name)(angles)
    for version in (getattr(functions, name).__wrapped__, KERNELS[name]):
        assert np.abs(version(angles) - exact).max() <= 2 * np.spacing(1.0)


@pytest.mark.parametrize("function", [functions.sin, functions.cos, functions.rastrigin])
def test_a_huge_or_non_finite_angle_gives_what_numpy_gives(function):
    x = np.array([[1e22], [-1e150], [np.inf], [np.nan]])
    with np.errstate(all="ignore"), using("numpy"):
        np.testing.assert_allclose(KERNELS[function.__name__](x), function(x), rtol=1e-14)


@pytest.mark.parametrize("name", [n for n, b in BENCHMARKS.items() if b.objectives == 1])
def test_a_benchmark_agrees_to_twelve_digits_and_ignores_the_rest_of_its_batch(name):
    plan = jobs.plan({"problem": {"benchmark": name}})
    x = plan.problem.space.points(plan.problem.space.box.sample(37, np.random.default_rng(0)))
    values = {}
    for engine in ("numpy", "numba"):
        with using(engine):
            values[engine] = plan.benchmark(x)
            singly = np.concatenate([plan.benchmark(x[i : i + 1]) for i in range(len(x))])
            assert (singly == values[engine]).all()
    np.testing.assert_allclose(*values.values(), rtol=1e-12)


@pytest.mark.parametrize(("variant", "objectives"), jobs.ENTRIES)
def test_a_run_with_no_sine_or_cosine_has_the_same_bits_either_way(variant, objectives):
    problem = ("rosenbrock", {"dimensions": 5}) if objectives == 1 else ("zdt1", {})
    traces, budget = [], jobs.budget_for(variant, 1500)
    for engine in ("numpy", "numba"):
        with using(engine):
            found = pso.minimize(
                problem[0], **problem[1], variant=variant, max_evaluations=budget, seed=3
            )
        traces.append(found.packed_trace)
    assert traces[0] == traces[1]


def test_a_swarm_uses_every_kernel_that_it_can(monkeypatch):
    called = set()

    def watched(name, kernel):
        return lambda *arguments: (kernel(*arguments), called.add(name))[0]

    for name, kernel in KERNELS.items():
        monkeypatch.setitem(KERNELS, name, watched(name, kernel))
    with using("numba"):
        for benchmark in ("rastrigin", "ackley", "penalized_1"):
            pso.minimize(benchmark, variant="ldiw", max_iterations=2)
    assert called == KERNELS.keys()


def test_an_array_not_in_c_order_falls_back_to_numpy():
    table = np.arange(12.0).reshape(3, 4).T
    with using("numba"):
        assert diversity(table) == 1.25


@pytest.mark.parametrize(
    ("arguments", "disabled", "loaded"),
    [("sum, [(0, 1)]", "0", False), ("'sphere'", "0", True), ("'sphere'", "1", False)],
)
def test_kernels_are_loaded_where_they_save_time_unless_numba_is_disabled(
    arguments, disabled, loaded
):
    run = f"pso.minimize({arguments}, max_evaluations=99)"
    code = f"import sys, pso; {run}; assert ('pso.accel.kernels' in sys.modules) is {loaded}"
    environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
