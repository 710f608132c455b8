"""Changing a job while it runs, exporting it, and asking it for held points and for predictions."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import pytest

import pso
from tests.support.evaluator import Evaluator, sphere
from tests.support.jobs import ENDLESS, EXTERNAL, in_process
from tests.support.pages import MIXED, mixed
from tests.support.waiting import eventually
from worker.store.leases import Leases


def waiting(api, **fields):
    job = api.submit(EXTERNAL | fields)
    api.settle()
    return job


@contextmanager
def in_flight(api, evaluator, job, calls, after=0):
    """Run the job on a thread. Hold back all but the first so many calls, until the block ends."""
    release = Event()
    evaluator.intercept = lambda _, number: None if number <= after or release.wait() else False
    with ThreadPoolExecutor(1) as pool:
        finishing = pool.submit(api.finish, job)
        try:
            eventually(lambda: len(evaluator.calls) == after + calls and evaluator.at_once == calls)
            yield
        finally:
            release.set()
        finishing.result()


def until_noticed(api, condition):
    eventually(lambda: api.runner.renewer.renew() or condition())


def test_a_name_and_labels_change_at_any_time_and_the_lists_follow(api):
    job = api.solve(EXTERNAL | {"problem": {"benchmark": "sphere"}, "labels": {"a": "1", "b": "1"}})
    changed = api.update(job, name="second try", labels={"a": "2"}).json
    request = job["request"] | {"name": "second try", "labels": {"a": "2"}}
    assert changed == job | {"name": "second try", "labels": {"a": "2"}, "request": request}
    found = [api.get(f"/v1/jobs?{q}").json["rows"] for q in ("label=a:2&q=SECOND", "label=b:1")]
    assert (found, api.tasks) == ([[changed], []], [])
    api.send("DELETE", job["links"]["self"])
    assert not api.backend.jobs.has_label("", "a:2")


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"stop": {"max_evaluations": 5}}, 409, "would stop at once"),
        ({"stop": {"max_evaluations": 6}}, 409, "would stop at once"),
        ({"parallel": 6}, 422, "swarm_size"),
        ({"callback": "http://127.0.0.1/"}, 422, "no callback"),
        ({"variant": "gp"}, 422, "cannot be changed"),
        ({"max_evaluations": 30}, 422, "belongs in 'stop'"),
    ],
)
def test_a_change_that_a_job_cannot_take_changes_nothing(api, changes, status, words):
    job = waiting(api)
    for count in (5, 1):
        api.tell(job, api.ask(job, count)["ids"], [1] * count)
        api.settle()
    response = api.update(job, name="new", **changes)
    assert (response.status_code, words in response.json["detail"]) == (status, True)
    assert api.job(job)["request"] == job["request"]


def test_the_settings_of_an_ended_job_need_a_resume(api):
    assert "resume" in api.update(api.solve(), parallel=2).json["detail"]


def test_new_stop_rules_that_set_no_budget_leave_a_running_job_its_own(api):
    job = waiting(api, stop={"max_evaluations": 20})
    stop = api.update(job, stop={"target": 0}).json["request"]["stop"]
    assert stop == {"target": 0, "max_evaluations": 20}


def test_a_running_benchmark_takes_a_new_budget(api):
    job = api.submit(ENDLESS)
    api.work()
    budget = api.job(job)["progress"]["evaluations"] + 100
    api.update(job, stop={"max_evaluations": budget}, parallel=2)
    assert api.finish(job)["result"]["evaluations"] == budget


def test_a_budget_that_is_raised_as_the_job_ends_is_spent(api, evaluator, monkeypatch):
    job, finish = api.submit(evaluator.job(20)), Leases.finish

    def after_an_update(*given):
        monkeypatch.undo()
        assert api.update(job, stop={"max_evaluations": 30}).status_code == 200
        return finish(*given)

    monkeypatch.setattr(Leases, "finish", after_an_update)
    assert api.finish(job)["result"]["evaluations"] == 30
    assert sorted(evaluator.sent_ids) == list(range(30))


@pytest.mark.parametrize("variant", ["auto", "ldiw", "cma_es"])
def test_an_ask_that_wants_parallel_says_so_and_the_job_can_get_it(api, variant):
    job = waiting(api, variant=variant, parameters={"swarm_size": 6})
    out = api.ask(job, 6)
    assert "warnings" not in out
    api.tell(job, out["ids"][:4], list(map(sphere, out["points"][:4])))
    assert '{"parallel": 5}' in api.ask(job, 3)["warnings"][0]
    assert api.update(job, parallel=5).json["request"]["parallel"] == 5
    api.settle()
    more = api.ask(job, 4)
    assert (more["ids"], "parallel is 5" in more["warnings"][0]) == ([6, 7, 8], True)
    ids, points = out["ids"][4:] + more["ids"], out["points"][4:] + more["points"]
    assert api.tell(job, ids, list(map(sphere, points)))["ignored"] == []
    assert api.serve(job, sphere)["result"]["evaluations"] == 15
    assert all(row["value"] == sphere(row["point"]) for row in api.rows(job, "evaluations"))


def test_an_ask_advises_no_parallel_that_the_job_would_refuse(api):
    job = waiting(api, variant="ldiw", parameters={"swarm_size": 6})
    (warning,) = api.ask(job, 7)["warnings"]
    assert ("PATCH" in warning, "at most swarm_size" in warning) == (False, True)


def test_an_ask_at_the_end_of_the_budget_does_not_blame_parallel(api):
    assert "warnings" not in api.ask(waiting(api, parallel=3, stop={"max_evaluations": 3}), 5)


def test_with_fewer_slots_the_points_that_are_out_stay_with_their_evaluators(api):
    job = waiting(api, parallel=5)
    out = api.ask(job, 5)
    api.update(job, parallel=2)
    for point_id in out["ids"][:3]:
        api.settle()
        assert api.ask(job, 5)["ids"] == []
        assert api.post({"ids": [4]}, job["links"]["renew"]).json["accepted"] == [4]
        api.tell(job, [point_id], [1])
    api.tell(job, [4], [1])
    api.settle()
    assert api.ask(job, 5)["ids"] == [5]


def test_a_held_point_outlasts_its_lease_and_a_resume_until_it_is_released(api):
    job = waiting(api, problem=EXTERNAL["problem"] | {"external": {"lease_seconds": 0.001}})
    held = api.post({"count": 5, "hold": True}, job["links"]["ask"]).json
    api.post({"ids": [0]}, job["links"]["renew"])
    api.cancel(job)
    api.resume(job)
    api.settle()
    time.sleep(0.01)
    assert api.ask(job, 5)["ids"] == []
    header, first, *_ = api.get(f"{job['links']['pending']}?format=csv").text.splitlines()
    assert header == "id,x0,x1,since,attempts"
    assert first.startswith(",".join(map(str, [0, *held["points"][0]])))
    api.post({"ids": [3]}, job["links"]["release"])
    assert api.ask(job, 5)["ids"] == [3]


@pytest.mark.parametrize("parallel", [None, 2])
def test_a_callback_job_takes_more_slots_and_another_url_with_its_calls_in_flight(
    api, evaluator, parallel
):
    job, calls = api.submit(evaluator.job(30) | {"parallel": parallel}), parallel or 1
    with Evaluator() as other, in_flight(api, evaluator, job, calls):
        changed = api.update(job, parallel=4, callback={"url": f"{other.url}?key=secret"}).json
        assert changed["request"]["problem"]["callback"]["concurrency"] == 4
        assert "secret" not in str(changed)
        until_noticed(api, lambda: len(other.answered) == 30 - calls)
    assert sorted(evaluator.sent_ids + other.sent_ids) == list(range(30))
    assert api.get(job["links"]["result"]).json["evaluations"] == 30


def test_a_correction_shows_in_a_callback_job_while_its_calls_are_in_flight(api, evaluator):
    job = api.submit(evaluator.job(12) | {"parallel": 2})
    with in_flight(api, evaluator, job, calls=2, after=4):
        eventually(lambda: len(api.rows(job, "evaluations")) == 4)
        api.correct(job, 2, value=-1)
        until_noticed(api, lambda: api.backend.jobs.get(job["id"]).progress["best_value"] == -1)
    assert sorted(evaluator.sent_ids) == list(range(12))


def test_an_export_carries_the_job_on_elsewhere_without_its_secrets(api, evaluator):
    callback = {"url": f"{evaluator.url}?key=hunter2", "headers": {"X-Key": "hunter2"}}
    fields = {
        "name": "a",
        "webhook": "http://127.0.0.1/hunter2",
        "initial_points": [[1, 1], [2, 2]],
    }
    request = evaluator.job(1, **callback) | fields | {"stop": {"max_evaluations": 1}}
    job = api.solve(request)
    api.resume(job, stop={"max_evaluations": 25, "max_seconds": 99, "target": -1})
    api.correct(job, 1, note="checked")
    response = api.get(job["links"]["export"])
    assert not any(word in response.text for word in ("hunter2", "webhook", "127.0", '"seed"'))
    exported = response.json
    assert exported["stop"] == {"max_evaluations": 24, "target": -1}
    assert exported["history"] == [{"point": [1, 1], "value": 2, "note": "checked"}]
    assert exported["initial_points"] == [[2, 2]]
    copy = api.submit(exported)
    assert (copy["name"], "ask" in copy["links"]) == ("a", True)


def test_an_export_of_an_ended_job_has_its_result_and_every_row_that_counts(api):
    job = api.serve(api.submit(MIXED), mixed)
    api.correct(job, 1, excluded=True)
    exported = api.get(job["links"]["export"]).json
    copy = api.submit(exported)

    def contents(each):
        names = "point", "outputs", "info"
        return [list(map(row.get, names)) for row in api.rows(each, "evaluations")]

    assert (exported["stop"], contents(copy)) == ({"max_evaluations": 1}, contents(job)[1:])
    result = api.get(job["links"]["result"]).json
    assert api.cancel(copy)["result"]["outputs"] == result["outputs"]
    assert "/export" in api.post(copy["request"]).json["detail"]


def test_an_export_keeps_only_the_initial_points_that_are_still_open(api):
    job = waiting(api, initial_points=[[1, 1], [2, 2], [3, 3]])
    api.tell(job, api.ask(job, 2)["ids"][:1], [2])
    api.post({"ids": [1], "discard": True}, job["links"]["release"])
    assert api.get(job["links"]["export"]).json["initial_points"] == [[3, 3]]


def test_a_job_that_no_submit_could_hold_is_not_exported(api_with, evaluator, monkeypatch):
    api = api_with(PSO_MAX_BODY_BYTES="2000", PSO_MAX_HISTORY_BYTES="3000")
    job = api.solve(evaluator.job(60))
    assert "PSO_MAX_HISTORY_BYTES" in api.get(job["links"]["export"]).json["detail"]
    monkeypatch.setattr("service.routes.export.MAX_ROWS", 59)
    refusal = api.get(job["links"]["export"]).json
    assert (refusal["code"], "at most 59 rows" in refusal["detail"]) == ("too_large", True)


def test_a_job_predicts_what_minimize_does_and_follows_a_correction(api, evaluator):
    job, points = api.solve(evaluator.job(40)), [[1, 2], {"x0": 0, "x1": -3}]
    path = f"{job['links']['self']}/predict"
    rows = api.post({"points": points}, path).json["rows"]
    assert rows == in_process(job["request"]).predict(points)
    assert [row["outputs"]["value"]["median"] for row in rows] == pytest.approx([5, 9], abs=0.2)
    row = api.correct(job, 1, value=30).json
    (changed,) = api.post({"points": [row["point"]]}, path).json["rows"]
    assert changed["outputs"]["value"]["median"] == pytest.approx(30)


@pytest.mark.parametrize("points", [[[6, 0]], [[0]], [{"y": 0}], [[0, 0]] * 1001, "here", None])
def test_a_prediction_needs_points_of_the_space_and_enough_evaluations(api, points):
    path = f"{waiting(api)['links']['self']}/predict"
    assert api.post({"points": points}, path).status_code == 422
    assert api.post({"points": [[0, 0]]}, path).json["code"] == "not_enough_data"
    with pytest.raises(pso.InvalidRequestError):
        pso.minimize(sphere, [(-5, 5)] * 2, max_evaluations=3).predict(points)
