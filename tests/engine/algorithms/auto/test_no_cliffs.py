"""`auto` does about as well just past any size as just before it, and better with more budget."""

from itertools import pairwise
from math import gamma, pi

import moocore
import numpy as np
import pytest

import pso
from pso.algorithms.auto import budget
from pso.run.loop import Run
from tests.support.jobs import plan
from tests.support.spaces import watched
from tests.support.verdicts import assert_at_least, assert_median

pytestmark = pytest.mark.as_shipped
SEEDS = range(10)


def model_evaluations(variables, evaluations, objectives=1, min_batch=1):
    problem = {
        "external": {},
        "bounds": [[0, 1]] * variables,
        "objectives": ["minimize"] * objectives,
    }
    stop, parameters = {"max_evaluations": evaluations}, {"min_batch": min_batch}
    run = Run(plan({"problem": problem, "stop": stop, "parameters": parameters}))
    context = run._state.context(run.plan, 0.0)
    return min(budget.for_model(run._state.algorithm.search, min_batch, context), evaluations)


@pytest.mark.parametrize(
    ("size", "values", "others"),
    [
        ("evaluations", np.geomspace(300, 20_000, 90), {"variables": 5}),
        ("variables", np.geomspace(40, 2000, 90), {"evaluations": 600}),
        ("objectives", range(2, 12), {"variables": 5, "evaluations": 500}),
        ("min_batch", range(20, 300, 3), {"variables": 5, "evaluations": 2000}),
    ],
)
def test_the_models_part_of_the_budget_changes_smoothly_with_every_size(size, values, others):
    parts = [model_evaluations(**others, **{size: int(value)}) for value in values]
    assert max(abs(np.log(after / before)) for before, after in pairwise(parts)) < 0.12


def test_the_model_has_a_small_budget_to_itself_and_nothing_of_a_huge_one():
    assert model_evaluations(300, 400, objectives=8) == 400
    assert model_evaluations(5, 1024, min_batch=256) == 1024
    assert model_evaluations(30, 150_000) < 1


def covered_share(objectives, variables, evaluations, seed):
    """Return the share of DTLZ2's hypervolume that all points of a run cover."""

    def dtlz2(x):
        angles, radius = np.multiply(x[: objectives - 1], pi / 2), 1
        radius += np.square(np.subtract(x[objectives - 1 :], 0.5)).sum()
        return radius * np.append(1, np.cos(angles).cumprod()) * np.append(np.sin(angles), 1)

    options = {"objectives": ["minimize"] * objectives, "max_evaluations": evaluations}
    _, sent = watched(dtlz2, bounds=[(0, 1)] * variables, seed=seed, **options)
    whole = 1.1**objectives - (pi / 4) ** (objectives / 2) / gamma(objectives / 2 + 1)
    return moocore.hypervolume(list(map(dtlz2, sent)), ref=1.1) / whole


@pytest.mark.parametrize(("objectives", "share"), [(4, 0.65), (8, 0.4)])
def test_a_front_of_many_objectives_is_searched_by_the_model(objectives, share):
    shares = (covered_share(objectives, objectives + 2, 80, seed) for seed in range(3))
    assert_median(3, shares, lambda covered: covered > share)


@pytest.mark.slow
def test_a_front_improves_as_the_budget_grows():
    shares = [covered_share(3, 7, evaluations, 0) for evaluations in (100, 300, 400, 1000)]
    assert shares == sorted(shares)


@pytest.mark.parametrize("evaluations", [60, 2000])
def test_a_front_on_an_equality_is_covered(evaluations):
    def f(x):
        return np.square(x - 2 * np.eye(4)[:2]).sum(axis=1), [x @ x - 1]

    options = {"objectives": ["minimize"] * 2, "constraints": ["=="], "reference_point": [6, 6]}
    result = pso.minimize(f, [(-2, 2)] * 4, max_evaluations=evaluations, seed=0, **options)
    assert result.hypervolume > 0.9 * (25 - 16 * (1 - pi / 4))


@pytest.mark.parametrize("evaluations", [600, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_narrow_well_of_a_rounded_function_is_found(evaluations):
    def f(x):
        squares = np.square(x - [[-3, 2], [1, -1], [2, 3]]).sum(axis=1)
        return np.ceil(-100 * np.exp(-squares / [0.25, 0.6, 1.2]) @ [2, 1.5, 1]) / 100

    options = {"max_evaluations": evaluations, "target": -1.9}
    runs = (pso.minimize(f, [(-5, 5)] * 2, seed=seed, **options) for seed in SEEDS)
    assert_at_least(9, (run.best_value for run in runs), lambda value: value <= -1.9)


@pytest.mark.parametrize("variables", [51, 300])
def test_the_few_variables_that_matter_are_found_among_many(variables):
    def f(x):
        return np.square(x[[3, 17, 40]] - [0.9, 0.15, 0.2]).sum()

    options = {"max_evaluations": 150, "target": 0.02, "seed": 0}
    assert pso.minimize(f, [(0, 1)] * variables, **options).stop_reason == "target"


@pytest.mark.parametrize("wells", [48, 200])
def test_plates_repeat_no_well_and_find_the_best_combination(wells):
    effects = np.random.default_rng(0).normal(size=(4, 6))
    variables = [{"name": f"f{i}", "choices": list(range(6))} for i in range(4)]
    options = {"parameters": {"min_batch": wells}, "max_evaluations": 2 * wells}
    result, sent = watched(
        lambda point: effects[range(4), list(point.values())].sum(), variables=variables, **options
    )
    assert len(set(map(repr, sent))) == 2 * wells
    assert result.best_value == pytest.approx(effects.min(axis=1).sum())
