"""A short fault-injection run, a check that its audit can fail, and oversized input."""

import sys

import pytest

from benchmarks.live import audit, fault_run, refusals
from benchmarks.live.editor import Edits, lost_edits
from benchmarks.live.faults import FAULTS
from benchmarks.live.simulator import Call, Spell
from benchmarks.live.stack import running


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_jobs_survive_a_fault_of_every_kind():
    stats = fault_run.run(jobs=22, faults=len(FAULTS["own"]), seed=0)
    assert fault_run.passed(stats), stats
    assert stats["takeovers"] > 0
    assert stats["jobs that met a spell"] > 0
    assert stats["parallel jobs"] > 0
    assert min(stats["corrections"], stats["changes of parallel"]) > 0
    assert stats["tasks lost"] + stats["tasks duplicated"] > 0


@pytest.mark.parametrize(
    ("at", "stored", "concurrency", "unexcused"),
    [
        (10.5, {3}, 2, 0),
        (10.5, {3}, 1, 1),
        (15, {3}, 2, 0),  # the replies were late to reach the store
        (15, {0, 1, 3}, 2, 1),
        (5, {3}, 2, 2),
        (25, set(), 2, 2),
    ],
)
def test_the_audit_excuses_only_calls_whose_replies_the_store_lacked_at_a_fault(
    at, stored, concurrency, unexcused
):
    first = [Call("job", [0, 1], 10, 11), Call("job", [2], 10, 11), Call("job", [3], 0, 1)]
    again = [Call("job", [0, 1], 20, 21), Call("job", [2], 20, 21)]
    faults = [audit.Interruption(at, {"job": stored}, at)]
    assert audit.unexcused(audit.repeated(first + again), faults, concurrency) == unexcused


@pytest.mark.parametrize(("spell", "needless"), [(Spell(500), 1), (Spell(503), 3), (None, 3)])
def test_the_audit_allows_only_two_invalid_points_and_only_in_a_spell_of_500(spell, needless):
    calls = [Call("job", [0, 1, 2], 0, spell=spell), Call("job", [3], 0, dropped=True)]
    assert audit.needlessly_invalid([0, 1, 2, 3], calls) == needless


@pytest.mark.parametrize(
    ("row", "lost"),
    [
        ({"value": -1, "corrections": [{"value": 5}, {"value": -1}], "excluded": True}, 0),
        ({"value": -1, "corrections": [{"value": 5}]}, 1),
        ({"value": 5, "corrections": [{"value": 5}], "excluded": True}, 1),
        ({"value": -1, "corrections": [{"value": 6}], "excluded": True}, 1),
    ],
)
def test_the_audit_finds_a_lost_value_correction_or_exclusion(row, lost):
    edits, rows = Edits("", {1: [-1]}, {1}, [4]), [{"sequence": 1, "point": [2, 3], **row}]
    assert lost_edits(edits, {"request": {"parallel": 4}}, rows, sum) == lost
    assert lost_edits(edits, {"request": {"parallel": 2}}, rows, sum) == lost + 1


@pytest.mark.skipif(sys.platform != "linux", reason="caps another process's memory")
def test_input_past_a_limit_gets_a_short_4xx_under_a_memory_cap():
    with running() as stack:
        refusals.cap_memory(stack)
        answers = {name: refusals.post(stack, body) for name, body in refusals.bodies().items()}
        for name, answer in (answers | {"crowd": refusals.crowd(stack)}).items():
            assert answer.status in (400, 413, 422), name
            assert 0 < len(answer.detail) < 1000, name
