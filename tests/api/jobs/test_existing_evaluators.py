"""Evaluators as they already are: named outputs, `info`, `single`, `max_attempts` and leases."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial

import pytest

from benchmarks.live.stack import free_port
from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, LAST_COLUMNS, assert_same_result, in_process
from tests.support.waiting import eventually

NAMED = {
    "variables": [{"name": name, "min": -5, "max": 5} for name in ("x", "info")],
    "objectives": [{"name": "metrics.loss"}],
    "constraints": [{"name": "=stress", "max": 30_000}],
}


def report(point):
    return {"metrics": {"loss": sphere(point.values()), "n": 3}, "=stress": 30_000 + point["x"]}


def named_job(evaluator, **callback):
    return evaluator.job(30) | {"problem": NAMED | {"callback": {"url": evaluator.url, **callback}}}


def test_objects_are_read_by_name_and_the_names_head_columns_and_axes(api, evaluator):
    evaluator.objective = report
    job = api.solve(named_job(evaluator))
    result, rows = job["result"], {row["id"]: row for row in api.rows(job, "evaluations")}
    assert result["constraints"] == [30_000 + result["best_point"]["x"]]
    assert result["info"] == rows[result["best_id"]]["info"] == {"metrics": {"n": 3}}
    assert rows[result["best_id"]]["point"] == result["best_point"]
    header = ["sequence", "id", "metrics.loss", "'=stress", "x", "info", "evaluation.info"]
    assert api.table(job)[0] == header + LAST_COLUMNS
    assert "best metrics.loss" in api.get(job["links"]["plot"]).text


def test_an_object_that_lacks_an_output_fails_the_job_with_its_name(api, evaluator):
    evaluator.objective = lambda point: {"loss": 1}
    message = api.solve(named_job(evaluator))["error"]["message"]
    assert message == "Expected an object with the output 'metrics.loss'; got one with 'loss'."


@pytest.mark.parametrize(
    ("info", "kept", "warns"),
    [
        ([{"n": 1}, "<b>=1</b>"], [{"n": 1}, "<b>=1</b>"], False),
        (["x" * 5000, [float("nan")]], [None, [None]], True),
        (["only one"], [None, None], False),
        ({"host": "a"}, [None, None], False),
    ],
)
@pytest.mark.parametrize("kind", ["callback", "external"])
def test_info_comes_back_or_is_dropped_but_never_costs_a_value(
    api, evaluator, kind, info, kept, warns
):
    reply = {"values": [2, 1], "info": info}
    if kind == "callback":
        evaluator.intercept = lambda *_: (200, json.dumps(reply))
        job = api.solve(evaluator.job(2, batch_size=2))
    else:
        job = api.submit(EXTERNAL | {"stop": {"max_evaluations": 2}})
        api.work()
        api.tell(job, api.ask(job, 2)["ids"], **reply)
        job = api.finish(job)
    assert [row.get("info") for row in api.rows(job, "evaluations")] == kept
    assert (job["result"]["best_value"], job["result"].get("info")) == (1, kept[1])
    assert any("4096 bytes" in warning for warning in job["warnings"]) == warns
    assert ("info" in api.table(job)[0]) == any(kept)
    assert "<b>" not in api.get(f"/jobs/{job['id']}").text


@pytest.mark.parametrize(
    "written", [repr, lambda y: f"{y:+.17e}\n", lambda y: json.dumps({"value": y, "info": 1})]
)
def test_single_posts_one_bare_point_and_reads_one_value(api, evaluator, written):
    evaluator.intercept = lambda handler, _: (200, written(sphere(handler.call)))
    job = api.solve(evaluator.job(25, single=True))
    assert_same_result(job, in_process(evaluator.job(25)))
    headers = [call["headers"] for call in evaluator.calls]
    assert [(h["PSO-Job-Id"], int(h["PSO-Point-Id"])) for h in headers] == [
        (job["id"], point_id) for point_id in range(25)
    ]


def test_single_reads_an_object_of_named_outputs_and_refuses_a_batch_size(api, evaluator):
    evaluator.intercept = lambda handler, _: (200, json.dumps(report(handler.call) | {"value": 1}))
    result = api.solve(named_job(evaluator, single=True))["result"]
    assert result["info"] == {"metrics": {"n": 3}, "value": 1}
    assert api.post(named_job(evaluator, single=True, batch_size=2)).status_code == 422


def test_max_attempts_ends_the_retries_of_a_call_that_reached_the_evaluator(api, evaluator):
    evaluator.intercept = lambda handler, _: (500, "no") if 7 in handler.call["ids"] else None
    job = api.solve(evaluator.job(batch_size=1, max_attempts=12, on_failure="invalid"))
    assert (job["progress"]["invalid"], evaluator.sent_ids.count(7)) == (1, 12)
    error = api.solve(evaluator.job(batch_size=1, max_attempts=2))["error"]
    assert (error["code"], "(max_attempts)" in error["message"]) == ("callback_unreachable", True)


def test_a_call_that_cannot_connect_is_not_an_attempt(api, evaluator):
    job = api.solve(
        evaluator.job(url=f"http://127.0.0.1:{free_port()}", max_attempts=1, retry_seconds=0.3)
    )
    assert "(retry_seconds)" in job["error"]["message"]
    assert job["progress"]["retries"] > 1


def age_point_leases(redis, job, seconds):
    """Move the start and the expiry of each of the job's point leases into the past."""
    leases, terms = (f"pso:job:{job['id']}:{part}" for part in ("loans", "terms"))
    for point_id in redis.zrangebyscore(leases, 1, "+inf"):  # a released point has 0
        redis.zincrby(leases, -1000 * seconds, point_id)
        lease = json.loads(redis.hget(terms, point_id))
        redis.hset(terms, point_id, json.dumps(lease | {"since": lease["since"] - 1000 * seconds}))


