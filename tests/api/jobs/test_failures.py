"""With `on_failure: "invalid"`, a failure is the point's fault only if the evaluator works."""

import json
import time
from collections import Counter
from math import inf
from threading import Event

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import assert_same_result, in_process
from tests.support.studies import STUDY, solve

FIRST_CHECK_ID = 2**30
SPELLS = {429: 0, 500: 2, 502: 0, 503: 0, 400: 2, "hang-up": 0}  # and the points that each costs


@pytest.fixture(autouse=True)
def _checks_are_prompt(monkeypatch):
    monkeypatch.setattr("worker.drivers.callback.checks.PROMPT_CHECK_SECONDS", inf)


def request(evaluator, budget=40, **callback):
    options = {"batch_size": 1, "max_attempts": 2, "on_failure": "invalid"}
    return evaluator.job(budget, **options | callback)


def is_check(call):
    return call["ids"][0] >= FIRST_CHECK_ID


def checks(evaluator):
    return list(filter(is_check, evaluator.calls))


def invalid_ids(api, job):
    return [row["id"] for row in api.rows(job, "evaluations") if row["value"] is None]


def spell(evaluator, status, failed_checks=3):
    """From the fifth call on, fail every call until so many checks have failed."""
    failed = set()

    def intercept(handler, number):
        if number <= 4 or len(failed) >= failed_checks:
            return None
        failed.update(handler.call["ids"] if is_check(handler.call) else ())
        return False if status == "hang-up" else (status, "down")

    evaluator.intercept = intercept


@pytest.mark.parametrize("status", SPELLS)
@pytest.mark.parametrize("callback", [{}, {"concurrency": 4}, {"batch_size": 3}], ids=str)
def test_a_spell_of_errors_costs_no_point_or_at_most_two(api, evaluator, status, callback):
    spell(evaluator, status)
    job = api.solve(request(evaluator, **callback))
    assert (job["status"], job["result"]["evaluations"]) == ("succeeded", 40)
    assert len(invalid_ids(api, job)) <= SPELLS[status]
    assert sorted(row["id"] for row in api.rows(job, "evaluations")) == list(range(40))
    if not SPELLS[status]:
        assert_same_result(job, in_process(job["request"]))


def test_an_outage_that_outlasts_retry_seconds_fails_the_job_and_a_resume_loses_nothing_more(
    api, evaluator
):
    spell(evaluator, 500, failed_checks=10**6)
    job = api.solve(request(evaluator, retry_seconds=0.5))
    assert (job["error"]["code"], invalid_ids(api, job)) == ("callback_unreachable", [4, 5])
    assert api.finish(api.resume(job).json)["error"]["code"] == "callback_unreachable"
    evaluator.intercept = lambda *_: None
    job = api.finish(api.resume(job).json)
    assert (job["status"], invalid_ids(api, job)) == ("succeeded", [4, 5])
    excluded = [row for row in api.rows(job, "evaluations") if row.get("excluded")]
    assert [(row["id"], "500" in row["error"]) for row in excluded] == [(4, True), (5, True)]
    assert job["progress"]["invalid"] == 0


def test_a_check_repeats_the_latest_valid_point_under_a_new_id_and_its_value_is_ignored(
    api, evaluator
):
    def intercept(handler, _):
        if is_check(handler.call):
            return 200, "[-99]"
        return (500, "") if 3 <= handler.call["ids"][0] < 15 else None

    evaluator.intercept = intercept
    evaluator.objective = lambda point: sphere(point) if len(evaluator.calls) != 3 else None
    job = api.solve(request(evaluator) | {"history": [{"point": [4, 4], "value": 32}]})
    assert invalid_ids(api, job) == list(range(2, 15))
    assert [call["points"] for call in checks(evaluator)] == [evaluator.calls[1]["points"]] * 2
    assert len({call["ids"][0] for call in checks(evaluator)}) == 2
    assert (job["result"]["evaluations"], job["result"]["best_value"] >= 0) == (40, True)


@pytest.mark.parametrize("status", [400, 422, 500, 503])
@pytest.mark.parametrize("batch_size", [1, 7])
def test_points_that_alone_get_an_error_are_invalid(api, evaluator, status, batch_size):
    refused = {8, 9, 10, 11, 30}
    evaluator.intercept = lambda h, _: (status, "no") if refused & set(h.call["ids"]) else None
    job = api.solve(request(evaluator, batch_size=batch_size))
    assert (job["status"], set(invalid_ids(api, job))) == ("succeeded", refused)
    if batch_size == 1:
        assert {Counter(evaluator.sent_ids)[point_id] for point_id in refused} == {2}


@pytest.mark.parametrize(("failing", "invalid"), [(range(5, 11), [4, 5]), (range(0), [4, 5, 6])])
def test_after_a_late_check_the_held_point_gets_one_more_attempt(
    api, evaluator, monkeypatch, failing, invalid
):
    def intercept(handler, number):
        fails = number in failing if failing else handler.call["ids"][0] in invalid
        return (500, "") if fails else None

    monkeypatch.setattr("worker.drivers.callback.checks.PROMPT_CHECK_SECONDS", -1)
    evaluator.intercept = intercept
    assert invalid_ids(api, api.solve(request(evaluator))) == invalid
    assert evaluator.sent_ids.count(6) == 3


