"""The forms of CMA-ES that only `auto` uses, each run on its own."""

import numpy as np
import pytest

from pso.algorithms.cmaes.cmaes import CmaRun
from pso.algorithms.cmaes.distribution import DiagonalGaussian, Gaussian
from pso.algorithms.cmaes.quadratic_model import Quadratic, Surrogate
from pso.algorithms.cmaes.surrogate_assisted import SurrogateCmaRun
from pso.benchmarks.functions import sphere
from tests.support.strategy_runner import AXES, in_cube, valley


def test_a_quadratic_is_recovered_from_its_points():
    points = np.random.default_rng(0).standard_normal((60, 6))
    model = Quadratic.fit(points, sphere((points - 1) @ AXES * np.arange(1, 7)), np.eye(6))
    assert model.minimizer() == pytest.approx(np.ones(6), abs=1e-5)
    assert Quadratic.fit(points, np.random.default_rng(1).random(60) ** 9, np.eye(6)) is None


def test_a_surrogate_saves_most_of_cma_es_evaluations_on_a_quadratic():
    def cost(surrogate):
        runner = in_cube(valley, [-3] * 6)
        start = runner.point, Gaussian.isotropic(6, 0.2), 9, runner.context
        runner.run(SurrogateCmaRun.begin(*start, surrogate=surrogate), budget=9000)
        assert runner.value == pytest.approx(100, abs=1e-8)
        return runner.spent

    assert cost(Surrogate.empty(6)) < cost(None) / 2


def test_a_diagonal_covariance_learns_the_scales_of_many_variables():
    runner = in_cube(lambda x: 1 + sphere((x - 1) * np.logspace(0, 3, 40)), [-3] * 40)
    runner.run(
        CmaRun.begin(runner.point, DiagonalGaussian.isotropic(40, 0.2), 15, runner.context), 15_000
    )
    assert runner.value < 1 + 1e-10
