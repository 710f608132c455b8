"""`history` in the service: as rows, from an earlier job, and told without ids."""

import json
import tracemalloc
from unittest.mock import ANY

import pytest

import pso
from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, LAST_COLUMNS, TINY, assert_same_result

ROWS = [
    {"point": [3, 4], "value": 25},
    {"point": [0.5, 0], "value": 0.25, "info": {"by": "=hand"}},
    {"point": [9, 0], "value": -1},
    {"point": [1], "value": 1},
]


@pytest.mark.parametrize("options", [{}, {"parallel": 1}, {"variant": "auto", "parameters": {}}])
def test_a_job_starts_from_its_rows_as_minimize_does(api, evaluator, options):
    request = evaluator.job(25) | options
    request["problem"]["deterministic"] = True
    job = api.solve(request | {"history": ROWS})
    keywords = {name: job["request"].get(name) for name in ("variant", "parameters", "parallel")}
    keywords |= {"deterministic": True, "max_evaluations": 25, "seed": 0}
    expected = pso.minimize(sphere, [[-5, 5]] * 2, history=ROWS, **keywords)
    assert_same_result(job, expected)
    assert (job["result"]["best_id"], job["result"].get("info")) == (
        expected.best_id,
        expected.info,
    )
    assert job["warnings"] == expected.warnings != []
    assert (job["request"]["history"], job["progress"]["history"]) == ({"count": 3}, 3)


def test_the_log_lists_the_rows_first_and_fits_a_new_job_as_it_is(api, evaluator):
    job = api.solve(evaluator.job(5) | {"history": ROWS})
    rows = api.rows(job, "evaluations")
    assert [(row["id"], row.get("source")) for row in rows[2:4]] == [(None, "history"), (0, None)]
    assert (job["result"]["best_id"], job["result"]["info"]) == (None, {"by": "=hand"})
    table = api.table(job)
    assert table[0] == ["sequence", "id", "value", "x0", "x1", "source", "info", *LAST_COLUMNS]
    assert table[2][:7] == ["2", "", "0.25", "0.5", "0.0", "history", '{"by":"=hand"}']

    as_history = [
        row | {"id": None, "source": "history", "time": ANY, "seconds": None} for row in rows
    ]
    for history in (rows, {"job": job["id"]}):
        assert api.rows(api.submit(EXTERNAL | {"history": history}), "evaluations") == as_history


def test_a_widened_job_goes_on_from_a_copy_of_the_earlier_one(api, evaluator, redis):
    evaluator.objective = lambda point: sphere([point[0] - 8, point[1]])
    first = api.solve(evaluator.job(20) | {"history": [{"point": [8, 0], "value": 0}]})
    wider = evaluator.job(5) | {"history": {"job": first["id"]}}
    wider["problem"]["bounds"] = [[-10, 10]] * 2
    second = api.submit(wider)
    api.send("DELETE", first["links"]["self"])
    second = api.finish(second)
    assert (first["result"]["best_value"] >= 9, second["result"]["best_value"]) == (True, 0)
    assert (second["warnings"], second["progress"]["history"]) == ([], 21)
    assert {redis.ttl(key) for key in redis.keys("pso:job:*")} == {-1}
    api.send("DELETE", second["links"]["self"])
    assert redis.keys("pso:job:*") == []


def test_named_outputs_of_an_earlier_job_are_matched_by_name_also_from_its_info(api):
    def job(**outputs):
        return {"problem": EXTERNAL["problem"] | outputs}

    row = {"point": [1, 1], "value": {"mass": 2, "cost": 7, "stress": 90}}
    first = api.submit(job(objectives=[{"name": "mass"}, {"name": "cost"}]) | {"history": [row]})
    outputs = {"objectives": [{"name": "cost"}], "constraints": [{"name": "stress", "max": 99}]}
    (copied,) = api.rows(
        api.submit(job(**outputs) | {"history": {"job": first["id"]}}), "evaluations"
    )
    assert (copied["value"], copied["constraints"], copied["info"]) == (7, [90], {"mass": 2})
    refused = api.post(job() | {"history": {"job": first["id"]}}).json
    assert "history.job: That job's outputs do not fit" in refused["detail"]


def test_a_repeated_submit_stores_its_rows_once(api, redis):
    request, key = EXTERNAL | {"history": ROWS}, {"Idempotency-Key": "a"}
    assert api.post(request, headers=key).json == api.post(request, headers=key).json
    assert len(redis.keys("pso:job:*:history")) == 1


def test_history_that_cannot_be_used_is_refused_with_the_cause(api):
    for request, words in [
        (EXTERNAL | {"history": ROWS[3:]}, "No row fits this problem. The first has 1 values"),
        (EXTERNAL | {"history": ROWS[:1] * 10_001}, "At most 10000 rows"),
        (EXTERNAL | {"history": {"job": "none"}}, "history.job: There is no such job"),
        (EXTERNAL | {"history": {"job": api.solve()["id"]}}, "benchmark job"),
        (TINY | {"history": ROWS}, "initial_points"),
    ]:
        response = api.post(request)
        assert (response.status_code, words in response.json["detail"]) == (422, True), words


