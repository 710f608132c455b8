import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, assert_same_result, in_process
from tests.support.waiting import eventually
from worker.store.leases import Leases


def suspended_job(api, lease_seconds=3600, **more):
    problem = EXTERNAL["problem"] | {"external": {"lease_seconds": lease_seconds}}
    job = api.submit(EXTERNAL | {"problem": problem} | more)
    api.work()
    return job


def test_a_job_fails_once_it_is_told_first_valid_within_invalid_values(api):
    job = suspended_job(api, stop={"max_evaluations": 15, "first_valid_within": 5})
    api.tell(job, api.ask(job, 5)["ids"], [None] * 5)
    api.work()
    assert api.job(job)["error"]["code"] == "no_valid_point"


def test_points_are_told_in_any_order_and_a_lost_one_is_handed_out_again(api):
    job = suspended_job(api, lease_seconds=0.5)
    leased = api.ask(job, 5)
    values = list(map(sphere, leased["points"]))
    assert (leased["job_id"], leased["status"], leased["ids"]) == (
        job["id"],
        "running",
        [0, 1, 2, 3, 4],
    )
    assert api.tell(job, [4, 1], [values[4], values[1]]) == {"accepted": [4, 1], "ignored": []}
    assert api.tell(job, [0, 4, 3, 3], [values[0], values[4], values[3], values[3]]) == {
        "accepted": [0, 3],
        "ignored": [4, 3],
    }
    again = eventually(lambda: (each := api.ask(job, 5))["ids"] and each)
    assert (again["ids"], again["points"]) == ([2], [leased["points"][2]])
    api.tell(job, [2], [values[2]])
    job = api.serve(job, sphere)
    assert_same_result(job, in_process(job["request"]))
    assert [row["id"] for row in api.rows(job, "evaluations")][:5] == [4, 1, 0, 3, 2]
    assert job["progress"]["retries"] >= 1


def test_a_point_is_leased_to_one_evaluator_until_it_is_released(api):
    job = suspended_job(api)
    assert [api.ask(job, 2)["ids"] for _ in range(4)] == [[0, 1], [2, 3], [4], []]
    api.tell(job, [0], [1])
    receipt = api.post({"ids": [3, 0, 99]}, job["links"]["release"]).json
    assert receipt == {"accepted": [3], "ignored": [0, 99]}
    assert api.ask(job, 9)["ids"] == [3]


def test_a_value_for_a_point_that_was_never_handed_out_is_ignored(api):
    job = api.submit(EXTERNAL)
    assert api.tell(job, [0], [1])["ignored"] == [0]
    assert api.send("POST", job["links"]["ask"]).json | {"job_id": 0} == {
        "job_id": 0,
        "status": "queued",
        "ids": [],
        "points": [],
    }
    api.work()
    assert api.tell(job, [0, 7], [1, 1])["ignored"] == [0, 7]


def test_a_waiting_job_holds_no_worker_and_shows_what_has_been_told(api, redis):
    job = suspended_job(api)
    assert redis.hget(f"pso:job:{job['id']}", "lease") == b"free"
    assert redis.zscore("pso:due", job["id"]) > 1000 * (time.time() + 29 * 86_400)
    api.tell(job, api.ask(job, 2)["ids"], [3, None], error="it diverged")
    assert api.tasks == []
    api.work()
    progress = api.job(job)["progress"]
    assert (progress["evaluations"], progress["invalid"], progress["best_value"]) == (2, 1, 3)
    assert progress["last_error"] == "it diverged"
    assert api.ask(job, 9)["ids"] == [2, 3, 4]


def test_a_batch_that_is_completed_while_a_worker_holds_the_job_is_not_overlooked(api, monkeypatch):
    job = suspended_job(api)
    ids = api.ask(job, 5)["ids"]
    api.tell(job, ids[:4], [1] * 4)
    suspend = Leases.suspend
    with monkeypatch.context() as patch:
        patch.setattr(
            Leases, "suspend", lambda *given: api.tell(job, ids[4:], [1]) and suspend(*given)
        )
        api.work()
    api.work()
    assert api.ask(job)["ids"] == [5]


