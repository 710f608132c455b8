import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.evaluator import Evaluator, cost_and_yield, sphere
from tests.support.jobs import (
    ENDLESS,
    FRONT,
    TINY,
    assert_same_front,
    assert_same_result,
    in_process,
)
from tests.support.waiting import eventually


def resume_and_finish(api, job, **changes):
    response = api.resume(job, **changes)
    assert response.status_code == 202, response.json
    return api.finish(response.json)


def assert_one_run(api, job):
    """Assert that the job equals one uninterrupted run of its present request."""
    expected = in_process(job["request"])
    assert_same_result(job, expected)
    assert api.rows(job, "trace") == expected.trace


def test_a_longer_budget_equals_one_run_and_evaluates_no_point_twice(api, evaluator):
    first = api.solve(evaluator.job(1010) | {"variant": "constriction"})
    job = resume_and_finish(api, first, stop={"max_evaluations": 2000})
    assert_one_run(api, job)
    assert (job["id"], job["started_at"]) == (first["id"], first["started_at"])
    assert job["finished_at"] > first["finished_at"]
    assert evaluator.sent_ids == list(range(2000))


@pytest.mark.parametrize("variant", ["constriction", "cma_es", "random"])
def test_a_benchmark_resumes_from_a_batch_that_the_budget_cut_short(api, variant):
    job = api.solve(TINY | {"variant": variant, "stop": {"max_evaluations": 3}})
    for budget in (4, 203, 240, 999):
        job = resume_and_finish(api, job, stop={"max_evaluations": budget})
        assert_one_run(api, job)


@pytest.mark.parametrize("how", [{}, {"variant": "ldiw", "polish": True}])
@pytest.mark.usefixtures("short_opening")
def test_a_budget_dependent_variant_resumes_and_evaluates_no_id_twice(api, evaluator, how):
    job = api.solve({"problem": evaluator.problem(), "stop": {"max_evaluations": 3}} | how)
    for budget in (4, 50, 53, 300):
        job = resume_and_finish(api, job, stop={"max_evaluations": budget})
    assert evaluator.sent_ids == list(range(300))
    assert job["result"]["best_value"] < 1e-12


def test_a_front_resumes_and_is_withheld_meanwhile(api, evaluator):
    evaluator.objective = cost_and_yield
    own = evaluator.problem() | {"objectives": ["minimize", "maximize"]}
    unscheduled = {"variant": "plc_mopso", "parameters": {"inertia": 0.5}}
    for problem in (own, FRONT["problem"]):
        job = api.solve(unscheduled | {"problem": problem, "stop": {"max_evaluations": 65}})
        api.resume(job, stop={"max_evaluations": 333})
        assert api.get(job["links"]["result"]).json["code"] == "not_finished"
        expected = in_process(api.finish(job)["request"], cost_and_yield)
        assert_same_front(api.get(job["links"]["result"]).json, expected)


def test_a_resumed_job_is_queued_again_with_its_progress(api):
    job = api.resume(api.solve(), stop={"max_evaluations": 800}).json
    assert (job["status"], job["progress"]["fraction"]) == ("queued", 0.25)
    assert [job[name] for name in ("result", "error", "finished_at", "expires_at")] == [None] * 4
    assert api.get("/v1/jobs?status=queued").json["rows"] == [job]
    assert api.get("/v1/jobs?status=succeeded").json["rows"] == []


@pytest.mark.parametrize("reply", [json.dumps([1] * 19), "<html>Log in</html>"])
def test_a_bad_reply_is_asked_for_again_once_the_evaluator_is_fixed(api, evaluator, reply):
    evaluator.intercept = lambda _, number: (200, reply) if number == 3 else None
    job = api.solve(evaluator.job(batch_size=20))
    assert job["error"]["code"] == "callback_bad_reply"
    assert api.send("POST", f"{job['links']['self']}/resume").status_code == 202  # with no body
    assert_one_run(api, api.finish(job))
    assert [point_id for point_id, *_ in evaluator.answered] == list(range(100))


def test_a_new_callback_keeps_the_options_but_gets_no_old_header(api, evaluator):
    evaluator.intercept = lambda _, number: (404, "moved") if number == 4 else None
    job = api.solve(evaluator.job(batch_size=7, headers={"X-Token": "for the old one"}))
    with Evaluator() as moved:
        assert_one_run(api, resume_and_finish(api, job, callback=moved.url))
    assert moved.sent_ids == list(range(20, 100))
    assert max(len(call["ids"]) for call in moved.calls) == 7
    assert not any("X-Token" in call["headers"] for call in moved.calls)


@pytest.mark.parametrize("changes", [{}, {"callback": {"timeout_seconds": 9}}])
def test_without_a_new_url_the_old_secrets_still_apply(api, evaluator, changes):
    job = api.solve(evaluator.job(20, headers={"X-Token": "opensesame"}))
    echoed = job["request"]["problem"]["callback"]
    assert "Send the real one" in api.resume(job, callback=echoed).json["detail"]
    job = resume_and_finish(api, job, stop={"max_evaluations": 40}, **changes)
    assert job["request"]["problem"]["callback"] == echoed | changes.get("callback", {})
    assert evaluator.calls[-1]["headers"]["X-Token"] == "opensesame"
    assert "opensesame" not in json.dumps(job)


