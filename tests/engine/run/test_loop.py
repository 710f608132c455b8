"""The run loop's contract with whoever drives it."""

from dataclasses import FrozenInstanceError, replace

import pytest

from pso.run.loop import Run
from tests.support.jobs import EXTERNAL, plan

INTEGERS = [{"name": name, "type": "integer", "min": 0, "max": 4} for name in "abc"]
PROBLEMS = {
    "plain": EXTERNAL["problem"],
    "noisy": EXTERNAL["problem"] | {"noisy": True},
    "deterministic": {"external": {}, "variables": INTEGERS, "deterministic": True},
}


@pytest.fixture(params=PROBLEMS)
def planned(request):
    changes = {"problem": PROBLEMS[request.param], "stop": {"max_evaluations": 125}}
    return plan(EXTERNAL | changes | {"parameters": {"swarm_size": 4, "inertia": 0.3}})


def sphere(points):
    return (points**2).sum(axis=1)


def test_reading_a_run_changes_nothing(planned):
    def assert_unchanged_by_reads(run, known):
        before = run.save(), run.revision, len(run.trace_rows)
        run.preview(known), run.rule_met(known, 0), run.counted
        assert (run.save(), run.revision, len(run.trace_rows)) == before

    run = Run(planned)
    while not run.stop_reason:
        assert_unchanged_by_reads(run, {})
        points = run.propose()
        assert_unchanged_by_reads(run, {run.counted: -1.0} if len(points) else {})
        run.tell(sphere(points))


def test_proposing_again_gives_the_pending_batch(planned):
    run = Run(planned)
    first, saved = run.propose(), run.save()
    assert run.propose().tolist() == first.tolist()
    assert run.save() == saved


def test_the_name_of_a_phase_only_labels_the_trace(planned, monkeypatch):
    def finish():
        run = Run(planned)
        while not run.stop_reason:
            run.tell(sphere(run.propose()))
        return run.stop_reason, [repr(row._replace(phase="")) for row in run.trace_rows]

    expected, next_batch = finish(), Run._next_batch
    for phase in ("swarm", "repeats", "sweep"):
        monkeypatch.setattr(
            Run, "_next_batch", lambda run, name=phase: replace(next_batch(run), phase=name)
        )
        assert finish() == expected


def test_a_plan_is_changed_only_by_making_another(planned):
    with pytest.raises(FrozenInstanceError):
        planned.problem.dimensions = 9
    assert planned.request.replace(seed=7).seed == 7
    assert planned.request.seed == planned.request.document["seed"] == EXTERNAL["seed"]