def test_an_ask_waits_for_the_next_batch(api):
    job = api.submit(EXTERNAL)
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(api.post, {"count": 2}, f"{job['links']['ask']}?wait=30")
        time.sleep(0.1)
        api.work()
        assert asked.result().json["ids"] == [0, 1]


def test_a_value_that_comes_after_a_cancel_is_kept_for_a_resume(api):
    job = suspended_job(api)
    first, late, _ = (api.ask(job) for _ in range(3))
    api.tell(job, first["ids"], [sphere(*first["points"])])
    assert api.cancel(job)["result"]["evaluations"] == 1
    assert (api.ask(job)["status"], api.ask(job)["ids"]) == ("cancelled", [])
    assert api.tell(job, late["ids"], [sphere(*late["points"])])["accepted"] == [1]
    api.resume(job)
    evaluated = []
    job = api.serve(job, lambda point: evaluated.append(point) or sphere(point))
    assert_same_result(job, in_process(job["request"]))
    assert len(evaluated) == 13


@pytest.mark.parametrize(("before", "after"), [(7, 23), (15, 3)])
def test_a_resume_may_move_the_budget_within_the_pending_batch(api, before, after):
    job = suspended_job(api, variant="constriction", stop={"max_evaluations": before})
    if before < after:
        api.serve(job, sphere)
    else:
        api.ask(job, 5)
        api.cancel(job)
    api.resume(job, stop={"max_evaluations": after})
    job = api.serve(job, sphere)
    assert_same_result(job, in_process(job["request"]))
    assert len(api.rows(job, "evaluations")) == after


def test_late_values_that_meet_a_stop_rule_can_still_be_counted(api):
    job = suspended_job(api, stop={"target": 0.1})
    api.ask(job, 5)
    api.tell(job, [0], [9])
    api.cancel(job)
    api.tell(job, [1, 2, 3, 4], [0, 9, 9, 9])
    result = api.finish(api.resume(job).json)["result"]
    assert (result["stop_reason"], result["best_value"]) == ("target", 0)


def test_a_value_beyond_a_lowered_budget_is_not_asked_for_again_when_that_is_raised(api):
    job = suspended_job(api)
    api.ask(job, 5)
    api.cancel(job)
    api.resume(job, stop={"max_evaluations": 2})
    api.tell(job, [4], [-1])
    api.work()
    assert api.serve(job, sphere)["result"]["evaluations"] == 2
    api.resume(job, stop={"max_evaluations": 10})
    api.work()
    assert api.ask(job, 9)["ids"] == [2, 3]


def test_the_response_to_an_ask_may_be_told_back_with_its_values_added(api):
    job = suspended_job(api)
    assert api.post(api.ask(job) | {"values": [1]}, job["links"]["tell"]).json["accepted"] == [0]


def test_max_seconds_ends_a_job_that_is_waiting(api, redis):
    job = suspended_job(api, stop={"max_seconds": 3600})
    assert redis.zscore("pso:due", job["id"]) <= 1000 * (time.time() + 3601)
    api.tell(job, api.ask(job)["ids"], [2])
    redis.hincrby(f"pso:job:{job['id']}", "ran_ms", 3_600_000)
    result = api.finish(job)["result"]
    assert (result["stop_reason"], result["best_value"]) == ("max_seconds", 2)


