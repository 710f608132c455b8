"""What the Bayesian search answers when the values are noisy."""

import numpy as np
import pytest

import pso
from benchmarks.quality.expensive.functions import chebyquad
from tests.support.verdicts import assert_median

SEEDS = range(10)


def test_under_relative_noise_the_answer_is_never_clearly_worse_than_the_initial_point():
    start = np.arange(1, 9) / 9

    def ratio(seed):
        rng = np.random.default_rng([seed, 1])
        options = {"initial_points": [start], "noisy": True, "max_evaluations": 100, "seed": seed}
        result = pso.minimize(
            lambda x: chebyquad(x)[0] * rng.normal(1, 0.1), [(-0.5, 1.7)] * 8, **options
        )
        return chebyquad(result.best_point)[0] / chebyquad(start)[0]

    ratios = list(map(ratio, SEEDS))
    assert max(ratios) < 1.1  # The noise is a tenth of the value.
    assert np.median(ratios) < 0.5


@pytest.mark.parametrize("evaluations", [60, 200])
def test_a_given_point_that_no_model_can_explain_is_still_the_answer(evaluations):
    rng, given = np.random.default_rng(0), np.array([0.3, 0.6])

    def f(x):
        rough = 10 + 3 * np.sin(1e4 * x).sum()
        return (1 if (x == given).all() else rough) + rng.normal(0, 0.1)

    options = {"initial_points": [given], "noisy": True, "max_evaluations": evaluations, "seed": 0}
    assert (pso.minimize(f, [(0, 1)] * 2, **options).best_point == given).all()


def test_rounded_blends_that_miss_their_sum_still_inform_the_model():
    def excess(x):
        return 100 * np.square(x - [0.1, 0.45, 0.05, 0.25, 0.15]).sum()

    def answer(seed):
        rng = np.random.default_rng(seed)
        blends = rng.dirichlet(np.ones(5), 40).round(2)
        result = pso.minimize(
            lambda x: excess(x) + rng.normal(0, 0.5),
            [(0, 1)] * 5,
            linear_constraints=[{"coefficients": [1] * 5, "min": 1, "max": 1}],
            history=[{"point": x, "value": excess(x) + rng.normal(0, 0.5)} for x in blends],
            noisy=True,
            max_evaluations=12,
            seed=seed,
        )
        assert result.best_point.sum() == pytest.approx(1)
        return excess(result.best_point)

    assert_median(41, map(answer, range(41)), lambda value: value < 0.03)
