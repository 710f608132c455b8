"""Callback jobs, against a real evaluator on loopback."""

import gzip
import json
import random
import threading
import time

import pytest

from tests.support.jobs import assert_same_result, in_process
from tests.support.waiting import eventually
from worker.drivers.base import RunDriver


def test_the_result_is_the_same_whatever_the_batches_and_order_of_replies(api, evaluator):
    expected = in_process(evaluator.job())
    evaluator.intercept = lambda handler, number: time.sleep(random.Random(number).random() / 100)
    for callback in ({}, {"batch_size": 3, "concurrency": 4}, {"batch_size": 999}):
        job = api.solve(evaluator.job(**callback))
        assert_same_result(job, expected)
        assert api.rows(job, "trace") == expected.trace


def test_calls_keep_to_the_batch_size_and_the_concurrency(api, evaluator):
    def hold(*_):
        eventually(lambda: evaluator.most_at_once >= 4)
        time.sleep(0.05)  # time for a fifth call to begin, if it wrongly could

    evaluator.intercept = hold
    job = api.solve(evaluator.job(60, batch_size=3, concurrency=4))
    assert evaluator.most_at_once == 4
    assert {len(call["ids"]) for call in evaluator.calls} == {3, 2}
    assert {call["job_id"] for call in evaluator.calls} == {job["id"]}
    assert sorted(evaluator.sent_ids) == list(range(60))


def test_an_automatic_batch_starts_with_one_point_and_grows(api, evaluator):
    api.solve(evaluator.job())
    sizes = [len(call["ids"]) for call in evaluator.calls]
    assert (sizes[0], sizes[-1]) == (1, 20)


def test_the_log_holds_every_reply_as_pages_and_as_csv(api, evaluator):
    evaluator.objective = lambda point: None if point[0] < 0 else point[1]
    job = api.solve(evaluator.job())
    first = api.get(f"{job['links']['evaluations']}?limit=60").json
    rows = first["rows"] + api.rows(job, "evaluations", f"after={first['next']}")
    assert [(row["id"], row["point"], row["value"]) for row in rows] == evaluator.answered
    assert job["progress"]["invalid"] == sum(row["value"] is None for row in rows) > 0

    table = api.records(job)
    assert [[float(row["x0"]), float(row["x1"])] for row in table] == [r["point"] for r in rows]