@pytest.mark.parametrize(
    ("history", "mebibytes", "status"), [(ROWS, 15, 202), (ROWS, 17, 413), ([], 5, 413)]
)
def test_only_a_body_with_history_may_be_longer(api, history, mebibytes, status):
    body = json.dumps(EXTERNAL | {"history": history}).ljust(mebibytes << 20)
    assert api.send("POST", "/v1/jobs", data=body).status_code == status


class TestWithOwners:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_API_KEYS": "a:one,b:two", "PSO_MAX_JOB_BYTES": "3e5"}

    def test_another_owners_job_is_unknown(self, api):
        job = api.post(EXTERNAL | {"history": ROWS}, headers={"Authorization": "Bearer one"}).json
        request = EXTERNAL | {"history": {"job": job["id"]}}
        assert "no such job" in api.post(request, headers={"Authorization": "Bearer two"}).text

    def test_rows_count_against_the_jobs_storage(self, api):
        request = EXTERNAL | {"history": ROWS[:1] * 9000}
        assert "at most 300000" in api.post(request, headers={"Authorization": "Bearer one"}).text


def add(api, job, points, values, **more):
    return api.post({"points": points, "values": values, **more}, job["links"]["tell"])


@pytest.mark.parametrize("parallel", [None, 2])
def test_a_tell_without_ids_is_appended_to_the_log_and_costs_no_budget(api, parallel):
    job = api.submit(EXTERNAL | {"history": ROWS[:1], "parallel": parallel})
    api.work()
    (first,) = api.ask(job)["ids"]
    api.tell(job, [first], [50])
    receipt = add(api, job, [[0, 0], [7, 7]], [0, 98], info=["mine", None]).json
    assert (receipt["added"], len(receipt["warnings"])) == (2, 1)
    job = api.serve(job, sphere)
    assert (job["result"]["evaluations"], job["result"]["info"]) == (15, "mine")

    rows = api.rows(job, "evaluations")
    assert [row["value"] for row in rows[:4]] == [25, 50, 0, 98]
    assert [row["sequence"] for row in rows] == list(range(1, 19))
    for after in range(19):
        assert api.rows(job, "evaluations", f"after={after}&limit=2") == rows[after : after + 2]
    assert add(api, job, [[0, 0]], [0]).json["code"] == "already_ended"


@pytest.mark.parametrize("ending", ["target", "cancelled"])
def test_a_told_row_counts_although_no_further_point_is_evaluated(api, ending):
    job = api.submit(EXTERNAL | {"stop": {"target": 0.5}})
    api.work()
    add(api, job, [[0, 0]], [0])
    result = (api.finish(job) if ending == "target" else api.cancel(job))["result"]
    assert (result["stop_reason"], result["best_value"], result["evaluations"]) == (ending, 0, 0)


@pytest.mark.parametrize(
    ("change", "warns"),
    [(lambda x: x, False), (lambda x: round(x, 3), False), (lambda x: x + 0.1, True)],
)
def test_points_that_differ_from_those_of_their_ids_get_a_warning(api, change, warns):
    job = api.submit(EXTERNAL)
    api.work()
    asked = api.ask(job, 2)
    told = [list(map(change, point)) for point in asked["points"]]
    receipt = api.tell(job, asked["ids"], [1, 2], points=told)
    assert receipt["accepted"] == asked["ids"]
    assert [row["point"] for row in api.rows(job, "evaluations")] == asked["points"]
    warnings = api.cancel(job)["warnings"]
    assert receipt.get("warnings", []) == warnings
    assert any("as_made" in warning for warning in warnings) == warns


@pytest.mark.parametrize("point", [[1], {}, {"x0": 1}])
def test_many_short_rows_for_many_variables_are_refused_in_little_memory(api, point):
    problem = {"external": {}, "bounds": [0, 1], "dimensions": 2000}
    request = EXTERNAL | {"problem": problem, "history": [{"point": point, "value": 1}] * 10_000}
    tracemalloc.start()
    detail, (_, peak) = api.post(request).json["detail"], tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "No row fits" in detail
    assert peak < 80e6  # all the rows would take 160 MB for each copy


def test_rows_that_leave_out_fixed_variables_cannot_grow_beyond_what_a_body_could_hold(api):
    problem = {"external": {}, "bounds": [[0, 1]] + [[0, 0]] * 1999}
    rows = [{"point": {"x0": 1}, "value": 1}] * 10_000
    assert (
        "at most 8388608 numbers" in api.post(EXTERNAL | {"problem": problem, "history": rows}).text
    )
