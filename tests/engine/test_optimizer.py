"""`pso.Optimizer` in batches, and its errors. `run/test_parallel.py` has it with `parallel`."""

import time

import numpy as np
import pytest

import pso
from pso.run.loop import Run
from tests.support.farm import Farm, bowl
from tests.support.jobs import TINY, plan
from tests.support.spaces import MIXED, mixed

BOX = [(-5, 5)] * 2


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (bowl, {"bounds": BOX, "max_evaluations": 333}),
        (bowl, {"bounds": BOX, "variant": "dpso", "max_evaluations": 190, "noisy": True}),
        (mixed, {"variables": MIXED, "variant": "cma_es", "target": 0.01, "deterministic": True}),
    ],
)
def test_without_parallel_any_order_of_values_gives_the_result_of_minimize(objective, options):
    result, expected = (
        Farm(objective, **options).finish(),
        pso.minimize(objective, seed=0, **options),
    )
    assert (result.trace, result.stop_reason) == (expected.trace, expected.stop_reason)


@pytest.mark.parametrize("parallel", [None, 4])
def test_a_trial_is_handed_out_once_and_again_after_a_load(parallel):
    optimizer = pso.Optimizer(BOX, variant="ldiw", parameters={"swarm_size": 4}, parallel=parallel)
    assert [[trial.id for trial in optimizer.ask(3)] for _ in range(3)] == [[0, 1, 2], [3], []]
    optimizer.tell(1, 5.0)
    loaded = pso.Optimizer.load(optimizer.save())
    assert [trial.id for trial in loaded.ask(3)] == [0, 2, 3]


@pytest.mark.parametrize("parallel", [None, 4])
def test_the_result_so_far_has_no_stop_reason(parallel):
    optimizer = pso.Optimizer(BOX, objectives=["maximize"], parallel=parallel)
    with pytest.raises(pso.NoValidPointError, match="yet"):
        optimizer.result()
    first, second = optimizer.ask(2)
    optimizer.tell(second.id, 7)
    optimizer.tell(first.id, None)
    result = optimizer.result()
    assert (result.best_value, result.evaluations, result.stop_reason) == (7, 2, None)
    assert result.best_point.tolist() == second.point.tolist()


@pytest.mark.parametrize("parallel", [None, 3])
@pytest.mark.parametrize(
    ("point_id", "value", "error", "message"),
    [
        (99, 1.0, ValueError, "No trial has the id 99"),
        (-1, 1.0, ValueError, "No trial has the id -1"),
        ("1", 1.0, ValueError, "No trial has the id '1'"),
        (0, 2.0, ValueError, "already has the value 1.0; got 2.0"),
        (0, None, ValueError, "already has the value 1.0"),
        (1, [1, 2], TypeError, "must return a number"),
    ],
)
def test_a_mistaken_tell_is_an_error_that_changes_nothing(
    parallel, point_id, value, error, message
):
    farms = [
        Farm(bowl, bounds=BOX, variant="dpso", max_evaluations=90, parallel=parallel)
        for _ in range(2)
    ]
    for farm in farms:
        farm.optimizer.tell(farm.optimizer.ask()[0].id, 1.0)
    with pytest.raises(error, match=message):
        farms[0].optimizer.tell(point_id, value)
    assert farms[0].finish().trace == farms[1].finish().trace


@pytest.mark.parametrize(
    ("first", "second"), [((1, [2]), (1.0, np.array([2]))), (None, (np.inf, [0]))]
)
def test_the_same_value_may_be_told_twice(first, second):
    optimizer = pso.Optimizer(BOX, constraints=["<="], parallel=2)
    optimizer.tell(1, (0, [0]))
    optimizer.tell(np.int64(0), first)
    optimizer = pso.Optimizer.load(optimizer.save())
    optimizer.tell(0, second)
    assert optimizer.result().evaluations == 2


def test_changing_a_point_that_was_handed_out_does_not_change_the_run():
    optimizer = pso.Optimizer(BOX, parallel=2)
    (trial,) = optimizer.ask()
    sent, trial.point[:] = trial.point.tolist(), 99
    optimizer.tell(trial.id, 0)
    assert optimizer.result().best_point.tolist() == sent


def test_max_seconds_ends_it_while_trials_are_out(monkeypatch):
    optimizer = pso.Optimizer(BOX, variant="dpso", max_seconds=3600)
    optimizer.tell(optimizer.ask()[0].id, 3)
    monkeypatch.setattr("pso.api.optimizer.monotonic", lambda: time.monotonic() + 3600)
    assert (optimizer.stop_reason, optimizer.result().best_value) == ("max_seconds", 3)
    assert pso.Optimizer.load(optimizer.save()).result().trace == optimizer.result().trace


def test_other_bytes_do_not_load():
    for saved in (b"", b"not an optimizer", pso.Optimizer(BOX).save()[:-9], Run(plan(TINY)).save()):
        with pytest.raises(ValueError, match=r"damaged|do not come from"):
            pso.Optimizer.load(saved)


def test_a_mistyped_keyword_gets_a_suggestion():
    with pytest.raises(pso.InvalidRequestError, match="'parallel'"):
        pso.Optimizer(BOX, paralel=8)


@pytest.mark.parametrize("parallel", [None, 2])
def test_more_slots_give_more_trials_at_once_and_those_that_are_out_stay(parallel):
    optimizer = pso.Optimizer(BOX, parallel=parallel, max_evaluations=30)
    out = optimizer.ask(2)
    optimizer.update(parallel=9)
    out += optimizer.ask(20)
    assert [trial.id for trial in out] == list(range(9))
    optimizer.update(parallel=1)
    for trial in out:
        assert not optimizer.ask()
        optimizer.tell(trial.id, bowl(trial.point))
    assert (len(optimizer.ask(20)), optimizer.result().evaluations) == (1, 9)


@pytest.mark.parametrize("parallel", [0, None, 2.5, 41])
def test_a_wrong_number_of_slots_changes_nothing(parallel):
    optimizer = pso.Optimizer(BOX, variant="ldiw", parallel=2)
    with pytest.raises(pso.InvalidRequestError, match="parallel: "):
        optimizer.update(parallel=parallel)
    assert len(optimizer.ask(9)) == 2


def test_points_that_are_evaluated_elsewhere_become_trials_that_are_out():
    grid = [{"name": "n", "type": "integer", "min": 0, "max": 9}]
    optimizer = pso.Optimizer(variables=grid, parallel=10, max_evaluations=10)
    own = optimizer.ask(1)
    others = [{"n": n} for n in range(10) if n != own[0].point["n"]]
    added = optimizer.add_pending(others[:4])
    assert added == list(enumerate(others[:4], 1))
    assert [trial.id for trial in optimizer.ask(9)] == [5, 6, 7, 8, 9]
    with pytest.raises(ValueError, match="no budget left for 1 points"):
        optimizer.add_pending(others[:1])
    optimizer.tell(2, -1)
    assert optimizer.result().best_point == others[1]
    with pytest.raises(ValueError, match="needs `parallel`"):
        pso.Optimizer(variables=grid).add_pending(others)
