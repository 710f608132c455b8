"""A store that is full or frozen, and the limits that keep it from filling."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.jobs import ENDLESS, TINY, assert_same_result, in_process
from tests.support.waiting import eventually


@pytest.fixture
def fill(redis):
    """Set the store's memory limit so that this fraction of it is in use."""
    redis.setrange("ballast", 20 << 20, "x")  # far more than the clients' buffers vary by
    used = redis.info("memory")["used_memory"]
    yield lambda fraction: redis.config_set("maxmemory", int(used / fraction))
    redis.config_set("maxmemory", 0)


def assert_refused(response, status, code):
    assert (response.status_code, response.json["code"]) == (status, code)
    assert int(response.headers["Retry-After"]) > 0


def test_a_nearly_full_store_takes_no_new_job_but_finishes_the_old(api, fill):
    key = {"Idempotency-Key": "a"}
    fill(0.75)
    job = api.post(headers=key).json
    fill(0.85)
    assert_refused(api.post(), 503, "store_full")
    assert api.post(headers=key).json == job
    assert_same_result(api.finish(job), in_process(job["request"]))
    assert_refused(api.resume(job, stop={"max_evaluations": 999}), 503, "store_full")
    fill(0.75)
    assert api.post().status_code == 202


def test_a_full_store_can_still_be_read_and_emptied(api, fill, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job = api.submit(ENDLESS)
    api.work()
    fill(1.5)
    assert_refused(api.post(), 503, "store_full")
    for path in ("/v1/jobs", "/metrics", "/readyz", job["links"]["trace"]):
        assert api.get(path).status_code == 200
    assert api.cancel(job)["result"]["evaluations"] > 0
    assert api.send("DELETE", job["links"]["self"]).status_code == 204


def test_a_full_store_still_takes_the_replies_to_calls_in_flight(api, evaluator, fill, caplog):
    def answer_one_by_one(handler, number):
        fill(1.5)
        time.sleep(0.4 * number)  # so that progress is reported in between

    evaluator.intercept = answer_one_by_one
    job = api.submit(evaluator.job(batch_size=4, concurrency=5))
    with ThreadPoolExecutor() as threads:
        threads.submit(api.work)
        try:
            eventually(lambda: len(api.rows(job, "evaluations")) == 20)
            eventually(lambda: "The job is waiting for the store." in caplog.text)
        finally:
            api.runner.stopping.set()
    assert len(evaluator.calls) == 5


def test_a_frozen_store_is_a_503_until_it_thaws(api, redis):
    job, pid = api.solve(), redis.info()["process_id"]
    os.kill(pid, signal.SIGSTOP)
    try:
        assert_refused(api.get(job["links"]["self"]), 503, "store_unavailable")
    finally:
        os.kill(pid, signal.SIGCONT)
    assert api.job(job) == job


class TestWithLowLimits:
    @pytest.fixture
    def environment(self, environment):
        limits = {"PSO_MAX_UNFINISHED_JOBS": "2", "PSO_MAX_JOB_BYTES": "1e6"}
        return environment | limits | {"PSO_API_KEYS": "a:one,b:two"}

    @pytest.fixture(autouse=True)
    def _as_first_owner(self, api):
        api.client.environ_base["HTTP_AUTHORIZATION"] = "Bearer one"

    def test_an_owner_has_a_limit_on_unfinished_jobs(self, api):
        ended, waiting, _ = api.solve(), api.submit(), api.submit()
        assert_refused(api.post(), 429, "too_many_jobs")
        assert_refused(api.resume(ended, stop={"max_evaluations": 999}), 429, "too_many_jobs")
        assert api.post(headers={"Authorization": "Bearer two"}).status_code == 202
        api.cancel(waiting)
        assert api.post().status_code == 202

    def test_a_budget_too_large_to_store_is_refused_with_one_that_fits(self, api, evaluator):
        (fault,) = api.post(evaluator.job(100_000)).json["errors"]
        assert fault["field"] == "stop.max_evaluations"
        most = int(fault["message"].split()[-3])
        assert api.post(evaluator.job(most + 1)).status_code == 422
        assert api.post(evaluator.job(most)).status_code == 202

    def test_a_default_budget_is_cut_to_what_can_be_stored(self, api, evaluator):
        problem = evaluator.problem() | {"bounds": [[0, 1]] * 100}
        job = api.submit({"problem": problem, "variant": "ldiw"})
        assert 500 < job["request"]["stop"]["max_evaluations"] < 1e6 / 800

    def test_a_swarm_too_large_to_store_is_refused(self, api):
        (fault,) = api.post(TINY | {"parameters": {"swarm_size": 50_000}}).json["errors"]
        assert "smaller swarm" in fault["message"]
