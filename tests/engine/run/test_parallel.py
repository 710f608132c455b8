"""Runs with `parallel`, through `pso.Optimizer` and `pso.minimize`."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from threading import Barrier, current_thread

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.benchmarks.functions import rastrigin
from pso.request.parallel import takes_parallel
from pso.run.loop import Run
from pso.run.memory_estimate import stored_bytes
from tests.support.farm import Farm, bowl, two_bowls
from tests.support.jobs import ENTRIES, budget_for, plan
from tests.support.spaces import CONDITIONAL, conditional, faults, integers

BOX = [(-5, 5)] * 3
FRONT = {"objectives": ["minimize"] * 2}
TAKERS = [entry for entry in ENTRIES if takes_parallel(VARIANTS[entry[0]], entry[1])]
FAMILIES = ["auto", "gp", "random", "cma_es", "dpso"]


def constrained(point):
    return None if point[1] > 4 else (bowl(point), [2 - point[0]])


def wavy_noise(point):
    return bowl(point) + 0.1 * np.sin(1e6 * sum(point))


def test_all_variants_take_it_but_the_swarms_for_several_objectives():
    assert set(ENTRIES) - set(TAKERS) == {("plc_mopso", 2), ("hv_mopso", 2)}


@pytest.mark.parametrize(("variant", "objectives"), TAKERS)
def test_every_slot_stays_busy_until_the_budget_is_handed_out(variant, objectives):
    budget = budget_for(variant, 400)
    farm = Farm(
        bowl if objectives == 1 else two_bowls,
        bounds=BOX,
        objectives=["minimize"] * objectives,
        variant=variant,
        parallel=8,
        max_evaluations=budget,
    )
    result = farm.finish()
    assert farm.busy == [min(8, budget - told) for told in range(budget)]
    assert (sorted(farm.told), result.stop_reason) == (list(range(budget)), "max_evaluations")
    assert np.abs(list(farm.sent.values())).max() <= 5
    if objectives == 1:
        assert result.best_value == min(map(bowl, farm.sent.values()))


@pytest.mark.parametrize(
    ("variant", "budget", "limit"),
    [
        ("auto", 80, 1e-3),
        ("auto", 600, 1e-12),
        ("cma_es", 1200, 1e-8),
        ("constriction", 3000, 1e-4),
    ],
)
def test_a_bowl_is_solved_from_values_in_any_order(variant, budget, limit):
    options = {"variant": variant, "max_evaluations": budget, "target": limit}
    assert Farm(bowl, bounds=BOX, parallel=8, **options).finish().stop_reason == "target"


def test_the_lines_of_a_separable_function_are_searched_at_the_same_time():
    def f(point):
        return rastrigin(np.array([point]) - 1.3).item()

    farm = Farm(f, bounds=[(-5, 5)] * 6, parallel=8, max_evaluations=1800, target=1e-6)
    assert farm.finish().stop_reason == "target"


def test_polish_finishes_what_a_swarm_has_found():
    options = {"bounds": BOX, "variant": "ldiw", "parallel": 4, "max_evaluations": 1200}
    result = Farm(bowl, polish=True, **options).finish()
    assert "polish" in {row["phase"] for row in result.trace}
    assert result.best_value < 1e-12 < Farm(bowl, **options).finish().best_value


PROBLEMS = {
    "plain": (bowl, {"bounds": BOX}),
    "constrained": (
        constrained,
        {
            "bounds": BOX,
            "constraints": ["<="],
            "linear_constraints": [{"coefficients": [1, 1, 1], "max": 3}],
        },
    ),
    "noisy": (wavy_noise, {"bounds": BOX, "noisy": True}),
    "deterministic": (bowl, {"variables": integers("abc", 0, 3), "deterministic": True}),
    "conditional": (conditional, {"variables": CONDITIONAL, "deterministic": True}),
    "guess": (bowl, {"bounds": [(-1e6, 1e6)] * 3, "initial_points": [[2, 2, 2], [3, 3, 3]]}),
    "polished": (bowl, {"bounds": BOX, "polish": True}),
}


@settings(max_examples=40)
@given(
    variant=st.sampled_from(FAMILIES),
    problem=st.sampled_from(list(PROBLEMS)),
    parallel=st.sampled_from([None, 1, 3, 8]),
    budget=st.sampled_from([25, 320]),
    order=st.integers(0, 1000),
    reloads=st.sets(st.integers(0, 24) | st.integers(0, 120), max_size=8),
)
def test_saving_and_loading_at_any_moment_changes_no_id_or_point(
    variant, problem, parallel, budget, order, reloads
):
    objective, options = PROBLEMS[problem]
    fits_model = variant == "gp" or (variant, problem) == ("auto", "conditional")
    options = options | {"variant": variant, "parallel": parallel}
    farms = [
        Farm(objective, order, max_evaluations=25 if fits_model else budget, **options)
        for _ in range(2)
    ]
    while not farms[0].optimizer.stop_reason and len(farms[0].told) <= 125:
        if len(farms[1].told) in reloads:
            farms[1].reload()
        for farm in farms:
            farm.step()
    farms[1].reload()
    assert (farms[0].sent, farms[0].told) == (farms[1].sent, farms[1].told)
    first, second = (farm.optimizer.result() for farm in farms)
    for name in ("best_value", "evaluations", "stop_reason", "trace"):
        assert getattr(first, name) == getattr(second, name)


@pytest.mark.parametrize("variant", FAMILIES)
def test_a_deterministic_run_opens_each_point_once_and_keeps_its_slots_full(variant):
    options = {"variables": integers("abc", 0, 3), "deterministic": True, "max_evaluations": 1000}
    farm = Farm(bowl, variant=variant, parallel=8, **options)
    assert farm.finish().stop_reason == "exhausted"
    assert len({str(point) for point in farm.sent.values()}) == len(farm.sent) == 64
    assert farm.busy == [min(8, 64 - told) for told in range(64)]


@pytest.mark.parametrize("variant", FAMILIES)
def test_points_meet_the_linear_constraints_and_the_result_meets_the_others(variant):
    objective, options = PROBLEMS["constrained"]
    budget = 40 if variant == "gp" else 400
    farm = Farm(objective, variant=variant, parallel=5, max_evaluations=budget, **options)
    assert farm.finish().best_point[0] >= 2
    assert max(map(sum, farm.sent.values())) <= 3 + 1e-9


@pytest.mark.parametrize("variant", FAMILIES)
def test_a_noisy_run_reports_the_mean_of_its_last_round_of_repeats(variant):
    rng, values, budget = np.random.default_rng(0), [], budget_for(variant, 400)

    def f(point):
        values.append(bowl(point) + rng.normal(0, 0.1))
        return values[-1]

    farm = Farm(f, bounds=BOX, noisy=True, variant=variant, parallel=6, max_evaluations=budget)
    result = farm.finish()
    last = slice(-result.repeats, None)
    assert (result.evaluations, result.repeats > 1) == (budget, True)
    assert [farm.sent[i] for i in farm.told[last]] == [result.best_point.tolist()] * result.repeats
    assert result.best_value == pytest.approx(np.mean(values[last]))


@pytest.mark.parametrize("variant", FAMILIES)
def test_initial_points_come_first_and_lead_the_search(variant):
    given = [[4.0, 4.0, 4.0], [1.1, 1.1, 1.1]]
    options = {
        "initial_points": given,
        "max_evaluations": budget_for(variant, 1500),
        "target": 0.02,
    }
    farm = Farm(bowl, bounds=BOX, variant=variant, parallel=4, **options)
    assert (farm.finish().best_value < bowl(given[1])) == (variant != "random")
    assert [farm.sent[0], farm.sent[1]] == given


def test_the_reference_point_of_a_front_comes_from_a_whole_sample():
    farm = Farm(two_bowls, bounds=BOX, parallel=4, max_evaluations=500, **FRONT)
    result = farm.finish()
    first = np.array([two_bowls(farm.sent[i]) for i in farm.told[:20]])
    assert result.reference_point == pytest.approx(first.max(axis=0) + np.ptp(first, axis=0) / 10)
    assert (result.front_size > 50, result.warnings) == (True, [])


@pytest.mark.parametrize(("variant", "size"), [("ldiw", 40), ("auto", 6), ("random", 6)])
def test_an_iteration_is_a_swarms_size_of_values_or_else_parallel(variant, size):
    result = Farm(bowl, bounds=BOX, variant=variant, parallel=6, max_iterations=3).finish()
    assert [row["evaluations"] for row in result.trace] == [size, 2 * size, 3 * size, 4 * size]
    assert (result.iterations, result.stop_reason) == (3, "max_iterations")


def test_a_stall_is_counted_in_whole_iterations():
    result = Farm(
        lambda _: 1.0, bounds=BOX, variant="random", parallel=5, stall_iterations=3
    ).finish()
    assert (result.stop_reason, result.evaluations) == ("stall_iterations", 20)


def test_the_value_that_meets_a_rule_ends_the_run_and_later_ones_are_accepted_quietly():
    optimizer = pso.Optimizer(BOX, parallel=4, target=0)
    first, second, *_ = optimizer.ask(4)
    optimizer.tell(second.id, -1)
    optimizer.tell(first.id, -2)
    result = optimizer.result()
    assert (result.stop_reason, result.best_value, result.evaluations) == ("target", -1, 1)
    assert (optimizer.ask(4), len(result.trace)) == ([], 1)


def test_a_particle_moves_towards_the_leader_as_it_stands():
    """With only the social term, a move ends between the particle and the best point so far."""
    parameters = {"swarm_size": 5, "inertia": 0, "c1": 0, "c2": 1, "velocity_limit": 0}
    farm = Farm(
        bowl, bounds=BOX, variant="ldiw", parameters=parameters, parallel=1, max_evaluations=60
    )
    farm.finish()
    points = list(farm.sent.values())
    for i in range(5, 60):
        ends = np.array([points[i - 5], min(points[:i], key=bowl)])
        assert (ends.min(axis=0) - 1e-12 <= points[i]).all()
        assert (points[i] <= ends.max(axis=0) + 1e-12).all()


def test_a_benchmark_takes_its_values_in_the_order_of_their_ids():
    options = {"variant": "dpso", "parallel": 7, "max_evaluations": 300, "seed": 0}
    optimizer = pso.Optimizer([(-5.12, 5.12)] * 3, **options)
    trials = optimizer.ask(7)
    while trials:
        trial = trials.pop(0)
        optimizer.tell(trial.id, rastrigin(trial.point[np.newaxis]))
        trials += optimizer.ask(7)
    assert pso.minimize("rastrigin", dimensions=3, **options).trace == optimizer.result().trace


@pytest.mark.parametrize(
    ("variant", "parallel", "size"), [("dpso", 8, 40), ("dpso", 64, 64), ("cma_es", 64, 64)]
)
def test_the_default_population_grows_to_parallel(variant, parallel, size):
    request = {"problem": {"benchmark": "sphere"}, "variant": variant, "parallel": parallel}
    assert plan(request).swarm_size == size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "dpso", "parameters": {"swarm_size": 7}}, "A swarm of 7 particles"),
        ({"parameters": {"min_batch": 2}}, "Leave min_batch out"),
        ({"variant": "hv_mopso", **FRONT}, "Use one of: auto, gp, random."),
        ({"parallel": 0}, "parallel: "),
        ({"executor": 8}, "executor: "),
    ],
)
def test_what_cannot_run_in_parallel_is_refused_with_the_reason(options, message):
    assert message in faults(bounds=BOX, **{"parallel": 8} | options)


@pytest.mark.parametrize("variant", ["auto", "cma_es", "dpso"])
def test_a_checkpoint_stays_within_its_estimate(variant):
    problem = {"benchmark": "rastrigin", "dimensions": 12}
    checked = plan({"problem": problem, "variant": variant, "parallel": 64, "seed": 0})
    run, bound = Run(checked), stored_bytes(checked, 0)
    for count in range(2500):
        run.tell(checked.benchmark(run.propose()))
        assert count % 50 or len(run.save()) < bound


@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_calls_the_function_on_so_many_threads_at_once(vectorized):
    all_there = Barrier(4, timeout=20)

    def f(x):
        all_there.wait()
        return np.square(x).sum(axis=-1)

    result = pso.minimize(
        f, BOX, variant="dpso", parallel=4, max_evaluations=40, vectorized=vectorized
    )
    assert result.evaluations == 40


def test_minimize_runs_on_processes_if_it_is_given_them():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        result = pso.minimize(sum, BOX, variant="cma_es", parallel=2, target=-14, executor=executor)
    assert result.stop_reason == "target"


STOPS_AT_TARGETS = """
from concurrent.futures import ProcessPoolExecutor
import pso
for seed in range(60):
    with ProcessPoolExecutor(2) as executor:
        options = {"variant": "cma_es", "parallel": 2 + seed % 5, "target": -8, "seed": seed}
        print(pso.minimize(sum, [(-5, 5)] * 3, executor=executor, **options).stop_reason)
"""


def test_a_process_pool_shuts_down_after_a_stop_has_cancelled_its_calls():
    """On Python 3.11.2, which CI uses, a cancel just before the shutdown can hang the pool."""
    printed = subprocess.check_output([sys.executable, "-c", STOPS_AT_TARGETS], text=True)
    assert printed.split() == ["target"] * 60


def test_an_executor_without_parallel_changes_no_result():
    threads, options = set(), {"variant": "dpso", "max_evaluations": 190, "seed": 0}

    def f(x):
        threads.add(current_thread().name)
        return bowl(x)

    with ThreadPoolExecutor(3, "farm") as executor:
        assert (
            pso.minimize(f, BOX, executor=executor, **options).trace
            == pso.minimize(bowl, BOX, **options).trace
        )
    assert {name[:4] for name in threads} == {"farm"}


def test_an_exception_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        pso.minimize(lambda _: 1 / 0, BOX, parallel=3)


def test_max_seconds_ends_a_run_on_threads(minimize_clock):
    def f(x):
        minimize_clock.now += 100
        return bowl(x)

    result = pso.minimize(
        f, BOX, variant="dpso", parallel=3, max_seconds=3000, max_evaluations=10**6
    )
    assert result.stop_reason == "max_seconds"