def test_a_deleted_job_leaves_nothing_and_is_not_found(api, redis):
    job = suspended_job(api)
    api.ask(job)
    api.send("DELETE", job["links"]["self"])
    assert redis.keys() == [b"pso:counts"]
    assert api.ask(job)["code"] == api.tell(job, [0], [1])["code"] == "not_found"


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"ids": [0, 1], "values": [1]}, "values"),
        ({"ids": [0, 1], "values": [1, "fast"]}, "values.1"),
        ({"ids": [0, -1], "values": [1, 1]}, "ids.1"),
        ({"ids": [0], "values": [1], "constraints": [[1]]}, "constraints"),
        ({"ids": [0]}, "values"),
    ],
)
def test_a_malformed_tell_is_refused_whole(api, body, field):
    job = suspended_job(api)
    api.ask(job, 2)
    assert [e["field"] for e in api.post(body, job["links"]["tell"]).json["errors"]] == [field]
    assert api.rows(job, "evaluations") == []


def test_numbers_that_are_not_finite_mark_points_as_invalid(api):
    job = suspended_job(api)
    api.ask(job, 5)
    body = f'{{"ids": [0, 1, 2, "3", 4.0], "values": [NaN, -Infinity, 1e999, "2.5", 1{"0" * 400}]}}'
    api.send("POST", job["links"]["tell"], data=body)
    assert [row["value"] for row in api.rows(job, "evaluations")] == [None, None, None, 2.5, None]


@pytest.mark.parametrize("route", ["ask", "tell", "release"])
def test_other_jobs_hand_out_nothing(api, route):
    assert api.post({}, f"{api.submit()['links']['self']}/{route}").json["code"] == "not_external"


@pytest.mark.parametrize(
    ("fields", "changes"),
    [({"parallel": 5}, {"parallel": 2}), ({}, {"stop": {"max_evaluations": 2}})],
)
def test_every_point_that_is_handed_out_has_its_value_accepted_across_a_resume(
    api, monkeypatch, fields, changes
):
    job = suspended_job(api, **fields)
    before, meanwhile, suspend = api.ask(job, 5), [], Leases.suspend
    api.cancel(job)
    api.resume(job, **changes)
    with monkeypatch.context() as patch:
        patch.setattr(
            Leases, "suspend", lambda *given: meanwhile.append(api.ask(job, 5)) or suspend(*given)
        )
        api.work()
    assert (meanwhile[0]["ids"], api.ask(job, 5)["ids"]) == ([], [0, 1])
    values = list(map(sphere, before["points"]))
    assert api.tell(job, before["ids"], values)["accepted"] == [0, 1, 2, 3, 4]
    assert api.tell(job, before["ids"], values)["accepted"] == []
    assert api.serve(job, sphere)["status"] == "succeeded"
    assert [row["point"] for row in api.rows(job, "evaluations")[:5]] == before["points"]


@pytest.mark.parametrize("ending", ["its last value", "a cancel"])
def test_a_row_that_is_told_as_the_job_ends_counts_in_its_result(api, monkeypatch, ending):
    job = suspended_job(api, stop={"max_evaluations": 5})
    api.tell(job, api.ask(job, 5)["ids"], [9] * 5)
    finish, row = Leases.finish, {"points": [[0, 0]], "values": [-1]}

    def after_a_tell(*given):
        monkeypatch.undo()
        assert api.post(row, job["links"]["tell"]).status_code == 200
        return finish(*given)

    monkeypatch.setattr(Leases, "finish", after_a_tell)
    result = (api.cancel(job) if ending == "a cancel" else api.finish(job))["result"]
    assert (result["best_value"], result["evaluations"]) == (-1, 5)
    assert [row["iteration"] for row in api.rows(job, "trace")] == [0]
    assert api.post(row, job["links"]["tell"]).json["code"] == "already_ended"


def test_a_row_that_is_told_while_a_worker_holds_the_job_is_not_overlooked(api, monkeypatch):
    job, suspend = api.submit(EXTERNAL | {"stop": {"target": 0}}), Leases.suspend
    row = {"points": [[0, 0]], "values": [0]}
    with monkeypatch.context() as patch:
        patch.setattr(
            Leases,
            "suspend",
            lambda *given: api.post(row, job["links"]["tell"]) and suspend(*given),
        )
        api.work()
    assert api.tasks
    assert api.finish(job)["result"]["stop_reason"] == "target"
