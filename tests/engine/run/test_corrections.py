"""Corrected, excluded, discarded and overruled evaluations, in `pso.Optimizer` and `minimize`."""

import numpy as np
import pytest

import pso
from tests.support.checkpoints import from_another_release
from tests.support.evaluator import sphere
from tests.support.jobs import ENTRIES
from tests.support.spaces import integers

BOX = [(-5, 5)] * 3
SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 5}}


def drive(optimizer, objective=sphere, count=10**6):
    """Tell up to `count` values, one at a time, and return the points by id."""
    points = {}
    while len(points) < count and not optimizer.stop_reason:
        (trial,) = optimizer.ask()
        optimizer.tell(trial.id, objective(trial.point))
        points[trial.id] = trial.point
    return points


def total(point):
    return sum(point.values())


def with_typo(optimizer, count, typo=-1000.0, objective=sphere):
    """Tell `count` values, of which the third is a typo."""
    points = drive(optimizer, objective, 2) | drive(optimizer, lambda _: typo, 1)
    return points | drive(optimizer, objective, count - 3)


@pytest.mark.parametrize(("variant", "objectives"), ENTRIES)
def test_a_typo_leaves_the_result_and_the_trace_and_the_run_spends_its_budget(variant, objectives):
    def objective(x):
        return [sphere(x), sphere(x - 1)] if objectives > 1 else sphere(x)

    options = {"variant": variant, "parameters": {"swarm_size": 5}, "max_evaluations": 22}
    optimizer = pso.Optimizer(BOX, objectives=["minimize"] * objectives, **options)
    points = with_typo(optimizer, 12, [-1e3] * objectives, objective)
    optimizer.correct(2, objective(points[2]))
    assert optimizer.result().evaluations == 12
    points |= drive(optimizer, objective)
    result, values = optimizer.result(), np.array([objective(x) for x in points.values()])
    assert sorted(points) == list(range(22))
    if objectives > 1:
        front = [row for row in values.tolist() if not (values < row).all(axis=1).any()]
        assert sorted(row["values"] for row in result.front) == sorted(front)
        assert max(row["hypervolume"] for row in result.trace) == result.hypervolume
    else:
        spent = [row["evaluations"] for row in result.trace]
        assert [row["best_value"] for row in result.trace] == [min(values[:n]) for n in spent]
        means = [part.mean() for part in np.split(values, spent[:-1]) if len(part)]
        shown = [row["mean_value"] for row in result.trace if row["mean_value"] is not None]
        assert shown == pytest.approx(means)


@pytest.mark.parametrize("parallel", [None, 3])
def test_after_its_correction_a_typo_does_no_lasting_harm(parallel):
    def best(seed, is_corrected):
        def objective(x):
            return sphere(x - 1) + abs(x[0] - 1)

        optimizer = pso.Optimizer(BOX, max_evaluations=36, seed=seed, parallel=parallel)
        points = with_typo(optimizer, 12, objective=objective)
        if is_corrected:
            optimizer.correct(2, objective(points[2]))
        return min(map(objective, (points | drive(optimizer, objective)).values()))

    corrected, left = (np.median([best(seed, flag) for seed in range(3)]) for flag in (True, False))
    assert corrected < left / 3


@pytest.mark.parametrize("options", [SWARM, {"parallel": 4}])
def test_the_points_that_are_out_stay_and_the_others_are_proposed_anew(options):
    def begun():
        optimizer = pso.Optimizer(BOX, max_evaluations=30, seed=1, **options)
        with_typo(optimizer, 15)
        return optimizer, optimizer.ask(2)

    (corrected, out), (untouched, _) = begun(), begun()
    corrected.exclude(2)
    new, old = corrected.ask(2), untouched.ask(2)
    assert {tuple(each.point) for each in new}.isdisjoint(tuple(each.point) for each in old)
    corrected.tell(out[1].id, -1)
    assert corrected.result().best_point.tolist() == out[1].point.tolist()