def test_a_parallel_job_goes_on_through_a_failing_region_and_a_spell(api, evaluator):
    spell(evaluator, 503)
    in_spell = evaluator.intercept
    evaluator.intercept = lambda h, n: (
        in_spell(h, n) or ((500, "") if h.call["points"][0][0] > 2 else None)
    )
    job = api.solve(request(evaluator, 60, concurrency=4) | {"parallel": 4})
    rows = api.rows(job, "evaluations")
    assert len(rows) == 60
    assert all((row["value"] is None) == (row["point"][0] > 2) for row in rows)


def test_a_point_that_takes_the_whole_evaluator_down_is_invalid_and_its_neighbours_are_not(
    api, evaluator
):
    state = {"down": False}

    def intercept(handler, _):
        if handler.call["ids"] == [9]:
            state["down"] = True
        was_down = state["down"]
        if is_check(handler.call):
            state["down"] = False  # it has been restarted by the time of the next call
        return (502, "") if was_down else None

    evaluator.intercept = intercept
    job = api.solve(request(evaluator, concurrency=3))
    assert (job["status"], invalid_ids(api, job)) == ("succeeded", [9])


def test_checks_do_not_use_up_a_rate_limit_for_ever(api, evaluator):
    allowed_at = [0.0]

    def intercept(*_):
        if time.monotonic() < allowed_at[0]:
            return 429, ""
        allowed_at[0] = time.monotonic() + 0.2
        return None

    evaluator.intercept = intercept
    job = api.solve(request(evaluator, 4, max_attempts=None))
    assert (job["status"], invalid_ids(api, job)) == ("succeeded", [])


def test_an_evaluator_with_fewer_slots_than_the_job_has_calls_loses_no_point(api, evaluator):
    refused = Event()

    def intercept(handler, _):
        if handler.call["ids"] == [1]:
            refused.wait(60)  # this call takes the only slot
        elif handler.call["ids"] == [2] and not refused.is_set():
            if evaluator.sent_ids.count(2) < 4:
                return 429, ""
            refused.set()
        return None

    evaluator.intercept = intercept
    job = api.solve(request(evaluator, 3, concurrency=2))
    assert (invalid_ids(api, job), checks(evaluator)) == ([], [])


def test_a_new_run_of_a_study_checks_with_another_runs_point(api, evaluator):
    spell(evaluator, 500)
    problem = request(evaluator)["problem"]
    study = solve(api, STUDY | {"problems": [problem], "stop": {"max_evaluations": 5}})
    jobs = [api.get(f"/v1/jobs/{run['job_id']}").json for run in api.rows(study, "runs")]
    assert [invalid_ids(api, job) for job in jobs] == [[4], *[[]] * 5]


class TestWithNoValidEvaluation:
    def test_a_busy_evaluator_is_retried_until_the_job_fails(self, api, evaluator):
        evaluator.intercept = lambda *_: (503, "")
        history = [{"point": [0, 0], "value": 0}]
        job = api.solve(request(evaluator, retry_seconds=0.5) | {"history": history})
        assert "(retry_seconds)" in job["error"]["message"]
        assert (invalid_ids(api, job), set(evaluator.sent_ids)) == ([], {0})

    def test_other_failures_are_invalid(self, api, evaluator):
        evaluator.intercept = lambda h, _: (500, "") if h.call["ids"][0] < 9 else None
        assert invalid_ids(api, api.solve(request(evaluator))) == list(range(9))
        assert checks(evaluator) == []

    def test_the_fifth_rejection_fails_the_job_but_not_after_a_resume(self, api, evaluator):
        evaluator.intercept = lambda h, _: (422, "") if h.call["ids"][0] < 12 else None
        job = api.solve(request(evaluator))
        assert (job["error"]["code"], invalid_ids(api, job)) == ("callback_rejected", [0, 1, 2, 3])
        job = api.finish(api.resume(job).json)
        assert (job["status"], invalid_ids(api, job)) == ("succeeded", list(range(12)))

    def test_without_max_attempts_rejections_fail_the_job_soon(self, api, evaluator):
        evaluator.intercept = lambda *_: (400, "")
        job = api.solve(request(evaluator, max_attempts=None))
        assert (job["error"]["code"], len(evaluator.calls)) == ("callback_rejected", 5)


class TestTheDefaultTimeout:
    @pytest.fixture(autouse=True)
    def short_default(self, monkeypatch):
        for module in ("pso.schema.views", "service.schemas.submission"):
            monkeypatch.setattr(f"{module}.DEFAULT_TIMEOUT_SECONDS", 0.1)

    def test_it_grows_until_an_evaluation_fits_and_stays_so(self, api, evaluator):
        evaluator.intercept = lambda *_: evaluator.pause(0.9) or None
        job = api.solve(evaluator.job(3, retry_seconds=60, batch_size=1))
        assert_same_result(job, in_process(job["request"]))
        assert 4 <= job["progress"]["retries"] < 12  # four for each point, if it did not stay
        assert "timeout_given" not in json.dumps(job)

    def test_one_that_was_given_does_not_grow(self, api, evaluator):
        evaluator.intercept = lambda *_: evaluator.pause(60) or False
        job = api.solve(evaluator.job(3, retry_seconds=0.5, timeout_seconds=0.1))
        assert job["error"]["message"].endswith("no answer within 0.1 s (timeout_seconds).")
