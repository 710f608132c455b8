"""A `noisy` run resamples its best points, and reports their means."""

import numpy as np
import pytest

import pso
from pso.run.loop import Run
from tests.support.jobs import ENTRIES, budget_for, plan

BOX = [(-5, 5)] * 2


def measured(objectives=1, seed=0, **options):
    """Minimize a sphere with N(0, 1) noise, and return the result with every draw."""
    rng, draws = np.random.default_rng([seed, 1]), []

    def f(x):
        values = [x @ x + rng.normal(), (x - 2) @ (x - 2) + rng.normal()]
        draws.append((x.tolist(), values[0] if objectives == 1 else values))
        return draws[-1][1]

    options = {"max_evaluations": 2000, "objectives": ["minimize"] * objectives} | options
    return pso.minimize(f, BOX, noisy=True, seed=seed, **options), draws


def test_the_result_is_the_mean_of_fresh_repeats_and_not_the_luckiest_draw():
    result, draws = measured()
    points, values = zip(*draws[-result.repeats :], strict=True)
    assert (result.repeats, len(draws), result.stop_reason) == (100, 2000, "max_evaluations")
    assert list(points) == [result.best_point.tolist()] * 100
    assert result.best_value == pytest.approx(np.mean(values), rel=1e-12)
    assert result.standard_error == pytest.approx(np.std(values, ddof=1) / 10)
    assert result.best_value > min(value for _, value in draws) + 2
    assert (result.trace[-1]["phase"], result.trace[-1]["best_value"]) == (
        "repeats",
        result.best_value,
    )


def test_the_reported_value_is_unbiased_and_its_standard_error_is_calibrated():
    results = [measured(seed=seed, max_evaluations=300, variant="ring")[0] for seed in range(60)]
    z_scores = [(r.best_value - r.best_point @ r.best_point) / r.standard_error for r in results]
    assert abs(np.mean(z_scores)) < 0.4  # three standard errors
    assert 0.7 < np.std(z_scores) < 1.4


def test_a_lucky_outlier_loses_its_race():
    lucky = iter([-100])
    options = {"initial_points": [[4, 4]], "noisy": True, "variant": "random", "seed": 0}
    assert pso.minimize(lambda x: next(lucky, x @ x), BOX, **options).best_value < 1


@pytest.mark.parametrize(("variant", "objectives"), ENTRIES)
@pytest.mark.parametrize("budget", [7, 401])
def test_every_variant_spends_its_exact_budget_and_reports_means(variant, objectives, budget):
    budget = budget_for(variant, budget)
    result, draws = measured(objectives, variant=variant, max_evaluations=budget)
    assert len(draws) == result.evaluations == budget
    single = {"point": np.ravel(result.best_point).tolist(), "values": result.best_value}
    for row in result.front or [single | {"repeats": result.repeats}]:
        repeats = [value for point, value in draws if point == row["point"]][-row["repeats"] :]
        assert row["values"] == pytest.approx(np.mean(repeats, axis=0).tolist())


@pytest.mark.parametrize("rule", [{"stall_iterations": 5}, {"target": -1.5}, {"max_iterations": 9}])
def test_a_search_that_ends_on_another_rule_is_resampled_too(rule):
    result, _ = measured(**rule)
    assert [result.stop_reason] == list(rule)
    assert 2 <= result.repeats < result.evaluations / 9 + 4
    assert len(result.warnings) == ("target" in rule)


def test_a_run_that_runs_out_of_time_keeps_some_for_its_repeats():
    problem = {"external": {}, "bounds": BOX, "noisy": True}
    run = Run(plan({"problem": problem, "variant": "ring", "stop": {"max_seconds": 10}}))
    for seconds in (3, 6.5, 9):
        run.tell(run.propose()[:, 0], seconds)
    assert (run.stop_reason, run.result().repeats) == ("max_seconds", 8)


def test_with_no_room_for_a_repeat_the_result_says_that_it_is_one_draw():
    result, _ = measured(max_evaluations=1)
    assert (result.repeats, result.standard_error) == (0, None)
    assert "luckiest" in result.warnings[0]


def test_constraints_are_judged_by_their_means_and_invalid_repeats_are_left_out():
    rng = np.random.default_rng(0)

    def f(x):
        return None if rng.random() < 0.2 else (1.7e308, [x[0] + rng.normal()])

    result = pso.minimize(f, [(1, 1)], noisy=True, constraints=["<="], max_evaluations=1000)
    assert (result.best_value, result.standard_error, result.feasible) == (1.7e308, 0, False)
    assert 60 < result.repeats < 95
    assert result.constraints == pytest.approx([1], abs=0.4)


def test_noise_in_an_active_constraint_seldom_leaves_the_result_on_its_wrong_side():
    rng = np.random.default_rng(0)

    def f(x):
        return x.sum() + rng.normal(0, 0.05), [1 - x.sum() + rng.normal(0, 0.05)]

    options = {"constraints": ["<="], "noisy": True, "variant": "ring", "max_evaluations": 1000}
    results = [pso.minimize(f, [(0, 1)] * 2, seed=seed, **options) for seed in range(20)]
    assert sum(result.feasible for result in results) >= 18
    assert np.median([result.best_point.sum() for result in results]) < 1.1
