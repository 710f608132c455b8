"""`Result.importance`, on functions whose shares of variance are known."""

import pickle

import numpy as np
import pytest

import pso
from pso.analysis.sample import sampled
from tests.support.farm import Farm, bowl

SQUARES = np.array([4, 2, 1, 0])


def squares(x):
    return float(SQUARES @ (x - 0.3) ** 2)


@pytest.mark.parametrize("variant", ["auto", "cma_es", "random"])
def test_the_shares_are_of_the_whole_space_although_the_run_crowds_around_its_best(variant):
    found = pso.minimize(
        squares, [(0, 1)] * 4, variant=variant, max_evaluations=100, seed=0
    ).importance
    assert list(found) == ["x0", "x1", "x2", "x3"]
    assert list(found.values()) == pytest.approx(SQUARES**2 / 21, abs=0.05)
    assert sum(found.values()) == pytest.approx(1)


def test_log_scales_choices_fixed_variables_and_invalid_points_are_taken_as_they_are():
    variables = [
        {"name": "rate", "min": 1e-6, "max": 1, "scale": "log"},
        {"name": "solver", "choices": ["a", "b", "c"]},
        {"name": "idle", "min": 0, "max": 1, "when": {"solver": "a"}},
        {"name": "fixed", "min": 2, "max": 2},
    ]

    def f(point):  # the variances are 3 and 2
        is_valid = point.get("idle", 0) < 0.8
        return np.log10(point["rate"]) + 3 * (point["solver"] == "b") if is_valid else None

    found = pso.minimize(
        f, variables=variables, variant="random", max_evaluations=80, seed=0
    ).importance
    assert found == pytest.approx({"rate": 0.6, "solver": 0.4, "idle": 0, "fixed": 0}, abs=0.05)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_each_objective_has_its_own_shares_at_any_scale(scale):
    options = {"objectives": ["minimize", "maximize"], "variant": "random", "max_evaluations": 30}
    result = pso.minimize(lambda x: list(scale * x), [(-1, 1)] * 2, seed=0, **options)
    assert min(result.importance["x0"], result.importance_for(1)["x1"]) > 0.99
    with pytest.raises(ValueError, match="from 0 to 1"):
        result.importance_for(2)


def test_there_is_none_for_a_benchmark_too_few_values_or_equal_ones():
    options = {"variant": "random", "max_evaluations": 40}
    assert pso.minimize("sphere", dimensions=2, **options).importance is None
    assert pso.minimize(lambda _: 1, [(0, 1)], **options).importance is None
    assert (
        pso.minimize(squares, [(0, 1)] * 4, variant="random", max_evaluations=5).importance is None
    )


def test_it_survives_save_and_load_and_pickling():
    options = {"bounds": [(0, 1)] * 2, "variant": "cma_es", "max_evaluations": 30, "parallel": 3}
    whole, interrupted = Farm(bowl, **options), Farm(bowl, **options)
    for _ in range(20):
        interrupted.step()
    interrupted.optimizer = pso.Optimizer.load(interrupted.optimizer.save())
    result = pickle.loads(pickle.dumps(interrupted.finish()))
    assert result.importance == whole.finish().importance is not None


def test_the_sample_grows_only_with_the_logarithm_of_the_evaluations():
    whole = list(sampled(0, 2**20))
    assert len(whole) == 512 + 256 * 11
    assert whole == [*sampled(0, 777), *sampled(777, 2**20)]
