"""What `gp` and the opening of `auto` achieve on a few dozen evaluations."""

from itertools import groupby

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import pso
from pso.algorithms.bayesian import dataset
from pso.run.loop import Run
from tests.support.jobs import plan
from tests.support.spaces import CONDITIONAL, conditional, faults, integers, watched

PLANE = [(-5, 5)] * 2


def bowl(x):
    return float((x[0] - 1) ** 2 + 30 * (x[0] + x[1] + 1) ** 2)


def phases(result):
    return {row["phase"] for row in result.trace}


def test_a_small_budget_finds_the_deeper_of_two_basins_and_converges_in_it():
    def f(x):
        return -np.exp(-((x - 1) ** 2).sum() / 4) - 2 * np.exp(-((x + 3) ** 2).sum() / 4)

    result = pso.minimize(f, PLANE, max_evaluations=50, seed=0)
    assert result.best_value == pytest.approx(-2.000336, abs=1e-5)
    assert phases(result) == {"sample", "gp", "trust_region"}


def test_the_best_branch_of_conditional_variables_is_found():
    result, _ = watched(conditional, variables=CONDITIONAL, max_evaluations=60)
    assert result.best_value < 1e-3


def test_the_best_of_many_unordered_choices_is_found():
    costs = np.random.default_rng(0).permuted(np.tile(np.arange(6), (3, 1)), axis=1)
    variables = [{"name": f"c{i}", "choices": list(range(6))} for i in range(3)]
    result, sent = watched(
        lambda point: costs[range(3), list(point.values())].sum(),
        variables=variables,
        max_evaluations=35,
    )
    assert result.best_value == 0
    assert len(set(map(repr, sent))) == 35


def test_an_optimum_in_a_corner_is_reached_exactly():
    assert pso.minimize(sum, [(0, 1)] * 8, max_evaluations=30, seed=0).best_value == 0


def test_wide_integers_are_found_exactly():
    def f(point):
        return bowl([point["a"] / 100, point["b"] / 100])

    result, _ = watched(f, variables=integers("ab", -500, 500), max_evaluations=30)
    assert result.best_point == {"a": 100, "b": -200}


@pytest.mark.parametrize(("relation", "tolerance"), [("<=", 1e-5), ("==", 1e-3)])
def test_an_optimum_on_a_returned_constraint_is_reached(relation, tolerance):
    options = {"constraints": [relation], "max_evaluations": 40, "seed": 0}
    result = pso.minimize(lambda x: (x.sum(), [(x - 1) @ (x - 1) - 2]), PLANE, **options)
    assert result.feasible
    assert result.best_value == pytest.approx(0, abs=tolerance)


def test_more_constraints_than_models_are_all_met():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    options = {"constraints": ["<="] * 60, "max_evaluations": 25, "seed": 0}
    result = pso.minimize(lambda x: (x[0], normals @ (x - 2) - 1), PLANE, **options)
    assert result.best_value == pytest.approx(1, abs=1e-5)


def test_an_optimum_on_a_linear_equality_is_reached():
    best = np.array([0.6, 0.3, 0.1, 0])
    simplex = [{"coefficients": [1] * 4, "min": 1, "max": 1}]
    options = {"bounds": [(0, 1)] * 4, "linear_constraints": simplex, "max_evaluations": 35}
    result, _ = watched(lambda x: (x - best) @ (x - best), **options)
    assert result.best_value < 1e-8


@pytest.mark.parametrize("seed", [1, 2])
def test_no_point_is_repeated_under_a_linear_constraint_on_integers(seed):
    weights, profits = np.random.default_rng(0).integers(3, 20, (2, 12))
    knapsack = [{"coefficients": weights.tolist(), "max": 50}]
    options = {"variables": integers("abcdefghijkl", 0, 1), "linear_constraints": knapsack}
    _, sent = watched(
        lambda point: -profits @ list(point.values()), max_evaluations=45, seed=seed, **options
    )
    assert len(set(map(repr, sent[16:]))) == 45 - 16


def test_the_first_sample_varies_integers_that_have_few_values():
    _, sent = watched(lambda _: 0, variables=integers("abcdefghijklmn", 0, 2), max_evaluations=18)
    assert len(set(map(repr, sent))) == 18


def test_points_that_a_noisy_run_leaves_out_are_not_learned_as_invalid():
    request = {"problem": {"external": {}, "bounds": PLANE, "noisy": True}, "variant": "gp"}
    run = Run(plan(request | {"parameters": {"min_batch": 8}, "stop": {"max_evaluations": 24}}))
    while not run.stop_reason:
        run.tell(run.propose()[:, 0])
    assert run._state.algorithm.search.data.scores.valid.tolist() == [True] * 20


def test_values_that_differ_by_more_than_a_float_can_hold_fail_no_run():
    def f(x):
        return [1e308] * 2 if x[0] > 0.7 else [1e-24 * x[0], 1e-24 * (1 - x[0] + x[1])]

    options = {"objectives": ["minimize"] * 2, "noisy": True, "max_evaluations": 25, "seed": 1}
    assert pso.minimize(f, [(0, 1)] * 2, **options).front[0]["values"][0] < 1


