"""Tests of `auto` through `minimize`. `benchmarks/quality` compares it with other optimizers."""

from collections import Counter
from itertools import count, pairwise

import moocore
import numpy as np
import pytest

import pso
from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.functions import rastrigin, rosenbrock, sphere
from pso.benchmarks.multi_objective import zdt1, zdt4
from pso.pareto.thinning import thin_by_hypervolume
from pso.run.loop import Run
from pso.run.memory_estimate import stored_bytes
from pso.trace import pack
from tests.support.jobs import plan
from tests.support.spaces import integers, watched

TWO_OBJECTIVES = ["minimize"] * 2


def solve(f, bounds=None, **options):
    return pso.minimize(f, bounds, **{"vectorized": True, "seed": 0} | options)


def batch_sizes(result):
    spent = [0, *(row["evaluations"] for row in result.trace)]
    return [after - before for before, after in pairwise(spent)]


def evaluations_by_phase(result):
    spent = Counter()
    for row, size in zip(result.trace, batch_sizes(result), strict=True):
        spent[row["phase"]] += size
    return spent


def six_digits(f):
    return lambda x: [float(f"{value:.6g}") for value in f(x)]


def with_noise(f, deviation):
    rng = np.random.default_rng(0)
    return lambda x: f(x) + rng.normal(0, deviation, len(x))


@pytest.mark.parametrize(
    ("f", "bounds", "budget", "lowest"),
    [
        (lambda x: np.where(x[:, 0] < 0, np.nan, sphere(x - 1)), [(-5, 5)] * 2, 2000, 0),
        (lambda x: x.sum(axis=1), [(1, 2)] * 5, 4000, 5),
        (lambda x: sphere(x - 0.98), [(0, 1)] * 5, 4000, 0),
    ],
)
def test_invalid_regions_and_bounds_do_not_keep_it_from_the_optimum(f, bounds, budget, lowest):
    assert solve(f, bounds, max_evaluations=budget).best_value == pytest.approx(lowest, abs=1e-6)


def test_a_smooth_function_is_solved_by_quasi_newton():
    result = solve(rosenbrock, [(-2, 2)] * 3, target=1e-10, max_evaluations=150_000)
    assert result.evaluations < 400
    assert list(evaluations_by_phase(result)) == ["sample", "probe", "quasi_newton"]


def test_a_separable_multimodal_function_is_solved_one_variable_at_a_time():
    result = pso.minimize("rastrigin", dimensions=10, shift=0.3, target=1e-9, seed=0)
    assert result.evaluations < 2000
    assert evaluations_by_phase(result).most_common(1)[0][0] == "scan"


@pytest.mark.parametrize(
    ("f", "error"),
    [
        (six_digits(lambda x: 1000 + sphere(x - 1) + x[:, 0] * x[:, 1] - x[:, :2].sum(1)), 0.01),
        (lambda x: sphere(np.round(20 * (x - 1))), 0.01),
        (with_noise(lambda x: sphere(x - 1), 0.01), 0.02),
    ],
    ids=["rounded", "flat", "noisy"],
)
def test_a_minimum_is_found_where_short_differences_mean_nothing(f, error):
    result = solve(f, [(-5, 5)] * 4)
    assert evaluations_by_phase(result)["probe"] < 0.05 * result.evaluations
    assert np.square(result.best_point - 1).sum() < error


def test_declared_noise_skips_the_noise_test_and_makes_the_population_grow():
    result = solve(with_noise(sphere, 1), [(-5, 5)] * 3, noisy=True, max_evaluations=2000)
    assert list(evaluations_by_phase(result)) == ["sample", "gp", "cma_es", "repeats"]
    assert batch_sizes(result)[-4] > batch_sizes(result)[20]


def test_a_minimum_that_is_rounded_to_exactly_zero_leads_to_no_point_outside_the_box():
    options = {"bounds": [(-5, 5)] * 2, "max_evaluations": 10**5, "stall_iterations": 50}
    for seed in range(5):
        _, sent = watched(lambda x: round(x[0] ** 2 + x[1] ** 2, 6), seed=seed, **options)
        assert (np.abs(sent) <= 5).all()