def test_a_short_lease_is_renewed_only_up_to_the_jobs_own(api, redis):
    request = EXTERNAL | {"problem": EXTERNAL["problem"] | {"external": {"lease_seconds": 200}}}
    job = api.submit(request)
    api.work()

    def renew(*ids):
        return api.post({"ids": ids}, job["links"]["renew"]).json["accepted"]

    def out():
        return {row["id"]: row["attempts"] for row in api.rows(job, "pending")}

    asked = api.post({"count": 4, "lease_seconds": 70}, job["links"]["ask"]).json
    assert [row["point"] for row in api.rows(job, "pending")] == asked["points"]
    api.tell(job, [2], [1])
    api.post({"ids": [3]}, job["links"]["release"])
    age_point_leases(redis, job, 50)
    assert renew(0, 2, 3, 4) == [0]
    age_point_leases(redis, job, 30)
    assert out() == {0: 1}
    assert api.ask(job, 2)["ids"] == [1, 3]
    age_point_leases(redis, job, 130)
    assert not renew(0)
    assert api.ask(job)["ids"] == [0]
    assert out()[0] == 2


@pytest.mark.parametrize(
    ("external", "keep_alive", "holds"),
    [({}, True, True), ({}, False, False), ({"lease_seconds": 3600}, True, False)],
)
def test_a_lease_that_is_kept_alive_ends_only_at_a_limit_that_the_job_gave(
    api, redis, external, keep_alive, holds
):
    job = api.submit(EXTERNAL | {"problem": EXTERNAL["problem"] | {"external": external}})
    api.work()
    api.post({"lease_seconds": 400, "keep_alive": keep_alive}, job["links"]["ask"])
    age_point_leases(redis, job, 4000)
    assert api.post({"ids": [0]}, job["links"]["renew"]).json["accepted"] == [0] * holds
    assert api.ask(job)["ids"] == [int(holds)]


def test_a_resume_ends_only_the_leases_that_are_not_kept_alive(api):
    job = api.submit(EXTERNAL)
    api.work()
    for keep_alive in (True, False):
        api.post({"count": 2, "keep_alive": keep_alive}, job["links"]["ask"])
    api.post({"ids": [1]}, job["links"]["release"])
    for route in ("cancel", "resume"):
        api.post({}, f"{job['links']['self']}/{route}")
    api.work()
    assert api.ask(job, 5)["ids"] == [1, 2, 3, 4]
    assert api.post({"ids": [0]}, job["links"]["renew"]).json["accepted"] == [0]


def test_a_row_keeps_its_runs_folder_and_error_and_still_serves_as_history(api):
    job = api.submit(EXTERNAL)
    api.work()
    api.ask(job, 4)
    tell = partial(api.post, path=job["links"]["tell"])
    assert tell({"ids": [0, 1], "values": [1, 2], "folder": ["a"]}).status_code == 422
    tell({"ids": [0, 1], "values": [1, None], "error": "=no mesh", "folder": ["ü/0", "ü/1"]})
    tell({"ids": [1, 2], "values": [None, 2], "error": "ignored", "folder": "b"})
    tell({"ids": [3], "values": [None]})
    rows = api.rows(job, "evaluations")
    assert [(row.get("folder"), row.get("error")) for row in rows] == [
        ("ü/0", None),
        ("ü/1", "=no mesh"),
        ("b", None),
        (None, None),
    ]
    table = api.get(f"{job['links']['evaluations']}?format=csv").text.splitlines()
    assert table[0].endswith(",".join(["x1", "folder", "error", *LAST_COLUMNS]))
    assert ",ü/1,'=no mesh,false," in table[2]
    assert api.submit(EXTERNAL | {"history": rows})["progress"]["history"] == 4


def test_a_callbacks_pending_points_are_those_in_flight_or_waiting_for_a_retry(api, evaluator):
    def intercept(handler, number):
        (point_id,) = handler.call["ids"]
        if point_id == 2:
            return 503, "", {"Retry-After": "60"}
        return evaluator.pause(60) if point_id == 1 else None

    evaluator.intercept = intercept
    job, began = api.submit(evaluator.job(3, batch_size=1, concurrency=3)), time.time()
    with ThreadPoolExecutor() as threads:
        threads.submit(api.work)
        eventually(lambda: [row["id"] for row in api.rows(job, "pending")] == [1, 2])
        rows, sent = (
            api.rows(job, "pending"),
            {c["ids"][0]: c["points"][0] for c in evaluator.calls},
        )
        api.cancel(job)
        api.runner.renewer.renew()
    assert [(row["point"], row["attempts"]) for row in rows] == [(sent[1], 1), (sent[2], 1)]
    assert began - 1 < datetime.fromisoformat(rows[0]["since"]).timestamp() < time.time()
    assert api.rows(job, "pending") == []
