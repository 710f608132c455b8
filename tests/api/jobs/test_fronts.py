import json

import pytest

from tests.support.evaluator import cost_and_yield
from tests.support.jobs import FRONT, LAST_COLUMNS, assert_same_front, in_process


@pytest.fixture
def request_of(evaluator, short_opening):
    evaluator.objective = cost_and_yield

    def request(**callback):
        problem = evaluator.problem(**callback) | {"objectives": ["minimize", "maximize"]}
        return {"problem": problem, "stop": {"max_evaluations": 130}, "seed": 1}

    return request


def result_of(api, job):
    return api.get(job["links"]["result"]).json


def test_the_job_summarizes_a_front_and_its_result_adds_the_points(api):
    job = api.solve(FRONT)
    result = result_of(api, job)
    assert_same_front(result, in_process(job["request"]))
    assert job["result"] == {name: result[name] for name in result if name != "front"}
    assert job["progress"]["front_size"] == result["front_size"] == len(result["front"])
    assert job["progress"]["hypervolume"] == result["hypervolume"]


def test_a_fronts_trace_has_its_size_and_hypervolume(api):
    job = api.solve(FRONT)
    rows, (header, *lines) = api.rows(job, "trace"), api.table(job, "trace")
    assert rows == in_process(job["request"]).trace
    assert header[-2:] == ["front_size", "hypervolume"]
    assert [float(line[-1]) for line in lines] == [row["hypervolume"] for row in rows]


@pytest.mark.parametrize("callback", [{"batch_size": 1}, {"batch_size": 7, "concurrency": 4}])
def test_a_callback_job_finds_the_same_front_as_minimize(api, request_of, callback):
    request = request_of(**callback)
    assert_same_front(result_of(api, api.solve(request)), in_process(request, cost_and_yield))


def test_the_log_keeps_every_number_of_every_reply(api, evaluator, request_of):
    request = request_of(batch_size=4) | {"stop": {"max_evaluations": 4}}
    evaluator.intercept = lambda *_: (200, '[[1, "2"], null, [-9, Infinity], NaN]')
    job = api.solve(request)
    values = [row["value"] for row in api.rows(job, "evaluations")]
    assert values == [[1, 2], None, [-9, None], None]
    header, *lines = api.table(job, "evaluations")
    assert header == ["sequence", "id", "value0", "value1", "x0", "x1", *LAST_COLUMNS]
    assert [line[2:4] for line in lines] == [["1.0", "2.0"], ["", ""], ["-9.0", ""], ["", ""]]
    assert job["progress"]["invalid"] == 3
    assert [row["values"] for row in result_of(api, job)["front"]] == [[1, 2]]


def test_a_hypervolume_that_overflows_is_null(api, evaluator, request_of):
    request = request_of()
    evaluator.objective = lambda point: [3e307 * point[0], 3e307 * point[0]]
    job = api.solve(request)
    assert (job["status"], job["result"]["hypervolume"]) == ("succeeded", None)
    assert api.rows(job, "trace")[-1]["hypervolume"] is None


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (1.5, "an array of 2 numbers, one per objective, or null as value 0; got a single number"),
        ([1, 2, 3], "as value 0; got an array of 3"),
        ([1, True], "as item 1 of value 0; got a boolean"),
    ],
)
def test_a_reply_of_the_wrong_shape_fails_the_job_but_keeps_its_front(
    api, evaluator, request_of, value, words
):
    request = request_of(batch_size=1)
    evaluator.intercept = lambda _, number: (200, json.dumps([value])) if number > 50 else None
    job = api.solve(request)
    assert job["error"]["code"] == "callback_bad_reply"
    assert words in job["error"]["message"]
    shorter = in_process(request | {"stop": {"max_evaluations": 50}}, cost_and_yield)
    assert result_of(api, job)["reference_point"] == shorter.reference_point
    evaluated = [
        dict(zip(("id", "point", "values"), row, strict=True)) for row in evaluator.answered
    ]
    assert all(row in evaluated for row in result_of(api, job)["front"])


def test_points_that_keep_failing_may_count_as_invalid(api, evaluator, request_of):
    request = request_of(retry_seconds=0, on_failure="invalid")
    evaluator.intercept = lambda handler, _: (500, "") if 3 in handler.call["ids"] else None
    job = api.solve(request)
    assert (job["status"], job["progress"]["invalid"]) == ("succeeded", 1)


def test_a_cancel_keeps_the_front_of_a_half_answered_batch(api, evaluator, request_of):
    job = api.submit(request_of(batch_size=1))
    evaluator.intercept = lambda _, n: (503, "", {"Retry-After": "60"}) if n > 5 else None
    api.work()
    cancelled = api.post(None, f"{job['links']['self']}/cancel").json
    assert (cancelled["status"], cancelled["result"]["evaluations"]) == ("cancelled", 5)
    lowest = min(values for _, _, values in evaluator.answered)
    assert result_of(api, job)["front"][0]["values"] == lowest