def test_gradients_are_used_after_leaving_a_plateau():
    calls = count()  # the first samples all fall on the plateau
    result = solve(
        lambda x: rosenbrock(x) if next(calls) > 3 else 1e9 + 0 * x[:, 0],
        [(-5, 5)] * 2,
        max_evaluations=3000,
    )
    assert "quasi_newton" in evaluations_by_phase(result)
    assert result.best_value < 1e-12


def test_a_simulator_that_fails_at_random_costs_little():
    rng = np.random.default_rng(0)
    result = solve(
        lambda x: np.where(rng.random(len(x)) < 0.15, np.nan, sphere(x - 1)), [(-5, 5)] * 8
    )
    assert result.best_value < 1e-10


def test_a_good_initial_point_is_used_when_no_gradient_leads_to_its_basin():
    def f(x):
        return np.round(np.minimum(sphere(x - 4), 9), 4)

    result = solve(f, [(-10, 10)] * 6, initial_points=[[4.5] * 6], max_evaluations=600)
    assert result.best_value < 0.01


def test_a_discontinuous_penalty_does_not_trap_the_local_search():
    def f(x):
        return np.where(x.sum(axis=1) > 3, 1e6, sphere(x - 1.3) - 2.45)

    for seed in range(3):
        assert (
            solve(f, [(-5, 5)] * 5, max_evaluations=2000, target=9e-5, seed=seed).best_value < 1e-4
        )


@pytest.mark.parametrize("rounded", [0, 1], ids=["objective", "constraint"])
def test_a_constrained_minimum_is_found_although_one_output_is_rounded(rounded):
    def f(x):
        outputs = [sphere(x - 1), x.sum(axis=1) - 2]
        outputs[rounded] = outputs[rounded].round(3)
        return outputs[0], outputs[1][:, np.newaxis]

    result = solve(f, [(-5, 5)] * 3, constraints=["<="])
    assert result.feasible
    assert result.best_value == pytest.approx(1 / 3, abs=1e-3)


def test_one_strategy_repeating_points_does_not_end_the_search_of_a_large_discrete_space():
    options = {
        "variables": integers("abcde", 0, 30),
        "deterministic": True,
        "max_evaluations": 6000,
    }
    result = solve(lambda x: rastrigin(np.cumsum(x * 0.33 - 5, axis=1)), **options)
    assert result.stop_reason == "max_evaluations"


def test_a_fit_along_a_curved_valley_is_found_from_six_digits():
    """This is NIST's MGH10 model, which CMA-ES alone does not fit within this budget."""
    t, truth = np.arange(50, 130, 5), np.array([[0.0056, 6181, 345]])

    def model(b):
        return b[:, :1] * np.exp(b[:, 1:2] / (t + b[:, 2:]))

    f = six_digits(lambda b: 88 + sphere(model(b) - model(truth)))
    bounds = [(0, 1), (1000, 10_000), (100, 1000)]
    assert solve(f, bounds, max_evaluations=10_000, target=88.0088).stop_reason == "target"


@pytest.mark.parametrize("name", ["pressure_vessel", "welded_beam", "spring", "speed_reducer"])
def test_the_engineering_designs_are_solved(name):
    target = 1.00001 * BENCHMARKS[name].minimum
    assert pso.minimize(name, max_evaluations=20_000, target=target, seed=0).stop_reason == "target"


def test_coupled_integers_are_solved():
    goal = np.array([3, -7, 12, 0, 5, -1])
    options = {"variables": integers("abcdef", -20, 20), "max_evaluations": 3000, "target": 0}
    assert solve(lambda x: sphere(np.cumsum(x - goal, axis=1)), **options).best_value == 0


def test_batches_stay_small_with_the_maximum_number_of_variables():
    result = solve(lambda x: sphere(x - 1), (-5, 5), dimensions=10_000, max_evaluations=150)
    assert max(batch_sizes(result)) <= 200
    assert result.best_value < 10_000 * (1 + 25 / 3) / 3  # a third of a random point's value


