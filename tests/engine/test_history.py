"""A run that starts from `history`, or is given more of it on the way."""

from itertools import count

import numpy as np
import pytest

import pso
from pso.algorithms.catalogue import VARIANTS
from pso.problem.interruption import StepAbandonedError, abandoning_steps
from pso.request.parallel import takes_parallel
from tests.support.farm import bowl
from tests.support.jobs import ENTRIES, FOR_ONE_OBJECTIVE
from tests.support.spaces import integers

BOX = [(-5, 5)] * 2
MODES = [(variant, objectives, None) for variant, objectives in ENTRIES] + [
    (variant, count, 3) for variant, count in ENTRIES if takes_parallel(VARIANTS[variant], count)
]


def rows_of(f, points):
    return [{"point": point, "value": f(point)} for point in points]


def drive(optimizer, f):
    sent = []
    while not optimizer.stop_reason:
        for trial in optimizer.ask(3):
            sent.append(trial.point)
            optimizer.tell(trial.id, f(trial.point))
    return sent


@pytest.mark.parametrize("count", [2, 400])
@pytest.mark.parametrize(("variant", "objectives", "parallel"), MODES)
def test_rows_are_not_sent_cost_no_budget_and_may_be_the_result(
    variant, objectives, parallel, count
):
    def f(x):
        return bowl(x) if objectives == 1 else [bowl(x), 2 * bowl(x)]

    points = [[1.0, 1.0], [9.0, 1.0], *np.random.default_rng(0).uniform(-5, 5, (count - 2, 2))]
    options = {"variant": variant, "parallel": parallel, "objectives": ["minimize"] * objectives}
    optimizer = pso.Optimizer(BOX, history=rows_of(f, points), max_evaluations=8, seed=0, **options)
    optimizer.add(rows_of(f, [[2.0, 2.0], [-7.0, 0.0]]))
    sent = drive(pso.Optimizer.load(optimizer.save()), f)
    assert np.array_equal(sent, drive(optimizer, f))
    result = optimizer.result()
    assert result.evaluations == len(sent) == 8
    assert np.abs(sent).max() <= 5
    best = result.front[0] if result.front else {"point": result.best_point, "id": result.best_id}
    assert (list(best["point"]), best["id"]) == ([1, 1], None)
    assert any(warning.startswith("2 rows of history are out of") for warning in result.warnings)


@pytest.mark.parametrize("parallel", [None, 2])
@pytest.mark.parametrize("variant", ["auto", "gp", "cma_es", "constriction"])
def test_the_search_starts_from_the_rows(variant, parallel):
    def best(seed, count):
        points = np.random.default_rng(seed).uniform(0, 2, (count, 4))
        options = {"variant": variant, "parallel": parallel, "max_evaluations": 8, "seed": seed}
        optimizer = pso.Optimizer([(-9, 3)] * 4, history=rows_of(bowl, points), **options)
        return np.median(list(map(bowl, drive(optimizer, bowl))))

    assert np.median([best(seed, 60) / best(seed, 0) for seed in range(3)]) < 0.7


# `apso` moves its particles by their present positions alone.
@pytest.mark.parametrize("variant", sorted(set(FOR_ONE_OBJECTIVE) - {"random", "apso"}))
def test_a_row_that_is_added_later_draws_the_search(variant):
    def nearest(rows):
        budget = 30 if variant == "gp" else 600
        optimizer = pso.Optimizer([(-9, 9)] * 6, variant=variant, max_evaluations=budget, seed=0)
        for trial in optimizer.ask(1000):
            optimizer.tell(trial.id, bowl(trial.point))
        optimizer.add(rows)
        return min(np.abs(point + 7).sum() for point in drive(optimizer, bowl))

    assert nearest([{"point": [-7] * 6, "value": -1}]) < nearest([])


def test_a_better_row_that_is_not_allowed_is_never_the_result_and_its_neighbour_is_tried():
    variables = [{"name": "a", "min": 0, "max": 3, "step": 0.5}, {"name": "b", "min": 2, "max": 4}]
    rows = rows_of(bowl, [{"a": 1.1, "b": 2}, {"a": 1, "b": 1}, {"a": 3, "b": 4}])
    result = pso.minimize(bowl, variables=variables, history=rows, max_evaluations=1, seed=0)
    assert (result.best_point, result.best_id) == ({"a": 1, "b": 2}, 0)


def test_a_row_against_a_linear_constraint_is_never_the_result():
    limit = [{"coefficients": [1, 1], "max": 1}]
    result = pso.minimize(
        bowl, BOX, linear_constraints=limit, history=rows_of(bowl, [[1, 1]]), max_evaluations=5
    )
    assert result.best_value == pytest.approx(0.5)