def _drip(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n")
    for _ in range(999):
        handler.wfile.write(b" ")
        time.sleep(0.05)


def _raw(handler, text):
    handler.wfile.write(f"HTTP/1.1 {text}".encode())
    return False


GZIP = {"Content-Encoding": "gzip"}
CHUNKED = "Transfer-Encoding: chunked"
FAULTS = {
    "503": lambda handler: (503, "busy"),
    "429": lambda handler: (429, "", {"Retry-After": "0"}),
    "dies after its status line": lambda handler: _raw(handler, "200 OK\r\n"),
    "dies after its headers": lambda handler: _raw(handler, "200 OK\r\nServer: a\r\n\r\n"),
    "dies in a body of no length": lambda handler: _raw(handler, '200 OK\r\n\r\n{"values": [1'),
    "cut short": lambda handler: (200, "[1", {"Content-Length": 99, "Connection": "close"}),
    "hang": lambda handler: handler.server.pause(60) or False,
    "drip": _drip,
    "endless headers": lambda handler: _raw(handler, "200 OK\r\n" + f"A: {'a' * 9999}\r\n" * 90),
    "negative chunk": lambda handler: _raw(handler, f"200 OK\r\n{CHUNKED}\r\n\r\n-5\r\n[1]"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fifth_call_fails_and_the_result_is_unchanged(api, evaluator, fault):
    evaluator.intercept = lambda handler, number: None if number % 5 else FAULTS[fault](handler)
    timeout = 2 if fault in ("hang", "drip") else 300
    job = api.solve(evaluator.job(batch_size=10, timeout_seconds=timeout))
    assert_same_result(job, in_process(job["request"]))
    sent = [call["ids"] for call in evaluator.calls]
    assert (sent[4], sent[9]) == (sent[5], sent[10])
    assert (len(sent), job["progress"]["retries"]) == (12, 2)


def test_a_long_retry_after_is_waited_out_without_a_worker(api, evaluator):
    times = []

    def intercept(handler, number):
        times.append(time.monotonic())
        return (503, "warming up", {"Retry-After": "1"}) if number == 2 else None

    evaluator.intercept = intercept
    job = api.submit(evaluator.job(20, batch_size=10))
    api.work()
    progress = api.job(job)["progress"]
    assert (progress["evaluations"], progress["last_error"]) == (10, "status 503: 'warming up'")
    assert api.tasks == []
    assert api.finish(job)["status"] == "succeeded"
    assert times[2] - times[1] >= 1
    assert evaluator.sent_ids == [*range(20), *range(10, 20)]


@pytest.mark.parametrize(
    ("answer", "code", "words"),
    [
        ((200, json.dumps([1] * 19)), "callback_bad_reply", "20 values, one per point; got 19"),
        ((200, "<html>Log in</html>"), "callback_bad_reply", "got '<html>Log in</html>'"),
        ((200, json.dumps([[1]] * 20)), "callback_bad_reply", "value 0; got an array"),
        ((200, json.dumps([[1, 2]] * 20)), "callback_bad_reply", "problem.objectives lists one"),
        ((200, "[" * 100_000), "callback_bad_reply", "Expected JSON"),
        ((200, b" " * (17 << 20)), "callback_bad_reply", "PSO_MAX_REPLY_BYTES"),
        ((200, "[1]", GZIP), "callback_bad_reply", "Content-Encoding"),
        ((200, gzip.compress(b" " * (17 << 20)), GZIP), "callback_bad_reply", "PSO_MAX_REPLY"),
        ((400, "x" * 99_999), "callback_rejected", f"got 400: '{'x' * 200}…'."),
        ((404, "no route"), "callback_rejected", "got 404: 'no route'"),
        ((302, "", {"Location": "/elsewhere"}), "callback_rejected", "Redirects"),
        ((500, "boom"), "callback_unreachable", "status 500: 'boom'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_broken_evaluator_fails_the_job_which_keeps_its_best(api, evaluator, answer, code, words):
    evaluator.intercept = lambda handler, number: answer if number > 1 else None
    job = api.solve(evaluator.job(batch_size=20, retry_seconds=0.2))
    assert (job["status"], job["error"]["code"]) == ("failed", code)
    assert words in job["error"]["message"]
    assert job["result"]["best_value"] == min(value for *_, value in evaluator.answered)
    assert job["result"]["stop_reason"] == "failed"


def test_a_failing_job_first_collects_its_calls_in_flight(api, evaluator):
    evaluator.intercept = lambda h, _: (400, "no") if 0 in h.call["ids"] else time.sleep(0.3)
    job = api.solve(evaluator.job(batch_size=5, concurrency=3))
    assert (job["status"], job["result"]["evaluations"]) == ("failed", 10)


@pytest.mark.parametrize(
    "encode",
    [
        lambda values: (200, json.dumps(values)),
        lambda values: (200, json.dumps({"values": list(map(repr, values)), "note": 1})),
        lambda values: (200, json.dumps(values).encode("utf-16")),
        lambda values: (200, gzip.compress(str(values).encode()), GZIP),
    ],
)
def test_a_reply_means_the_same_however_it_is_written(api, evaluator, encode):
    evaluator.intercept = lambda h, _: encode([evaluator.objective(p) for p in h.call["points"]])
    job = api.solve(evaluator.job())
    assert_same_result(job, in_process(job["request"]))


def test_with_on_failure_invalid_only_the_failing_point_is_lost(api, evaluator):
    evaluator.intercept = lambda handler, _: (500, "") if 7 in handler.call["ids"] else None
    job = api.solve(evaluator.job(batch_size=10, retry_seconds=0, on_failure="invalid"))
    assert (job["status"], job["result"]["evaluations"]) == ("succeeded", 100)
    assert [row["id"] for row in api.rows(job, "evaluations") if row["value"] is None] == [7]


def test_a_job_that_gave_up_on_most_of_its_points_says_so(api, evaluator):
    failing = set(range(20, 100))
    evaluator.intercept = lambda h, _: (500, "dead") if set(h.call["ids"]) & failing else None
    job = api.solve(evaluator.job(batch_size=20, retry_seconds=0, on_failure="invalid"))
    (warning,) = job["warnings"]
    assert warning == "80 of 100 points were invalid. The last failure: status 500: 'dead'."


@pytest.mark.parametrize("seed", range(5))
def test_the_default_variant_finds_an_optimum_beside_an_invalid_half(api, evaluator, seed):
    evaluator.objective = lambda p: None if p[0] < 0 else (p[0] - 1) ** 2 + (p[1] - 1) ** 2
    request = {"problem": evaluator.problem(), "stop": {"max_evaluations": 2000}, "seed": seed}
    job = api.solve(request)
    assert job["progress"]["invalid"] > 0
    assert job["result"]["best_value"] == evaluator.objective(job["result"]["best_point"]) < 1e-6


def test_an_evaluator_that_only_returns_null_fails_early(api, evaluator):
    evaluator.objective = lambda point: None
    job = api.solve(evaluator.job(5000))
    assert (job["error"]["code"], job["result"]) == ("no_valid_point", None)
    assert len(evaluator.answered) == 200


@pytest.fixture
def end_time(monkeypatch):
    """Return a function after whose call every job has used up its `max_seconds`."""
    return lambda: monkeypatch.setattr(RunDriver, "seconds_left", 0)


@pytest.mark.parametrize("giving_up", [{}, {"on_failure": "invalid"}])
def test_a_job_that_never_reached_its_objective_says_why(api, evaluator, end_time, giving_up):
    evaluator.intercept = lambda _, number: (number == 2 and end_time()) or (503, "no licence")
    job = api.solve(evaluator.job(**giving_up) | {"stop": {"max_seconds": 3600}})
    assert job["error"]["code"] == "no_valid_point"
    assert "no licence" in job["error"]["message"]


def test_max_seconds_ends_a_job_during_a_slow_call_with_the_replies_so_far(
    api, evaluator, end_time
):
    evaluator.intercept = lambda _, number: (
        end_time() or evaluator.pause(60) if number > 3 else None
    )
    job = api.solve(evaluator.job(batch_size=1) | {"stop": {"max_seconds": 3600}})
    assert (job["result"]["stop_reason"], job["result"]["evaluations"]) == ("max_seconds", 3)
    assert api.rows(job, "trace")[-1]["best_value"] == job["result"]["best_value"]


def test_secrets_reach_the_evaluator_and_no_response(api, evaluator):
    evaluator.intercept = lambda handler, _: (403, f"{handler.path} {handler.headers['X-Token']}")
    url = evaluator.url.replace("//", "//user:hunter%402@") + "?mode=fast&api_key=swordfish"
    job = api.solve(evaluator.job(url=url, headers={"X-Token": "Bearer opensesame"}))
    (call,) = evaluator.calls
    assert call["headers"]["Authorization"] == "Basic dXNlcjpodW50ZXJAMg=="
    assert call["headers"]["X-Token"] == "Bearer opensesame"
    assert call["path"] == "/?mode=fast&api_key=swordfish"
    assert "mode=***" in job["error"]["message"]
    assert not any(word in json.dumps(job) for word in ("hunter", "swordfish", "opensesame"))


@pytest.mark.parametrize("setting", ["maxmemory", "min-replicas-to-write"])
def test_a_reply_is_held_until_a_store_that_refuses_writes_takes_it(api, evaluator, redis, setting):
    def suspend_writes(handler, number):
        if number == 2:
            redis.config_set(setting, 1)
            threading.Timer(0.5, redis.config_set, [setting, 0]).start()

    evaluator.intercept = suspend_writes
    job = api.solve(evaluator.job(batch_size=10))
    assert_same_result(job, in_process(job["request"]))
    assert evaluator.sent_ids == list(range(100))


def test_an_automatic_batch_that_keeps_timing_out_is_sent_point_by_point(api, evaluator):
    evaluator.intercept = lambda h, _: None if len(h.call["ids"]) == 1 else evaluator.pause(60)
    # The second batch has three points only if the first call took under a twelfth of the timeout.
    job = api.solve(evaluator.job(4, timeout_seconds=3, retry_seconds=0.2))
    assert job["status"] == "succeeded"
    assert [call["ids"] for call in evaluator.calls] == [[0], [1, 2, 3], [1, 2, 3], [1], [2], [3]]


def test_a_slice_with_no_time_left_still_makes_a_call(api, evaluator, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job = api.solve(evaluator.job(batch_size=7))
    assert_same_result(job, in_process(job["request"]))
    assert evaluator.sent_ids == list(range(100))
