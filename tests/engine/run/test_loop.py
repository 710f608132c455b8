"""The run loop's contract with whoever drives it."""

from dataclasses import FrozenInstanceError
from functools import partialmethod

import pytest

from pso.run.batch import BatchSteps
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
    def assert_unchanged_by_reads(run):
        before = run.save(), run.revision, len(run.trace_rows)
        run.totals_so_far(), run.rule_met(0), run.counted, run.pending_ids
        assert (run.save(), run.revision, len(run.trace_rows)) == before

    run = Run(planned)
    while not run.stop_reason:
        assert_unchanged_by_reads(run)
        points = run.propose()
        run.receive({run.counted: -1.0} if len(points) else {})
        assert_unchanged_by_reads(run)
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

    def renaming(steps, seconds, name):
        has_changed = open_batch(steps, seconds)
        steps._state.pending.phase = name
        return has_changed

    expected, open_batch = finish(), BatchSteps.open
    for phase in ("swarm", "repeats", "sweep"):
        monkeypatch.setattr(BatchSteps, "open", partialmethod(renaming, name=phase))
        assert finish() == expected


def test_a_plan_is_changed_only_by_making_another(planned):
    with pytest.raises(FrozenInstanceError):
        planned.request.problem.dimensions = 9
    assert planned.request.replace(seed=7).seed == 7
    assert planned.request.seed == planned.request.document["seed"] == EXTERNAL["seed"]
