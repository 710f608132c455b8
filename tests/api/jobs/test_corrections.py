"""Correcting a job's rows, telling points as they were made, and discarding points."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from tests.support.evaluator import cost_and_yield, sphere
from tests.support.jobs import EXTERNAL
from tests.support.pages import MIXED, mixed, plot_texts
from tests.support.spaces import integers
from worker.control import lifecycle
from worker.store.leases import Leases

NAMED = {"objectives": [{"name": "mass"}], "constraints": [{"name": "stress", "max": 2}]}


def begun(api, told=7, problem=None, objective=sphere, **fields):
    """Return an external job that has been told so many values, of which the third is a typo."""
    job = api.submit(EXTERNAL | fields | {"problem": EXTERNAL["problem"] | (problem or {})})
    for number in range(told):
        api.settle()
        asked = api.ask(job)
        value = objective(asked["points"][0])
        api.tell(job, asked["ids"], [-157 if number == 2 and objective is sphere else value])
    api.settle()
    return job


@pytest.mark.parametrize("told", [3, 7, 15], ids=["uncounted", "counted", "ended"])
@pytest.mark.parametrize("parallel", [None, 2])
def test_everything_that_a_job_shows_follows_a_correction(api, told, parallel):
    job = begun(api, told, parallel=parallel)
    before = api.rows(job, "evaluations", "sort=best")[0]
    row = api.correct(job, 3, value=(true := sphere(before["point"])), note="a typo").json
    assert row == before | {"value": true, "note": "a typo", "excluded": False} | {
        "corrections": row["corrections"]
    }
    (earlier,) = row["corrections"]
    assert (earlier["value"], earlier["note"], earlier["time"] >= row["time"]) == (-157, None, True)
    api.settle()
    values = [row["value"] for row in api.rows(job, "evaluations")]
    assert api.backend.jobs.get(job["id"]).progress["best_value"] == min(values)
    assert api.rows(job, "evaluations", "sort=best")[0]["value"] == min(values)
    ended = api.serve(job, sphere)
    values = [row["value"] for row in api.rows(job, "evaluations")]
    assert (ended["result"]["best_value"], len(values)) == (min(values), 15)
    for row in api.rows(job, "trace"):
        assert row["best_value"] == min(values[: row["evaluations"]])


def test_a_read_of_an_ended_job_does_not_wait_for_a_worker_and_the_job_keeps_its_ending(api):
    job = begun(api, 5, stop={"target": -100})
    before = api.job(job)
    api.correct(job, 3, excluded=True)
    after = api.job(job)
    assert after["result"]["best_value"] > 0
    assert (after["status"], after["finished_at"]) == ("succeeded", before["finished_at"])
    assert "Resume the job" in after["warnings"][0]
    assert api.resume(job, stop={"target": -100, "max_evaluations": 9}).status_code == 202
    assert api.serve(job, sphere)["result"]["evaluations"] == 9


def test_a_correction_whose_task_is_lost_still_reaches_an_ended_job(api):
    job = begun(api, 15)
    api.correct(job, 3, value=99)
    api.tasks.clear()
    api.work()
    assert api.backend.jobs.get(job["id"]).result["best_value"] >= 0
    assert not api.backend.jobs.get(job["id"]).is_outdated


def test_corrections_in_a_row_share_one_recount_and_none_that_comes_during_it_is_lost(
    api, monkeypatch
):
    job, recounts, restore = begun(api, 15), count(1), lifecycle.restore_run
    for sequence in range(1, 11):
        api.correct(job, sequence, value=-sequence)

    def interrupted(*given):
        run = restore(*given)
        if next(recounts) == 1:
            api.correct(job, 11, value=-11)
        return run

    monkeypatch.setattr(lifecycle, "restore_run", interrupted)
    api.settle()
    assert (api.backend.jobs.get(job["id"]).result["best_value"], next(recounts)) == (-11, 3)


@pytest.mark.parametrize("moment", ["suspend", "finish"])
def test_a_correction_while_a_worker_holds_the_job_is_not_overlooked(api, monkeypatch, moment):
    job, original = begun(api, 9 if moment == "suspend" else 14), getattr(Leases, moment)

    def after_a_correction(*given):
        monkeypatch.undo()
        api.correct(job, 3, value=1000)
        return original(*given)

    api.tell(job, api.ask(job)["ids"], [500])
    monkeypatch.setattr(Leases, moment, after_a_correction)
    api.settle()
    stored = api.backend.jobs.get(job["id"])
    assert (stored.progress["best_value"] >= 0, stored.ended) == (True, moment == "finish")


def test_a_job_fails_when_its_last_valid_row_is_excluded_and_succeeds_when_it_is_restored(api):
    job = begun(api, 1, stop={"max_evaluations": 1})
    before = api.job(job)
    api.correct(job, 1, excluded=True)
    failed = api.job(job)
    assert (failed["status"], failed["result"], failed["progress"]["invalid"]) == (
        "failed",
        None,
        0,
    )
    assert api.get("/v1/jobs?status=failed").json["rows"] == [failed]
    api.correct(job, 1, excluded=False)
    assert api.job(job) == before


def test_an_excluded_row_is_marked_and_is_in_no_history_and_no_plot(api):
    job = begun(api, 15)
    shares = api.rows(job, "importance")
    api.correct(job, 3, excluded=True)
    rows = api.rows(job, "evaluations")
    assert (rows[2]["excluded"], api.records(job)[2]["excluded"]) == (True, "true")
    assert api.rows(job, "evaluations", "sort=best")[-1]["sequence"] == 3
    assert api.rows(job, "importance") != shares
    assert not any(text.startswith(("-", "−")) for text in plot_texts(api, job, "kind=evaluations"))
    for history in (rows, {"job": job["id"]}):
        assert api.submit(EXTERNAL | {"history": history})["progress"]["history"] == 14


def test_a_row_of_history_is_corrected_even_before_the_job_starts(api):
    history = [{"point": [1, 1], "value": -2, "note": "from the old sheet"}]
    job = api.submit(EXTERNAL | {"history": history})
    row = api.correct(job, 1, value=0.001, point={"x1": 0}).json
    assert (row["point"], row["source"], row["note"]) == ([1, 0], "history", "from the old sheet")
    result = api.serve(job, lambda point: 1 + sphere(point))["result"]
    assert (result["best_value"], result["best_point"]) == (0.001, [1, 0])


def test_a_front_follows_a_correction(api):
    job = begun(api, 7, {"objectives": ["minimize", "maximize"]}, cost_and_yield, variant="auto")
    before = api.rows(job, "front")
    api.correct(job, 1, value=[-1, 1])
    assert [row["values"] for row in api.rows(job, "front")] == [[-1, 1]]
    api.correct(job, 1, value=cost_and_yield(api.rows(job, "evaluations")[0]["point"]))
    assert api.rows(job, "front") == before


def test_named_outputs_are_corrected_one_by_one_and_feasibility_follows(api):
    job = begun(api, 5, NAMED, lambda point: {"mass": sphere(point), "stress": 1})
    best = api.rows(job, "evaluations", "sort=best")[0]
    assert (best["feasible"], api.cancel(job)["result"]["outputs"]) == (True, best["outputs"])
    row = api.correct(job, best["sequence"], value={"stress": "2.5"}).json
    assert (row["outputs"], row["feasible"]) == ({"mass": best["value"], "stress": 2.5}, False)
    assert api.job(job)["result"]["best_id"] != best["id"]
    assert api.correct(job, best["sequence"], constraints=[0]).json["value"] == best["value"]
    assert api.correct(job, best["sequence"], value=None).json["feasible"] is False


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"value": "15,7"}, "value"),
        ({"value": True}, "value"),
        ({"value": {"los": 1}}, "value"),
        ({"value": 1, "constraints": [1, 2]}, "constraints"),
        ({"value": 1, "point": {"solver": "qr"}}, "point.solver"),
        ({"point": {"widht": 1}}, "point.widht"),
        ({"point": {"solver": "cg"}}, "point.precondition"),
        ({"point": {"rate": "fast"}}, "point.rate"),
        ({"point": [1]}, "point"),
        ({"value": 1, "excluded": "maybe"}, "excluded"),
        ({"note": "x" * 1001}, "note"),
        ({"values": [1]}, "values"),
    ],
)
def test_a_malformed_correction_names_its_fault_and_changes_nothing(api, changes, field):
    job = api.submit(MIXED)
    before = api.rows(job, "evaluations")
    assert [each["field"] for each in api.correct(job, 1, **changes).json["errors"]] == [field]
    assert api.rows(job, "evaluations") == before


def test_an_output_with_a_dotted_name_is_corrected_in_the_form_in_which_it_was_told(api):
    outputs = {"objectives": [{"name": "m.loss"}], "constraints": [{"name": "m.size", "max": 2}]}
    job = begun(api, 1, outputs, lambda _: {"m": {"loss": 5, "size": 1}})
    row = api.correct(job, 1, value={"m": {"loss": 0.5}}).json
    assert row["outputs"] == {"m.loss": 0.5, "m.size": 1}


def test_the_rows_of_a_job_whose_run_cannot_be_restored_stay_readable(api, monkeypatch):
    api.cancel(job := begun(api, 3))
    monkeypatch.setattr("worker.control.lifecycle.restore_run", lambda *_: 1 / 0)
    api.correct(job, 1, value=-1)
    assert "does not follow the latest corrections" in api.job(job)["warnings"][-1]
    assert api.get(job["links"]["export"]).json["history"][0]["value"] == -1


def test_a_failed_row_needs_its_constraints_to_become_valid(api):
    job = api.serve(api.submit(MIXED), mixed)
    failed = next(row for row in api.rows(job, "evaluations") if row["value"] is None)
    assert "would stay invalid" in api.correct(job, failed["sequence"], value=1).json["detail"]
    assert api.correct(job, failed["sequence"], value=1, constraints=[1]).json["feasible"]


def test_only_a_row_of_a_job_with_a_log_can_be_corrected(api):
    job = begun(api, 3)
    for sequence in (0, 4, 10**30):
        refusal = api.correct(job, sequence, value=1).json
        assert (refusal["status"], "not its id" in refusal["detail"]) == (404, True)
    assert api.correct(api.submit(), 1, value=1).json["code"] == "not_logged"


def test_a_repeat_and_a_note_leave_the_search_as_it_was(api):
    jobs = [begun(api), begun(api)]
    rows = [api.correct(job, 3, value=1).json for job in jobs]
    api.settle()
    assert api.correct(jobs[0], 3, value=1.0, excluded=False).json == rows[0]
    assert api.correct(jobs[0], 3, note="=checked").json["note"] == "=checked"
    assert (api.tasks, api.records(jobs[0])[2]["note"]) == ([], "'=checked")
    assert "note" not in api.correct(jobs[0], 3, note="").json
    assert api.serve(jobs[0], sphere)["result"] == api.serve(jobs[1], sphere)["result"]


def test_a_row_keeps_its_first_state_and_its_latest_up_to_a_hundred_from_any_thread(api):
    job = begun(api, 3)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda value: api.correct(job, 3, value=value), range(20)))
    row = api.rows(job, "evaluations")[2]
    assert sorted(each["value"] for each in [*row["corrections"], row]) == [-157, *range(20)]
    path = f"{job['links']['evaluations']}/3"
    for value in range(100, 201):
        row = api.client.patch(path, json={"value": value}).json
    assert [each["value"] for each in row["corrections"]] == [-157, *range(101, 200)]


def test_a_job_with_no_room_for_another_state_says_so_and_keeps_the_row(api_with):
    api = api_with(PSO_MAX_JOB_BYTES="100000")
    job = begun(api, 3)
    answers = [api.correct(job, 3, note=str(n) * 1000).json for n in range(9)]
    assert answers[-1]["code"] == "too_large"
    assert api.rows(job, "evaluations")[2] == [each for each in answers if "note" in each][-1]


def test_a_second_and_different_value_is_ignored_and_its_warning_names_the_row(api):
    job = begun(api, 3, history=[{"point": [4, 4], "value": 32}])
    assert api.tell(job, [2, 2**40], [-157, 1]) == {"accepted": [], "ignored": [2, 2**40]}
    (warning,) = api.tell(job, [2], [15.7])["warnings"]
    assert f"PATCH {job['links']['evaluations']}/4" in warning


def test_a_fresh_value_overrules_history_and_the_row_is_marked(api):
    history = [{"point": [4, 4], "value": 32}, {"point": [1, 2], "value": 0.005}]
    job = begun(api, 5, objective=lambda x: 1 + sphere(x), history=history, initial_points=[[1, 2]])
    assert api.job(job)["warnings"][0].startswith("Row 2 ")
    ended = api.serve(job, lambda x: 1 + sphere(x))
    assert (ended["result"]["best_value"] >= 1, len(ended["warnings"])) == (True, 1)
    assert api.rows(job, "evaluations", "sort=best")[-1]["overruled"]
    assert history[1] not in api.get(job["links"]["export"]).json["history"]
    api.correct(job, 3, excluded=True)
    assert (api.job(job)["result"]["best_value"], api.job(job)["warnings"]) == (0.005, [])


@pytest.mark.parametrize("parallel", [None, 3])
def test_a_value_counts_where_it_was_made_and_out_of_bounds_cannot_be_the_result(api, parallel):
    job = begun(api, 0, parallel=parallel)
    asked = api.ask(job, 3)
    points = [[0.5, 0.25], [7, 0], asked["points"][2]]
    assert api.tell(job, asked["ids"], [-1, -2, 9], points=points, as_made=True) == {
        "accepted": asked["ids"],
        "ignored": [],
    }
    ended = api.serve(job, sphere)
    assert (ended["result"]["best_point"], ended["result"]["best_id"]) == ([0.5, 0.25], 0)
    rows = api.rows(job, "evaluations")
    assert [(row["point"], row["feasible"]) for row in rows[:2]] == [
        (points[0], True),
        ([7, 0], False),
    ]
    assert (sorted(row["id"] for row in rows), ended["warnings"]) == (list(range(15)), [])


@pytest.mark.parametrize("points", [None, [[1, 2], [3, 4]], [[1]], [["a", 1]]])
def test_a_tell_as_made_needs_a_whole_point_for_each_id(api, points):
    job = begun(api, 0)
    answer = api.tell(job, api.ask(job)["ids"], [1], points=points, as_made=True)
    assert (answer["errors"][0]["field"][:6], api.rows(job, "evaluations")) == ("points", [])


@pytest.mark.parametrize("parallel", [None, 3])
def test_a_discarded_point_costs_nothing_and_is_not_handed_out_again(api, parallel):
    problem = {"bounds": None, "variables": integers("ab", 0, 3), "deterministic": True}
    job = begun(api, 0, problem, parallel=parallel, stop={"max_evaluations": 12})
    asked, body = api.ask(job, 3), {"ids": [1, 9], "discard": True}
    assert api.post(body, job["links"]["release"]).json == {"accepted": [1], "ignored": [9]}
    assert api.post(body, job["links"]["release"]).json["accepted"] == []
    assert api.tell(job, [0, 1, 2], [5, 5, 5])["ignored"] == [1]
    ended, rows = api.serve(job, lambda x: sum(x.values())), api.rows(job, "evaluations")
    assert (ended["result"]["evaluations"], ended["progress"]["invalid"]) == (12, 0)
    assert sorted(row["id"] for row in rows) == [0, *range(2, 13)]
    assert asked["points"][1] not in [row["point"] for row in rows]


def test_discards_beyond_the_limit_are_refused_together(api, monkeypatch):
    monkeypatch.setattr("worker.store.external.MAX_DISCARDS", 2)
    job = begun(api, 0)
    body = {"ids": api.ask(job, 3)["ids"], "discard": True}
    assert "at most 2" in api.post(body, job["links"]["release"]).json["detail"]
    assert len(api.rows(job, "pending")) == 3


def test_a_row_says_when_it_was_stored_and_how_long_it_took(api, evaluator):
    evaluator.intercept = lambda *_: evaluator.pause(0.05)
    job = api.solve(evaluator.job(2) | {"history": [{"point": [1, 1], "value": 2}]})
    given, *rows = api.rows(job, "evaluations")
    assert (given["seconds"], given["time"] <= job["created_at"]) == (None, True)
    assert all(job["started_at"] <= row["time"] <= job["finished_at"] for row in rows)
    assert min(row["seconds"] for row in rows) >= 0.05
    external = begun(api, 0)
    ids, _ = api.ask(external)["ids"], evaluator.pause(0.05)
    api.tell(external, ids, [1])
    assert 0.04 <= float(api.records(external)[0]["seconds"]) < 180
