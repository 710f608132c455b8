"""How `auto` uses the residuals of a fit."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import pso
from benchmarks.quality.fits.problems import DRUG, DRUG_TRUTH
from benchmarks.quality.simulated_farm import asking, simulate
from pso.api.keywords import plan_of
from pso.run.loop import Run
from pso.run.memory_estimate import stored_bytes
from tests.support.fits import FIT, OBSERVED, SIGMA, TIMES, TRUTH, VARIABLES, chi_square, decay

NAMES = [variable["name"] for variable in VARIABLES]
BEST = least_squares(lambda x: (decay(dict(zip(NAMES, x, strict=True))) - OBSERVED) / SIGMA, TRUTH)
LOWEST, GUESS = 2 * BEST.cost, {"height": 1.0, "rate": 2.0, "floor": 1.0}


def fit(f=decay, **options):
    return pso.minimize(f, **{"variables": VARIABLES, "fit": FIT, "seed": 0} | options)


def test_eight_parameters_are_calibrated_in_fifty_runs_where_the_sum_is_far_off():
    observed = DRUG(DRUG_TRUTH) + np.random.default_rng(0).normal(0, 0.02, 36)
    lowest = 2 * least_squares(lambda x: DRUG(x) - observed, DRUG_TRUTH).cost
    start = DRUG_TRUTH * [2, 0.5, 0.6, 1.8, 1.5, 0.7, 1.4, 0.5]
    options = {"initial_points": [start], "max_evaluations": 50, "seed": 0}
    bounds = np.outer(DRUG_TRUTH, [0.1, 6])
    fitted = pso.minimize(DRUG, bounds, fit=[{"name": "c", "observed": observed}], **options)
    summed = pso.minimize(lambda x: np.square(DRUG(x) - observed).sum(), bounds, **options)
    assert fitted.best_value < 1.05 * lowest < summed.best_value / 5


def test_a_guess_in_the_wrong_basin_does_not_hold_the_median_run():
    times = np.linspace(0, 6, 40)
    options = {"initial_points": [[1, 1]], "max_evaluations": 150, "target": 1e-12}
    options["fit"] = [{"name": "wave", "observed": 2 * np.sin(5.3 * times)}]
    found = [
        pso.minimize(lambda x: x[0] * np.sin(x[1] * times), [(0.1, 5), (0.1, 8)], seed=i, **options)
        for i in range(5)
    ]
    assert np.median([each.best_point for each in found], 0) == pytest.approx([2, 5.3], abs=1e-6)


@pytest.mark.parametrize("width", [1e3, 1e9])
def test_a_guess_sets_the_scale_in_far_too_wide_bounds(width):
    variables = [{"name": name, "min": -width, "max": width} for name in NAMES]
    with np.errstate(over="ignore"):
        result = fit(variables=variables, initial_points=[GUESS], max_evaluations=80)
    assert result.best_value == pytest.approx(LOWEST, rel=1e-6)
    assert all(result.fit["standard_errors"].values())


@pytest.mark.parametrize("failure", [None, np.full(20, 1e10), np.full(20, np.nan)])
def test_the_search_gets_past_a_region_that_fails(failure):
    def simulator(point):
        return failure if point["rate"] < 0.7 or point["height"] > 2.8 else decay(point)

    result = fit(simulator, initial_points=[GUESS], max_evaluations=60)
    assert result.best_value == pytest.approx(LOWEST, rel=1e-5)


def test_a_constraint_on_an_output_is_met_at_the_least_cost():
    limit = [{"name": "start", "max": 2.6}]
    result = fit(
        lambda x: {"level": decay(x), "start": decay(x)[0]}, constraints=limit, max_evaluations=70
    )
    on_limit = least_squares(
        lambda x: (x[0] * np.exp(-x[1] * TIMES) + 2.6 - x[0] - OBSERVED) / SIGMA, TRUTH[:2]
    )
    assert result.feasible
    assert result.best_value == pytest.approx(2 * on_limit.cost, rel=1e-4)
    assert result.outputs == {"start": pytest.approx(2.6)}


def test_eight_slots_need_far_fewer_rounds_than_one():
    def rounds(slots):
        options = {"initial_points": [GUESS], "parallel": slots, "max_evaluations": 150, "seed": 0}
        optimizer, count = pso.Optimizer(variables=VARIABLES, fit=FIT, **options), 0
        while not count or optimizer.result().best_value > 1.001 * LOWEST:
            count += 1
            for trial in optimizer.ask(slots):
                optimizer.tell(trial.id, decay(trial.point))
        return count

    assert rounds(8) <= 0.65 * rounds(1)


@pytest.mark.parametrize("mode", [{"parallel": 8}, {"parameters": {"min_batch": 8}}])
def test_a_fit_converges_on_a_farm(mode):
    optimizer = pso.Optimizer(variables=VARIABLES, fit=FIT, max_evaluations=120, seed=0, **mode)
    simulate(asking(optimizer, decay), seed=0)
    assert optimizer.result().best_value == pytest.approx(LOWEST, rel=1e-6)
    assert all(optimizer.result().fit["standard_errors"].values())


def nearby_rows(with_series):
    points = [
        dict(zip(NAMES, BEST.x * np.random.default_rng(i).uniform(0.95, 1.05, 3), strict=True))
        for i in range(8)
    ]
    if with_series:
        return [{"point": x, "series": {"level": decay(x)}} for x in points]
    return [{"point": x, "value": chi_square(decay(x))} for x in points]


def test_history_with_series_gives_the_first_step_its_model():
    result = fit(history=nearby_rows(with_series=True), max_evaluations=2)
    assert result.best_value == pytest.approx(LOWEST, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"deterministic": True}, {"parallel": 1}])
def test_history_with_only_sums_leads_the_search_and_is_not_overruled(options):
    result = fit(history=nearby_rows(with_series=False), max_evaluations=40, **options)
    assert (result.best_value, result.warnings) == (pytest.approx(LOWEST, rel=1e-6), [])


def test_a_best_row_that_has_only_its_sum_is_simulated_for_its_series():
    best = dict(zip(NAMES, BEST.x, strict=True))
    result = fit(history=[{"point": best, "value": chi_square(decay(best))}], max_evaluations=8)
    assert result.fit["simulated"]["level"] == pytest.approx(decay(best), rel=1e-4)


def test_long_series_keep_the_state_small_and_within_its_estimate():
    times = np.linspace(0, 1, 10_000)
    series = [{"name": "y", "observed": np.sin(3 * times)}]
    plan, _ = plan_of({"bounds": [(0, 5)] * 2, "fit": series, "max_evaluations": 80, "seed": 0})
    run, fit, sizes = Run(plan), plan.problem.outputs.fit, []
    while not run.stop_reason:
        simulations = [x[0] * np.sin(x[1] * times) for x in run.propose()]
        run.tell(np.array([[fit.sum_of_squares(y), *y] for y in simulations]))
        sizes.append(len(run.save()))
    assert run.result().best_point == pytest.approx([1, 3])
    assert max(sizes) < min(40 * 8 * len(times), stored_bytes(plan, 0))
