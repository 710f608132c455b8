"""A checkpoint from any release must load and resume. A released fixture is never regenerated."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from pso import checkpoint
from pso.migrations import FORMAT
from tests.support import checkpoints

FOLDER = Path(__file__).parent / "checkpoints"
FIXTURES = {path.stem: json.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.json")}
SCENARIOS = [
    pytest.param(name, scenario, id=f"format {version}, {name}")
    for version, fixture in sorted(FIXTURES.items())
    for name, scenario in fixture.items()
]
# `auto` or `gp` solves these within the budget, so it must also do so after its restart. Most of
# their checkpoints are far from the optimum.
SOLVED = {"stairs", "cliff", "guess", "integers", "wide integers", "constrained", "conditional"}
SOLVED |= {"smooth", "history", "gp for 1", "parallel opening", "parallel polish"}


def _recorded_fields(cases):
    recorded = {}
    for case in cases:
        recorded |= checkpoints.stored_fields(checkpoints.checkpoint_of(case))
    return recorded


DECLARED = {tag: {f.name for f in fields(cls)} for tag, cls in checkpoint.CLASSES.items()}


@pytest.fixture
def present_cases():
    """Return the cases of the present format, after writing its fixture if there is none."""
    if str(FORMAT) not in FIXTURES:
        (FOLDER / f"{FORMAT}.json").write_text(json.dumps(checkpoints.record(), indent=1) + "\n")
        pytest.fail(f"Wrote {FORMAT}.json. Commit it.")
    return [case for each in FIXTURES[str(FORMAT)].values() for case in each["cases"]]


def test_every_stored_class_has_a_fixture_with_the_same_fields(present_cases):
    """If this fails, raise the format, add a migration, and add a scenario for any new class."""
    assert _recorded_fields(present_cases) == DECLARED


def test_a_format_has_one_layout_of_the_restartable_classes(present_cases):
    """If this fails, raise the format. If it is not released yet, delete its fixture instead."""
    assert not any(checkpoint.load(checkpoints.checkpoint_of(case))[1] for case in present_cases)


@pytest.mark.parametrize(("name", "scenario"), SCENARIOS)
def test_a_stored_run_resumes_with_its_pending_points_and_finishes(name, scenario):
    for case in scenario["cases"]:
        run = checkpoints.restore(scenario, case)
        plan = run.plan
        if run.pending_ids or not (plan.variant.is_restartable or plan.polished):
            assert np.allclose(run.propose()[:1], case["first_point"] or 0, rtol=1e-9, atol=0)
        end = checkpoints.summary(checkpoints.finish(scenario, run).result())
        if plan.algorithm.uses_blas:  # Its last bits, and so its path, depend on the machine.
            assert end["evaluations"] == scenario["end"]["evaluations"]
            assert name not in SOLVED or end["best_value"] < scenario["end"]["best_value"] + 1e-3
        else:
            for field, expected in scenario["end"].items():
                is_float = type(expected) is float
                assert end[field] == (pytest.approx(expected, rel=1e-9) if is_float else expected)
