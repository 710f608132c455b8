"""A checkpoint from any release must load and resume. A released fixture is never regenerated."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from pso import checkpoint
from pso.algorithms.auto import polish, scheduler
from pso.migrations import FORMAT
from tests.support import checkpoints

FOLDER = Path(__file__).parent / "checkpoints"
FIXTURES = {path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.json")}
SCENARIOS = [
    pytest.param(scenario, id=f"format {version}, {name}")
    for version, fixture in sorted(FIXTURES.items())
    for name, scenario in fixture.items()
    if version != "2"  # a test below shows that these load as the same states as format 1's
]


def _recorded_fields(cases):
    recorded = {}
    for case in cases:
        recorded |= checkpoints.stored_fields(checkpoints.checkpoint_of(case))
    return recorded


DECLARED = {tag: {f.name for f in fields(cls)} for tag, cls in checkpoint.CLASSES.items()}


@pytest.fixture
def present_cases():
    """Return the latest fixture's cases. If a new format has changed a class, write its own."""
    cases = [case for each in FIXTURES[max(FIXTURES, key=int)].values() for case in each["cases"]]
    if str(FORMAT) not in FIXTURES and _recorded_fields(cases) != DECLARED:
        (FOLDER / f"{FORMAT}.json").write_text(json.dumps(checkpoints.record(), indent=1) + "\n")
        pytest.fail(f"Wrote {FORMAT}.json. Commit it.")
    return cases


def test_every_stored_class_has_a_fixture_with_the_same_fields(present_cases):
    """If this fails, raise the format, add a migration, and add a scenario for any new class."""
    assert _recorded_fields(present_cases) == DECLARED


def test_every_stage_of_auto_and_polish_has_a_fixture(present_cases):
    recorded = {tuple(case["stage"]) for case in present_cases if case["stage"]}
    of_auto = {("auto", stage) for queue in scheduler.POLICY_STAGES.values() for stage in queue}
    assert recorded == of_auto | {("polish", stage) for stage in polish.POLISH_STAGES}


@pytest.mark.parametrize("name", FIXTURES["1"])
def test_migrating_a_format_1_fixture_gives_what_format_2_stored_for_the_same_run(name):
    """Format 2 only renamed things, and the two fixtures were recorded on the same machine."""
    cases = FIXTURES["1"][name]["cases"], FIXTURES["2"][name]["cases"]
    for pair in zip(*cases, strict=True):
        old, new = (checkpoint.load(checkpoints.checkpoint_of(case)) for case in pair)
        assert checkpoint.dump(old) == checkpoint.dump(new)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_stored_run_resumes_with_the_same_point_and_finishes(scenario):
    for case in scenario["cases"]:
        run = checkpoints.restore(scenario, case)
        incumbent = run.totals.incumbent
        assert np.allclose(run.propose()[:1], case["first_point"] or 0, rtol=1e-9, atol=0)
        while not run.stop_reason:
            run.tell(checkpoints.evaluate(scenario, run.plan, run.propose()))
        end = checkpoints.summary(run.result())
        if run.plan.algorithm.uses_blas:  # its last bits, and so its path, depend on the machine
            assert end["evaluations"] == scenario["end"]["evaluations"]
            assert run.plan.problem.noisy or run.totals.incumbent.loss <= incumbent.loss
        else:
            for name, expected in scenario["end"].items():
                is_float = type(expected) is float
                assert end[name] == (pytest.approx(expected, rel=1e-9) if is_float else expected)
