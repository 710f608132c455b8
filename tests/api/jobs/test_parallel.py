"""Jobs with `parallel`: callbacks, external evaluators and benchmarks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.live.audit import replayed
from tests.support.evaluator import cost_and_yield, sphere
from tests.support.jobs import EXTERNAL, TINY, assert_same_front, assert_same_result, in_process
from tests.support.waiting import eventually
from worker.drivers.callback import driver
from worker.store.leases import Leases


def assert_replays(api, job):
    assert job["status"] == "succeeded", job["error"]
    expected = replayed(job["request"], api.rows(job, "evaluations", "limit=10000"))
    assert expected, "an id or a point differs"
    result = api.get(job["links"]["result"]).json
    if "front" in result:
        assert_same_front(result, expected)
    else:
        assert_same_result(job, expected)
    assert api.rows(job, "trace") == expected.trace


def unevenly(evaluator):
    evaluator.intercept = lambda _, number: evaluator.pause(number * 7 % 5 / 400)


def suspended_job(api, **more):
    job = api.submit(EXTERNAL | {"parallel": 3} | more)
    api.work()
    return job


@pytest.mark.parametrize(
    ("variant", "budget", "problem"),
    [
        ("auto", 30, {}),
        ("auto", 400, {"noisy": True}),
        ("auto", 310, {"objectives": ["minimize", "maximize"]}),
        (
            "cma_es",
            100,
            {"linear_constraints": [{"coefficients": [1, 1], "min": 9}], "deterministic": True},
        ),
        ("dpso", 100, {}),
    ],
)
def test_a_callback_job_replays_from_its_log(api, evaluator, variant, budget, problem):
    unevenly(evaluator)
    evaluator.objective = cost_and_yield if "objectives" in problem else sphere
    request = {"problem": evaluator.problem() | problem, "variant": variant, "parallel": 4}
    job = api.solve(request | {"stop": {"max_evaluations": budget}})
    assert sorted(evaluator.sent_ids) == list(range(budget))
    assert evaluator.most_at_once <= 4
    assert_replays(api, job)


def test_one_slow_call_holds_up_no_other_point(api, evaluator):
    def hold_the_first(handler, number):
        if number == 1:
            eventually(lambda: api.backend.log.length(handler.call["job_id"]) == 59)

    evaluator.intercept = hold_the_first
    job = api.solve(evaluator.job(60) | {"parallel": 3})
    assert api.rows(job, "evaluations")[-1]["id"] == evaluator.sent_ids[0]
    assert_replays(api, job)


def test_a_failed_call_keeps_its_slot_and_is_retried(api, evaluator):
    evaluator.intercept = lambda _, number: (503, "") if number % 10 == 3 else None
    job = api.solve(evaluator.job(40) | {"parallel": 3})
    assert job["progress"]["retries"] > 0
    assert_replays(api, job)


def test_it_is_the_default_concurrency_and_makes_calls_of_one_point(api, evaluator):
    def shown(**callback):
        job = api.submit(evaluator.job(**callback) | {"parallel": 6})
        return [
            job["request"]["problem"]["callback"][name] for name in ("concurrency", "batch_size")
        ]

    assert shown() == shown(concurrency=None) == [6, 1]
    assert shown(concurrency=2, batch_size="auto") == [2, "auto"]


def test_replies_after_the_end_are_logged_and_count_after_a_resume(api, evaluator):
    has_ended = threading.Event()
    evaluator.intercept = lambda _, number: has_ended.wait(20) and None if number > 1 else None
    job = api.submit(evaluator.job() | {"parallel": 4, "stop": {"target": 100}})
    with ThreadPoolExecutor() as pool:
        pool.submit(api.work)
        ended = eventually(lambda: (each := api.job(job))["result"] and each)
        has_ended.set()
    assert (ended["result"]["evaluations"], len(api.rows(job, "evaluations"))) == (1, 4)
    assert api.finish(api.resume(job).json)["result"]["evaluations"] == 4
    assert (len(evaluator.calls), api.resume(job).status_code) == (4, 409)


@pytest.mark.parametrize(("callback", "concurrency"), [({}, 5), ({"concurrency": 2}, 2)])
def test_a_resume_changes_parallel_and_a_default_concurrency(api, evaluator, callback, concurrency):
    job = api.solve(evaluator.job(10, **callback) | {"parallel": 2})
    job = api.finish(api.resume(job, parallel=5, stop={"max_evaluations": 30}).json)
    request = job["request"]
    assert (request["parallel"], request["problem"]["callback"]["concurrency"]) == (5, concurrency)
    assert sorted(evaluator.sent_ids) == list(range(30))


@pytest.mark.parametrize(
    ("submitted", "parallel", "message"),
    [({"parallel": 2}, 41, "swarm_size"), ({"parallel": 2}, 257, "256"), ({}, 41, "swarm_size")],
)
def test_a_resume_refuses_a_parallel_that_the_job_cannot_take(api, submitted, parallel, message):
    response = api.resume(
        api.solve(TINY | submitted), parallel=parallel, stop={"max_evaluations": 300}
    )
    assert (response.status_code, message in response.text) == (422, True)


def test_a_job_gives_its_place_to_one_that_waits_for_admission(api, evaluator, monkeypatch):
    unevenly(evaluator)
    monkeypatch.setattr(driver, "PARALLEL_SLICE_SECONDS", 0.1)
    job = api.submit(evaluator.job(10_000) | {"parallel": 4})
    monkeypatch.setitem(api.runner._admission._queues, "another job", {})
    api.runner._run(api.tasks.pop())
    assert 0 < len(api.rows(job, "evaluations")) == len(evaluator.calls) < 10_000
    assert [task.job_id for task in api.tasks] == [job["id"]]


def test_each_value_of_an_external_job_opens_one_more_point(api):
    job = suspended_job(api)
    leased = api.ask(job, 10)
    assert leased["ids"] == [0, 1, 2]
    api.tell(job, [2], [sphere(leased["points"][2])])
    api.settle()
    assert api.ask(job, 10)["ids"] == [3]
    api.post({"ids": [0, 1, 3]}, job["links"]["release"])
    again = api.ask(job, 2)
    assert (again["ids"], again["points"]) == ([0, 1], leased["points"][:2])
    api.tell(job, [1, 0], [sphere(point) for point in again["points"][::-1]])
    assert_replays(api, api.serve(job, sphere, count=2))


def test_a_value_that_is_told_while_a_worker_holds_the_job_is_counted_at_once(api, monkeypatch):
    job, suspend = suspended_job(api), Leases.suspend
    api.ask(job, 3)
    api.tell(job, [0], [1])
    monkeypatch.setattr(Leases, "suspend", lambda *all_: api.tell(job, [1], [2]) and suspend(*all_))
    api.settle()
    assert api.ask(job, 10)["ids"] == [3, 4]


def test_a_cancel_counts_what_was_told_and_a_resume_loses_nothing(api, redis):
    job = suspended_job(api)
    leased = api.ask(job, 3)
    api.tell(job, [1], [-1])
    result = api.cancel(job)["result"]
    assert (result["evaluations"], result["best_point"]) == (1, leased["points"][1])
    assert api.tell(job, [2], [-2])["accepted"] == [2]
    api.tasks.clear()
    job = api.serve(api.resume(job, parallel=1).json, sphere)
    assert (job["result"]["evaluations"], job["result"]["best_value"]) == (15, -2)
    assert sorted(row["id"] for row in api.rows(job, "evaluations")) == list(range(15))
    assert [row["evaluations"] for row in api.rows(job, "trace")] == [5, 10, 15]
    api.send("DELETE", job["links"]["self"])
    assert not redis.keys(f"*{job['id']}*")


def test_a_benchmark_job_gives_the_result_of_minimize_and_can_be_resumed(api):
    job = api.solve(
        TINY | {"parallel": 7, "variant": "constriction", "stop": {"max_evaluations": 90}}
    )
    assert_same_result(job, in_process(job["request"]))
    job = api.finish(api.resume(job, stop={"max_evaluations": 150}).json)
    assert [row["evaluations"] for row in api.rows(job, "trace")] == [40, 80, 120, 150]


@pytest.mark.parametrize(
    "changes", [{"parallel": 4}, {"variants": [{"variant": "dpso", "parallel": 4}]}]
)
def test_a_study_refuses_it(api, changes):
    study = {"problems": [{"benchmark": "sphere"}], "variants": ["dpso"]} | changes
    assert "does not take parallel" in api.post(study, "/v1/studies").text


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({}, True),
        ({"variant": "ldiw", "parameters": {"swarm_size": 4}}, True),
        ({"parameters": {"min_batch": 8}}, False),
        ({"variant": "ldiw"}, False),
        ({"parallel": 8}, False),
    ],
)
def test_a_concurrency_that_will_lie_idle_gets_a_warning(api, evaluator, changes, warns):
    job = api.submit(
        {"problem": evaluator.problem(concurrency=8), "stop": {"max_evaluations": 8}} | changes
    )
    for shown in (job, api.finish(job)):
        assert ['"parallel": 8' in warning for warning in shown["warnings"]] == [True] * warns