def test_a_job_cancelled_amid_replies_asks_only_for_the_rest(api, evaluator):
    evaluator.intercept = lambda h, _: bool(h.rfile.read(1)) if h.call["ids"] == [2] else None
    job = api.submit(evaluator.job(batch_size=1, concurrency=2))
    with ThreadPoolExecutor() as threads:
        threads.submit(api.work)
        eventually(lambda: len(api.rows(job, "evaluations")) == 19)
        assert api.cancel(job)["result"]["evaluations"] == 19
        api.runner.renewer.renew()
    evaluator.intercept = lambda *_: None
    assert api.resume(job, stop={"max_evaluations": 19}).status_code == 409
    assert_one_run(api, resume_and_finish(api, job))
    assert sorted(evaluator.sent_ids) == sorted([2, *range(100)])


def test_a_call_from_before_a_cancel_and_a_quick_resume_does_not_count(api, evaluator):
    resumed = threading.Event()
    evaluator.intercept = lambda *_: resumed.wait(30) and (200, "[-999]")
    job = api.submit(evaluator.job())
    with ThreadPoolExecutor() as threads, Evaluator() as right:
        old_slice = threads.submit(api.work)
        eventually(lambda: evaluator.calls)
        api.resume(api.cancel(job), callback=right.url)
        resumed.set()
        old_slice.result()
        assert_one_run(api, api.finish(job))


def test_a_job_cancelled_before_it_began_runs_from_the_start(api):
    assert_one_run(api, resume_and_finish(api, api.cancel(api.submit())))


def test_an_evaluator_that_gave_only_nulls_gets_a_new_chance(api, evaluator):
    evaluator.objective = lambda point: None
    job = api.solve(evaluator.job(1000))
    assert resume_and_finish(api, job)["progress"]["invalid"] == 400
    evaluator.objective = sphere
    job = resume_and_finish(api, job)
    assert (job["status"], job["progress"]["invalid"]) == ("succeeded", 400)


def test_first_valid_within_counts_from_the_start_and_again_from_a_resume(api, evaluator):
    evaluator.objective = lambda point: None
    job = api.solve(evaluator.job() | {"stop": {"max_evaluations": 900, "first_valid_within": 40}})
    assert (job["error"]["code"], len(evaluator.answered)) == ("no_valid_point", 40)
    assert "raise stop.first_valid_within" in job["error"]["message"]
    job = resume_and_finish(api, job, stop={"first_valid_within": 300})
    assert job["request"]["stop"] == {"max_evaluations": 900, "first_valid_within": 300}
    assert (job["error"]["code"], len(evaluator.answered)) == ("no_valid_point", 340)


def test_max_seconds_is_a_total_of_running_time(api):
    job = api.solve(ENDLESS | {"stop": ENDLESS["stop"] | {"max_seconds": 0.2}})
    assert api.resume(job, stop={"max_seconds": 0.2}).json["code"] == "stop_rule_met"
    longer = resume_and_finish(api, job, stop={"max_seconds": 2})
    assert longer["result"]["stop_reason"] == "max_seconds"
    assert longer["result"]["evaluations"] > job["result"]["evaluations"]


def test_new_rules_replace_the_old_and_keep_a_budget_that_they_do_not_set(api):
    job = api.solve(
        TINY | {"variant": "constriction", "stop": {"target": 0.1, "max_evaluations": 50_000}}
    )
    job = resume_and_finish(api, job, stop={"target": 1e-9})
    assert job["request"]["stop"] == {"target": 1e-9, "max_evaluations": 50_000}
    assert_one_run(api, job)


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({}, "stop_rule_met", "max_evaluations of 200"),
        ({"stop": {"max_evaluations": 100}}, "stop_rule_met", "totals"),
        ({"stop": {"max_evaluations": 999, "target": 1e9}}, "stop_rule_met", "target"),
        ({"stop": {"max_evaluations": 1e10}}, "invalid_request", "at most"),
        ({"max_evaluations": 999}, "invalid_request", "belongs in 'stop'"),
        ({"callback": "http://127.0.0.1:1"}, "invalid_request", "no callback to replace"),
    ],
)
def test_a_refused_resume_says_why_and_changes_nothing(api, changes, code, words):
    job = api.solve()
    refusal = api.resume(job, **changes).json
    assert refusal["code"] == code
    assert words in refusal["detail"]
    assert api.job(job) == job


def test_of_many_resumes_at_once_one_takes_effect(api):
    job = api.solve(TINY | {"variant": "constriction"})
    with ThreadPoolExecutor(8) as threads:
        answers = threads.map(lambda _: api.resume(job, stop={"max_evaluations": 400}), range(8))
    assert sorted(answer.status_code for answer in answers) == [202] + [409] * 7
    assert_one_run(api, api.finish(job))
