"""Tests of the `cma_es` variant, and of the transform that keeps its samples in the box."""

from math import exp, log, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pso
from benchmarks import cma_peer
from pso.algorithms.box_transform import fold, unfold
from pso.algorithms.cmaes.distribution import Gaussian, rates
from pso.problem.space import Box
from tests.support.verdicts import assert_median


def solve(f, bounds, **options):
    return pso.minimize(f, bounds, variant="cma_es", vectorized=True, **{"seed": 0} | options)


def populations(result):
    return np.diff([row["evaluations"] for row in result.trace[:-1]], prepend=0).tolist()


@pytest.mark.parametrize("f", cma_peer.FUNCTIONS, ids=lambda f: f.__name__)
def test_it_needs_about_as_few_evaluations_as_the_cma_package(f):
    ours = np.median([cma_peer.ours(f, seed) for seed in range(7)])
    allowed = [cma_peer.MAX_RATIO * cma_peer.theirs(f, seed) for seed in range(4)]
    # The package is slow. If four of its seven runs are in range, so is the median.
    if not ours <= min(allowed) <= max(allowed) < cma_peer.BUDGET:
        allowed += [cma_peer.MAX_RATIO * cma_peer.theirs(f, seed) for seed in range(4, 7)]
    assert ours <= np.median(allowed) < cma_peer.BUDGET


def test_its_constants_are_those_of_the_cma_package():
    peer = cma_peer.cma.CMAEvolutionStrategy([0] * 10, 1, {"verbose": -9}).sp
    ours = rates(10, 10, active=True)
    assert ours.weights == pytest.approx(np.array(peer.weights))
    assert (ours.c_c, ours.c_1, ours.c_mu) == pytest.approx((peer.cc, peer.c1, peer.cmu))


def test_one_generation_moves_the_mean_the_step_size_and_the_covariance():
    # One variable and two samples: the parent, y = 0.5, has weight 1, so that μ_eff is 1.
    c_sigma, d_sigma, c_c, c_1, c_mu = 3 / 5, 1 + 3 / 5, 5 / 7, 2 / (2.3**2 + 1), 0.5 / 10
    w_worst = -(1 + 2 / 3)
    gaussian = Gaussian.isotropic(1, sigma=0.2)
    step = gaussian.adapt(np.array([[0.5], [-2.0]]), active=True)

    length = sqrt(c_sigma * (2 - c_sigma)) * 0.5 / (1 - 1 / 4 + 1 / 21)
    rank_one, rank_mu = c_c * (2 - c_c) * 0.5**2, 0.5**2 + w_worst
    assert step == pytest.approx([0.2 * 0.5])
    assert gaussian.sigma == pytest.approx(0.2 * exp(c_sigma / d_sigma * (length - 1)))
    assert gaussian.c.item() == pytest.approx(
        1 - c_1 - c_mu * (1 + w_worst) + c_1 * rank_one + c_mu * rank_mu
    )


@pytest.mark.parametrize("dimensions", [1, 5, 20])
def test_it_finds_an_optimum_in_a_corner(dimensions):
    gradient = (-1.0) ** np.arange(dimensions)
    result = solve(lambda x: x @ gradient, [(1, 2)] * dimensions, max_evaluations=500 * dimensions)
    assert result.best_point == pytest.approx(1.5 - gradient / 2, abs=1e-9)


def test_it_is_not_drawn_to_a_bound_by_the_mirror_image_of_a_basin():
    runs = (
        pso.minimize("rastrigin", dimensions=10, shift=0.3, variant="cma_es", seed=s)
        for s in range(5)
    )
    assert_median(5, (run.best_value for run in runs), lambda value: value < 4)


@pytest.mark.parametrize("width", [1e8, 1e15])
def test_widths_that_differ_vastly_cost_it_no_precision(width):
    box = [(-width, width), (0, 3), (0, 3), (0, 3)]
    result = solve(lambda x: ((x - 1) ** 2).sum(axis=1), box, max_evaluations=20_000)
    assert result.best_value < 1e-20


def test_each_restart_doubles_the_population():
    result = solve(lambda x: 1 + (x * x).sum(axis=1), [(-5, 5)] * 3, max_evaluations=12_000)
    first = 4 + int(3 * log(3))
    assert list(dict.fromkeys(populations(result)))[:3] == [first, 2 * first, 4 * first]


def test_on_a_plateau_the_population_stops_growing():
    result = solve(lambda x: np.zeros(len(x)), [(0, 1)], max_evaluations=500_000)
    assert populations(result)[-30:] == [8192] * 30


def test_a_longer_budget_only_continues_the_run():
    short, long = (
        pso.minimize("rastrigin", dimensions=2, variant="cma_es", max_evaluations=n, seed=0).trace
        for n in (3000, 9000)
    )
    assert short[:-1] == long[: len(short) - 1]


def test_folding_is_the_identity_inside_quadratic_near_a_bound_and_mirrored_beyond():
    points = np.array([[1e-300, 3, -9, -10, -11, -12, -25, 11, 47]]).T
    folded = [1e-300, 3, -9, -9.75, -10, -9.75, 3, 10, 3]
    assert fold(points, Box.of([-10, 10], 1)).ravel().tolist() == pytest.approx(folded, 1e-12, 0)


@given(low=st.floats(-1e6, 1e6), width=st.floats(1e-6, 1e6), x=st.floats(-1e15, 1e15))
def test_folding_leaves_no_point_outside(low, width, x):
    assert low <= fold(np.array([[x]]), Box.of([low, low + width], 1)).item() <= low + width


def test_unfolding_finds_the_point_that_folds_onto_a_position():
    box, positions = Box.of([-10, 10], 1), np.array([[-10, -9.9, -9, 0.5, 9.5, 10]]).T
    assert fold(unfold(positions, box), box) == pytest.approx(positions, rel=1e-15)
