"""A search that restarts from its rows, as that of `auto`, `gp` or `polish` does in an upgrade."""

import numpy as np
import pytest

import pso
from pso import checkpoint
from pso.api.kept_rows import KeptRows
from pso.problem.evaluated import EvaluatedPoints
from pso.run.loop import Run
from tests.support.checkpoints import from_another_release
from tests.support.farm import Farm, bowl
from tests.support.jobs import ENTRIES, plan

BOX = [(-5, 5)] * 4
MIN_SHARE = 0.6
SWARM = {"swarm_size": 10}
PARALLEL = [("auto", 1), ("auto", 2), ("gp", 1), ("ldiw", 1), ("cma_es", 1), ("random", 2)]


def valley(point):
    x = np.array(point) - 1.3
    return float((np.cumsum(x) ** 2).sum() + 0.1 * (x**4).sum())


def flat_valley(point):
    """Its Hessian vanishes at the minimum, so gradients keep gaining and never finish."""
    return float((np.cumsum(np.array(point) - 1.3) ** 4).sum())


def share_of_progress(objective, dimensions, budget, restart_at, **options):
    """Compare the orders of magnitude that a restarted search gains with an undisturbed one's."""
    values, options = [], options | {"bounds": [(-5, 5)] * dimensions, "max_evaluations": budget}
    for seed in range(8):
        farms = [Farm(objective, seed=seed, **options) for _ in range(2)]
        for _ in range(restart_at):
            farms[0].step()
        before, saved = farms[0].optimizer.result().best_value, farms[0].optimizer.save()
        farms[1].optimizer = pso.Optimizer.load(from_another_release(saved))
        values.append([before, *(farm.finish().best_value for farm in farms)])
    before, undisturbed, restarted = np.log10(values).mean(axis=0)
    assert before - undisturbed > 1, "the undisturbed search still has progress to make"
    return (before - restarted) / (before - undisturbed)


@pytest.mark.parametrize(
    ("variant", "objectives", "parallel"),
    [(*entry, None) for entry in ENTRIES] + [(*entry, 3) for entry in PARALLEL],
)
def test_a_restart_keeps_ids_pending_points_and_best_and_draws_no_sample_again(
    variant, objectives, parallel
):
    problem = {"external": {}, "bounds": BOX, "objectives": ["minimize"] * objectives}
    request = {"problem": problem, "variant": variant, "parameters": {"swarm_size": 6}}
    planned = plan(request | {"parallel": parallel, "stop": {"max_evaluations": 24}})
    log, kept = [], KeptRows(planned.problem)
    run = Run(planned, log=kept)

    def evaluate_until(count):
        while not run.stop_reason and run.counted < count:
            points = run.propose()
            values = np.column_stack([(points**2).sum(axis=1), points[:, 0]])[:, :objectives]
            log.append(EvaluatedPoints(points.copy(), values if objectives > 1 else values[:, 0]))
            kept.add(run.counted, log[-1].points, log[-1].observations)
            run.tell(log[-1].observations)

    def state():
        ids, points = run.outstanding()
        return list(ids), points.tolist(), run.counted, run.totals.incumbent.points.tolist()

    evaluate_until(6)
    before = state()
    run.restart()
    assert state() == before
    evaluate_until(24)
    points = [tuple(point) for rows in log for point in rows.points]
    assert len(points) == run.result().evaluations == 24
    # A swarm's leader may stand still, so one of the first points may come again.
    assert len(set(points[:6]) & set(points[6:])) <= 1


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ((valley, 4, 36, 22), {"variant": "gp"}),
        ((valley, 4, 36, 22), {"parallel": 3}),
        ((flat_valley, 10, 320, 160), {}),
        ((flat_valley, 10, 400, 160), {"parallel": 3}),
        ((flat_valley, 10, 500, 380), {"variant": "ldiw", "parameters": SWARM, "polish": True}),
    ],
    ids=["gp", "the parallel opening", "auto", "parallel auto", "polish"],
)
def test_a_restarted_search_ends_about_as_well_as_an_undisturbed_one(case, options):
    assert share_of_progress(*case, **options) > MIN_SHARE


def test_a_restart_without_the_rows_would_fail_that_comparison(monkeypatch):
    """Only the Bayesian search needs more rows than the best one."""
    monkeypatch.setattr(KeptRows, "add", lambda *_: None)
    assert share_of_progress(valley, 4, 36, 22, variant="gp") < MIN_SHARE


@pytest.mark.parametrize("deviation", [0, 0.1])
def test_a_restart_keeps_the_warning_that_the_objective_is_noisy(deviation):
    rng = np.random.default_rng(0)
    farm = Farm(lambda x: bowl(x) + rng.normal(0, deviation), bounds=BOX, max_evaluations=320)
    warnings = farm.finish().warnings
    loaded = pso.Optimizer.load(from_another_release(farm.optimizer.save()))
    assert loaded.result().warnings == warnings
    assert len(warnings) == bool(deviation)


def test_a_saved_optimizer_has_every_row_up_to_a_limit_and_a_sample_beyond_it(monkeypatch):
    def saved_ids():
        farm = Farm(bowl, bounds=BOX, variant="random", max_evaluations=1000)
        farm.finish()
        return set(checkpoint.load(farm.optimizer.save())[0]["sampled_ids"].tolist())

    assert saved_ids() == set(range(1000))
    monkeypatch.setattr("pso.api.kept_rows.MAX_KEPT_NUMBERS", 5 * 600)
    assert saved_ids() == {*range(600), *range(600, 1000, 2)}