def test_gradients_in_many_variables_are_estimated_over_several_batches():
    result = solve(lambda x: sphere(x - 1), (-5, 5), dimensions=600, max_evaluations=2000)
    assert max(batch_sizes(result)) < 600
    assert result.best_value < 1e-6


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (rosenbrock, {"bounds": [(-5, 5)] * 3}),
        (six_digits(rosenbrock), {"bounds": [(-5, 5)] * 3}),
        (rastrigin, {"variables": [*integers("ab", -2, 2), {"name": "x", "min": -5, "max": 5}]}),
        (zdt4, {"bounds": [(0, 1), (-5, 5)], "objectives": TWO_OBJECTIVES}),
    ],
)
def test_no_batch_is_smaller_than_min_batch_except_the_last(f, options):
    result = solve(f, parameters={"min_batch": 24}, max_evaluations=4000, **options)
    assert min(batch_sizes(result)[:-1]) >= 24
    assert result.front or result.best_value < 1e-6


def test_a_benchmark_is_searched_exactly_as_a_function_with_its_values():
    named = pso.minimize("rastrigin", dimensions=3, max_evaluations=900, seed=0)
    assert solve(rastrigin, [(-5.12, 5.12)] * 3, max_evaluations=900).trace == named.trace


@pytest.mark.parametrize(
    ("request_", "f", "phases"),
    [
        ({"problem": {"benchmark": "pressure_vessel"}}, None, "scan quasi_newton cma_es"),
        ({"problem": {"benchmark": "rosenbrock", "dimensions": 2}}, six_digits, "cma_es probe"),
        ({"problem": {"benchmark": "kur"}, "parameters": {"min_batch": 3}}, None, "scan swarm"),
        ({"problem": {"benchmark": "sphere"}, "variant": "ldiw", "polish": True}, None, "polish"),
    ],
)
def test_a_checkpoint_after_every_batch_changes_nothing(request_, f, phases):
    checked = plan(request_ | {"seed": 0, "stop": {"max_evaluations": 1500}})
    objective, traces = f(checked.benchmark) if f else checked.benchmark, []
    for reload in (False, True):
        run, trace = Run(checked), b""
        while not run.stop_reason:
            if reload:
                saved = run.save()
                assert len(saved) < stored_bytes(checked, 0)
                run = Run(checked, saved)
            run.tell(np.array(objective(run.propose())))
            trace += pack(run.trace_rows[-1:])
        traces.append(trace)
    assert traces[0] == traces[1]
    assert all(phase.encode() in trace for phase in phases.split())


def test_the_true_front_behind_many_local_fronts_is_reached():
    shift = np.append(0, np.linspace(-3, 3, 5))
    bounds, options = (
        [(0, 1), *[(-5, 5)] * 5],
        {"objectives": TWO_OBJECTIVES, "reference_point": [1.1, 1.1]},
    )
    result = solve(lambda x: zdt4(x - shift), bounds, max_evaluations=5000, **options)
    assert result.hypervolume > 0.98 * (1.21 - 1 / 3)


def test_a_front_of_integers_is_found():
    options = {
        "variables": integers("ab", 0, 30),
        "objectives": TWO_OBJECTIVES,
        "max_evaluations": 1000,
    }
    result = solve(lambda x: np.column_stack([x[:, 0], 30 - x[:, 0] + x[:, 1]]), **options)
    assert [row["values"] for row in result.front] == [[a, 30 - a] for a in range(31)]


def test_points_of_a_front_on_the_bounds_are_seldom_evaluated_twice():
    options = {"bounds": [(0, 1)] * 10, "objectives": TWO_OBJECTIVES, "max_evaluations": 3000}
    _, sent = watched(lambda x: zdt1(x[np.newaxis])[0], **options)
    assert len(np.unique(sent, axis=0)) > 0.97 * len(sent)


def test_hv_mopso_spreads_a_hundred_points_over_a_surface():
    result = pso.minimize("dtlz2", variant="hv_mopso", max_evaluations=6000, seed=0)
    values = [row["values"] for row in result.front]
    assert moocore.hypervolume(values, ref=1.1) > 0.93 * (1.1**3 - np.pi / 6)


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_hypervolume_thinning_drops_a_near_duplicate_and_keeps_the_extremes(objectives):
    middle = np.full(objectives, 0.7)
    near_duplicate = middle + np.append(-1e-6, np.full(objectives - 1, 1e-3))
    values = np.vstack([1 - np.eye(objectives), near_duplicate, middle])
    extremes = list(range(objectives))
    assert thin_by_hypervolume(values, objectives + 1).tolist() == [*extremes, objectives + 1]
    assert thin_by_hypervolume(values, objectives).tolist() == extremes