def test_an_invalid_region_is_learned_and_avoided():
    result, sent = watched(
        lambda x: bowl(x) if x[0] > 0 else None, bounds=PLANE, max_evaluations=40
    )
    assert result.best_value < 1e-8
    assert sum(x <= 0 for x, _ in sent[6:]) < 34 / 3


@pytest.mark.parametrize(
    "options",
    [{}, {"variant": "gp"}, {"constraints": ["<="] * 2}, {"max_evaluations": 20_000}],
    ids=["auto", "gp", "a further constraint that is null too", "a large budget"],
)
@pytest.mark.as_shipped
def test_constraint_values_lead_to_a_small_region_outside_which_the_objective_is_null(options):
    options = {"constraints": ["<="], "max_evaluations": 80, "target": 2.19098 + 0.05} | options

    def f(x):
        excess = np.square(x - [0.8, 0.2, 0.7, 0.3, 0.75]).sum() - 0.25**2
        value, further = (x.sum(), -1) if excess <= 0 else (None, None)
        return value, [excess, further][: len(options["constraints"])]

    assert pso.minimize(f, [(0, 1)] * 5, seed=0, **options).stop_reason == "target"


def test_under_noise_the_answer_is_the_models_best_point_and_not_the_luckiest_draw():
    noise = np.random.default_rng(0)
    outlier = iter([0, 0, 0, -6])

    def f(x):
        return (x[0] - 1) ** 2 + noise.normal(0, 2) + next(outlier, 0)

    result = pso.minimize(f, [(-3, 3)], noisy=True, max_evaluations=50, seed=0)
    assert result.best_point == pytest.approx([1], abs=0.4)


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_front_is_far_better_than_that_of_random_search(objectives):
    corners = np.eye(3)[:objectives]
    options = {"objectives": ["minimize"] * objectives, "reference_point": [2] * objectives}
    ours, control = (
        pso.minimize(
            lambda x: ((x - corners) ** 2).sum(axis=1),
            [(-2, 3)] * 3,
            variant=variant,
            max_evaluations=budget,
            seed=0,
            **options,
        )
        for variant, budget in (("auto", 25), ("random", 250))
    )
    assert ours.hypervolume > control.hypervolume


def test_every_initial_point_informs_the_model():
    given = np.random.default_rng(0).uniform(-5, 5, (12, 2))
    options = {"initial_points": given, "parameters": {"swarm_size": 2}, "max_evaluations": 16}
    assert pso.minimize(bowl, PLANE, seed=0, **options).best_value < 1e-4


def test_the_points_of_a_batch_allow_for_each_other():
    options = {"parameters": {"min_batch": 6}, "max_evaluations": 12}
    _, sent = watched(lambda x: np.sin(x).sum(), bounds=PLANE, **options)
    assert pdist(sent[6:]).min() > 0.2


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_constant_objective_is_explored_to_the_end(objectives):
    options = {"objectives": ["minimize"] * objectives, "max_evaluations": 20}
    result, sent = watched(lambda _: [7.0] * objectives, bounds=PLANE, **options)
    assert result.evaluations == 20
    assert np.ptp(sent, axis=0).min() > 8


def test_a_run_that_is_restored_before_every_step_keeps_its_bits():
    problem = {"external": {}, "variables": CONDITIONAL, "constraints": ["<="]}
    request = plan({"problem": problem, "stop": {"max_evaluations": 35}, "seed": 0})

    def final_state(restores):
        run = Run(request)
        while not run.stop_reason:
            run = Run(request, run.save()) if restores else run
            points = request.problem.codec.documents(run.propose())
            run.tell(np.array([[conditional(x), x.get("offset", 0) - 0.2] for x in points]))
        return run.save()

    assert final_state(restores=True) == final_state(restores=False)


def test_the_state_stops_growing_and_keeps_the_best_point(monkeypatch):
    monkeypatch.setattr(dataset, "MAX_POINTS", 20)
    given = np.random.default_rng(0).uniform(-5, 5, (500, 2)).tolist()
    problem = {"benchmark": "rosenbrock", "bounds": PLANE}
    run = Run(plan({"problem": problem, "variant": "gp", "initial_points": given, "seed": 0}))
    for _ in range(30):
        run.tell(run.plan.benchmark(run.propose()))
        data = run._state.algorithm.search.data
        assert len(data) == 20
        assert data.scores.value.min() == run.totals.incumbent.loss


@pytest.mark.parametrize("objectives", [1, 2])
@pytest.mark.usefixtures("short_opening")
def test_auto_hands_a_larger_budget_over_to_its_other_stages(objectives):
    options = {"objectives": ["minimize"] * objectives, "max_evaluations": 300}
    result, _ = watched(lambda x: [bowl(x), x @ x][:objectives], bounds=PLANE, **options)
    is_model = [row["phase"] in ("gp", "trust_region") for row in result.trace]
    runs = [(key, len(list(rows))) for key, rows in groupby(is_model)]
    assert [key for key, _ in runs] == [False, True, False]
    assert result.trace[runs[1][1]]["evaluations"] == 25


def test_gp_refuses_what_it_cannot_fit_and_names_the_limit():
    assert "at most 300 variables" in faults(bounds=PLANE * 151, variant="gp")
    assert "256" in faults(bounds=PLANE, variant="gp", parameters={"min_batch": 257})