def test_a_repeated_correction_changes_nothing_and_a_bad_one_raises():
    optimizer = pso.Optimizer(BOX, max_evaluations=20, seed=1, **SWARM)
    with_typo(optimizer, 7)
    optimizer.correct(2, 5.0)
    optimizer.exclude(3)
    before = pso.Optimizer.load(optimizer.save())
    optimizer.correct(2, 5.0)
    optimizer.exclude(3)
    for call, message in [
        (lambda: optimizer.correct(99, 1), "No trial"),
        (lambda: optimizer.exclude(8), "no value yet"),
        (lambda: optimizer.discard(2), "Use `exclude`"),
        (lambda: optimizer.tell(2, 6), "call `correct`"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError):
        optimizer.correct(2, [1, 2])
    assert np.array_equal(*([*drive(each).values()] for each in (optimizer, before)))


def test_a_run_that_a_typo_has_ended_goes_on_once_it_is_corrected():
    optimizer = pso.Optimizer(BOX, max_evaluations=20, target=-1, parallel=3, seed=1)
    first, late, _ = optimizer.ask(3)
    optimizer.tell(first.id, -5)
    optimizer.tell(late.id, 0.25)
    assert optimizer.stop_reason == "target"
    optimizer.correct(first.id, 5)
    assert (optimizer.stop_reason, optimizer.result().best_value) == (None, 0.25)
    optimizer.correct(first.id, -2)
    assert optimizer.stop_reason == "target"


def test_a_row_whose_point_is_not_kept_cannot_be_corrected_but_the_best_can(monkeypatch):
    monkeypatch.setattr("pso.api.kept_rows.MAX_KEPT_NUMBERS", 4 * 600)
    optimizer = pso.Optimizer(BOX, variant="random", max_evaluations=800, seed=1)
    drive(optimizer, count=701)
    points = drive(optimizer, lambda _: -1.0, 1) | drive(optimizer)
    with pytest.raises(ValueError, match="is not kept"):
        optimizer.correct(703, 1)
    optimizer.correct(0, 99)
    assert optimizer.result().best_id == 701
    optimizer.correct(701, sphere(points[701]))
    assert optimizer.result().best_value >= 0


@pytest.mark.parametrize("parallel", [None, 2])
def test_a_deterministic_run_forgets_an_excluded_point_and_not_a_discarded_one(parallel):
    options = {"variables": integers("ab", 0, 2), "deterministic": True, "parallel": parallel}
    optimizer = pso.Optimizer(**options, max_evaluations=30, seed=1)
    points = drive(optimizer, lambda x: x["a"] + x["b"], 4)
    (discarded,) = optimizer.ask()
    optimizer.discard(discarded.id)
    optimizer.exclude(1)
    later = list(drive(optimizer, lambda x: x["a"] + x["b"]).values())
    assert (later.count(points[1]), later.count(discarded.point), len(later)) == (1, 0, 5)
    assert optimizer.stop_reason == "exhausted"


@pytest.mark.parametrize("options", [{}, {"parallel": 3}, SWARM, {"variant": "cma_es"}])
def test_a_discard_costs_nothing_and_its_point_does_not_come_again(options):
    optimizer = pso.Optimizer(variables=integers("ab", 0, 3), max_evaluations=25, seed=2, **options)
    told = []
    while not optimizer.stop_reason:
        (trial,) = optimizer.ask()
        if trial.point == {"a": 0, "b": 0}:
            optimizer.discard(trial.id)
            optimizer.discard(trial.id)
            told.append(None)
        else:
            optimizer.tell(trial.id, sum(trial.point.values()))
            told.append(trial.point)
    assert 1 <= told.count(None) <= 3  # A swarm may have had it twice in one batch.
    assert optimizer.result().evaluations == len(told) - told.count(None) == 25


@pytest.mark.parametrize("parallel", [None, 4])
@pytest.mark.parametrize("variant", ["auto", "gp", "random"])
@pytest.mark.parametrize("objectives", [1, 2])
def test_a_run_goes_on_when_no_row_counts_and_its_whole_first_sample_is_discarded(
    variant, objectives, parallel
):
    options = {"objectives": ["minimize"] * objectives, "variant": variant, "parallel": parallel}
    optimizer = pso.Optimizer(BOX, max_evaluations=3, seed=1, **options)
    for _ in range(50):
        optimizer.discard(optimizer.ask()[0].id)
    assert len(drive(optimizer, lambda x: x[:objectives].squeeze())) == 3


def test_a_parallel_front_with_history_goes_on_when_its_whole_first_sample_is_invalid():
    history = [{"point": [0, 0, 0], "value": [1, 1]}]
    options = {"objectives": ["minimize"] * 2, "history": history, "parallel": 2, "seed": 1}
    optimizer = pso.Optimizer(BOX, max_evaluations=1000, **options)
    assert len(drive(optimizer, lambda _: None, count=300)) == 300


def test_a_discard_does_not_mark_its_region_as_invalid():
    def distance(seed, close):
        optimizer = pso.Optimizer([(-5, 5)] * 2, variant="gp", max_evaluations=22, seed=seed)
        drive(optimizer, lambda x: sphere(x - 2), 8)
        for _ in range(4):
            close(optimizer, optimizer.ask()[0].id)
        return np.median(
            [sphere(x - 2) for x in drive(optimizer, lambda x: sphere(x - 2), 6).values()]
        )

    discarded = [distance(seed, pso.Optimizer.discard) for seed in range(3)]
    invalid = [distance(seed, lambda each, i: each.tell(i, None)) for seed in range(3)]
    assert np.median(discarded) < np.median(invalid)


@pytest.mark.parametrize("parallel", [None, 3])
def test_the_mean_of_a_noisy_result_follows_its_corrected_repeats(parallel):
    rng, options = np.random.default_rng(0), SWARM | {"parallel": parallel, "seed": 1}
    optimizer, values = pso.Optimizer(BOX, noisy=True, max_evaluations=200, **options), []
    drive(optimizer, lambda x: values.append(sphere(x) + rng.normal(0, 0.1)) or values[-1])
    before = optimizer.result()
    optimizer.correct(0, -50)  # A single draw does not displace the mean.
    assert (optimizer.result().best_value, before.repeats) == (before.best_value, 10)
    optimizer.correct(199, values[199] + 1)
    assert optimizer.result().best_value == pytest.approx(before.best_value + 0.1)
    optimizer.exclude(199)
    after = optimizer.result()
    assert (after.repeats, after.best_value) == (9, pytest.approx(np.mean(values[190:199])))
    assert after.trace[-1]["best_value"] == after.best_value


def test_history_that_came_during_the_repeats_does_not_displace_their_mean_at_a_correction():
    optimizer = pso.Optimizer(BOX, noisy=True, max_evaluations=200, seed=1, parallel=1, **SWARM)
    drive(optimizer, count=199)
    optimizer.add([{"point": [1, 1, 1], "value": -50}])
    optimizer.discard(optimizer.ask()[0].id)
    before = optimizer.result()
    optimizer.exclude(0)
    assert (optimizer.result().best_value, optimizer.result().repeats) == (before.best_value, 9)


def test_a_point_that_won_the_race_by_a_typo_gives_way_to_the_true_winner():
    optimizer = pso.Optimizer(BOX, noisy=True, max_evaluations=200, seed=1, **SWARM)
    points = drive(optimizer, count=181) | drive(optimizer, lambda _: -99.0, 1) | drive(optimizer)
    assert optimizer.result().best_point.tolist() == points[181].tolist()
    optimizer.correct(181, sphere(points[181]))
    assert optimizer.result().best_point.tolist() == points[180].tolist()


@pytest.mark.parametrize("options", [{}, SWARM, {"parallel": 1}, {"max_evaluations": 2}])
def test_a_fresh_value_overrules_a_row_of_history_for_the_same_point(options):
    history = [{"point": [3, 3, 3], "value": 27}, {"point": [2, 2, 2], "value": 0.012}]
    options = {"max_evaluations": 20, "history": history, "initial_points": [[2, 2, 2]]} | options
    result = pso.minimize(lambda x: sphere(x) + 1, BOX, seed=1, **options)
    assert result.best_value >= 1
    assert result.trace[-1]["best_value"] == result.best_value
    (warning,) = result.warnings
    assert warning.startswith("Row 2 is history that is overruled")
    assert pso.minimize(sphere, BOX, noisy=True, **options).warnings[:1] != [warning]


def test_history_that_comes_after_a_value_for_its_point_is_overruled_too():
    optimizer = pso.Optimizer(BOX, max_evaluations=20, seed=1, **SWARM)
    points = drive(optimizer, count=7)
    optimizer.add(
        [{"point": points[1], "value": -1}, {"point": points[2], "value": sphere(points[2])}]
    )
    result = optimizer.result()
    assert (result.best_value >= 0, result.warnings[0][:9]) == (True, "Row 8 is ")


def test_a_swarm_with_an_overruled_row_goes_on_unchanged_in_a_later_release():
    origin = dict.fromkeys("abc", 0)
    history = [{"point": origin, "value": -1}]
    space = {"variables": integers("abc", 0, 3), "initial_points": [origin], "history": history}
    optimizer = pso.Optimizer(**space, max_evaluations=60, seed=1, **SWARM)
    drive(optimizer, total, count=10)
    loaded = pso.Optimizer.load(from_another_release(optimizer.save()))
    assert drive(loaded, total) == drive(optimizer, total)


def test_rows_that_are_marked_as_excluded_are_no_history():
    rows = [{"point": [0, 0, 0], "value": -1, "excluded": True}, {"point": [1, 0, 0], "value": 1}]
    assert pso.minimize(sphere, BOX, history=rows, max_evaluations=1, **SWARM).best_value == 1