@pytest.mark.parametrize("parallel", [None, 2])
@pytest.mark.parametrize("known", [10, 16])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_deterministic_run_remembers_the_rows(parallel, known, is_late):
    grid = [{"a": a, "b": b} for a in range(4) for b in range(4)]
    rows = rows_of(bowl, grid[:known] * 2)
    options = {"deterministic": True, "parallel": parallel, "max_evaluations": 50, "seed": 0}
    options |= {"variant": "ldiw", "parameters": {"swarm_size": 2}}
    history = None if is_late else rows
    optimizer = pso.Optimizer(variables=integers("ab", 0, 3), history=history, **options)
    if is_late:
        optimizer.add(rows)
    sent = drive(optimizer, bowl)
    assert all(point in sent for point in grid[known:])
    assert len(sent) <= 16 - known + 2 * is_late
    assert is_late or optimizer.stop_reason == "exhausted"


def test_a_target_that_the_history_meets_costs_no_evaluation():
    result = pso.minimize(pytest.fail, BOX, history=rows_of(bowl, [[1, 1]]), target=0.1)
    assert (result.stop_reason, result.evaluations, result.iterations) == ("target", 0, 0)


def test_rows_that_lack_a_variable_or_have_an_unknown_choice_are_skipped():
    variables = [
        {"name": "kind", "choices": ["a", "b"]},
        {"name": "x", "min": 0, "max": 1, "when": {"kind": "b"}},
        {"name": "fixed", "min": 2, "max": 2},
    ]
    points = [{"kind": "c"}, {"kind": "b"}, {"x": 0.5}, {"kind": "a", "x": 7, "gone": 1}]
    options = {"variables": variables, "target": 0, "history": rows_of(lambda _: 0, points)}
    result = pso.minimize(pytest.fail, **options)
    assert result.best_point == {"kind": "a", "fixed": 2}
    assert result.warnings == [
        "3 rows of history are skipped. The first has the unknown choice 'c' for 'kind'."
    ]
    with pytest.raises(pso.InvalidRequestError, match=r"No row fits .* lacks 'x'"):
        pso.minimize(pytest.fail, **options | {"history": options["history"][1:2]})


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ([1, 2], "history.0: Expected"),
        ({"point": [1, 2]}, "history.0.value: Required"),
        ({"point": [1, "two"], "value": 1}, "history.0.point.x1: Expected a number"),
        ({"point": [1, 2], "value": [1, 2]}, "history.0.value: Expected one number"),
        ({"point": [1, 2], "value": 1, "inf0": 1}, "history.0.inf0: Unknown field. Did you mean"),
    ],
)
def test_a_malformed_row_is_refused_with_its_place(row, fault):
    with pytest.raises(pso.InvalidRequestError, match=fault):
        pso.minimize(bowl, BOX, history=[row])


def test_a_noisy_run_measures_the_best_row_again():
    rows = [{"point": [4, 4], "value": -100}]
    result = pso.minimize(bowl, BOX, noisy=True, history=rows, max_evaluations=20, variant="ldiw")
    assert result.best_value == bowl(result.best_point)


def test_a_parallel_front_with_history_takes_a_first_value_that_is_invalid():
    history = [{"point": [0, 0], "value": [1, 1]}]
    optimizer = pso.Optimizer(
        [[0, 1]] * 2, objectives=["minimize"] * 2, parallel=2, history=history, max_evaluations=6
    )
    optimizer.tell(optimizer.ask()[0].id, None)
    while not optimizer.stop_reason:
        for trial in optimizer.ask():
            optimizer.tell(trial.id, list(trial.point))
    assert optimizer.result().hypervolume > 0


def test_filling_many_slots_ends_when_the_time_is_up(monkeypatch):
    seconds = count()
    monkeypatch.setattr("pso.run.parallel.monotonic", lambda: 1000 * next(seconds))
    history = [{"point": [x / 20], "value": x} for x in range(20)]
    optimizer = pso.Optimizer([[0, 1]], parallel=256, history=history, max_seconds=3500)
    assert len(optimizer.ask(256)) == 4


def test_filling_many_slots_can_be_abandoned(monkeypatch):
    monkeypatch.setattr("pso.problem.interruption.GRACE_SECONDS", -1)
    with abandoning_steps(lambda: True), pytest.raises(StepAbandonedError):
        pso.Optimizer([[0, 1]], parallel=256)
