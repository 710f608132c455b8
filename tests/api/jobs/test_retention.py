"""How long jobs are kept. Time passes by moving a job's stored times into the past."""

import logging
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL
from tests.support.stored import load_fixture
from tests.support.studies import STUDY, solve

DAY_MS = 86_400_000
RELEASED_STORE = Path(__file__).parents[2] / "formats/3.json"


def age(redis, days):
    """Have every ended job end so many days before now."""
    ended_at = redis.time()[0] * 1000 - days * DAY_MS
    for key in ("pso:ended:compute", "pso:ended:callback", "pso:expiring"):
        for job_id in redis.zrange(key, 0, -1):
            redis.hset(b"pso:job:" + job_id, "finished_at", ended_at)
            redis.zadd(key, {job_id: ended_at + 30 * DAY_MS * (key == "pso:expiring")})


def kept(api, jobs):
    api.backend.expiry.sweep()
    return [api.get(job["links"]["self"]).status_code == 200 for job in jobs]


def ended_jobs(api, evaluator):
    """Return two that cost the user nothing, and then three that did."""
    paid = STUDY | {"problems": [*STUDY["problems"], evaluator.problem()], "runs": 1}
    external = api.serve(api.submit(EXTERNAL), sphere)
    return [api.solve(), solve(api), api.solve(evaluator.job()), external, solve(api, paid)]


def test_by_default_only_benchmarks_expire_and_each_removal_is_logged(
    api, evaluator, redis, caplog
):
    jobs = ended_jobs(api, evaluator)
    assert [job["expires_at"] is None for job in jobs] == [False, False, True, True, True]
    age(redis, 29)
    assert kept(api, jobs) == [True] * 5
    age(redis, 31)
    with caplog.at_level(logging.INFO, "worker.store.expiry"):
        assert kept(api, jobs) == [False, False, True, True, True]
    assert {record.job_id for record in caplog.records} == {job["id"] for job in jobs[:2]}


def test_the_present_setting_decides_for_jobs_that_ended_earlier(api, api_with, evaluator, redis):
    jobs = ended_jobs(api, evaluator)
    age(redis, 31)
    patient = api_with(PSO_RETENTION_DAYS="36500")
    assert kept(patient, jobs) == [True] * 5
    shown = patient.get(jobs[2]["links"]["self"]).json
    ended, expires = (datetime.fromisoformat(shown[f"{x}_at"]) for x in ("finished", "expires"))
    assert expires - ended == timedelta(days=36_500)
    assert kept(api_with(PSO_RETENTION_DAYS="30"), jobs) == [False] * 5


def test_a_job_that_is_resumed_does_not_expire(api, redis):
    job = api.solve()
    age(redis, 31)
    api.resume(job, stop={"max_evaluations": 400})
    assert kept(api, [job]) == [True]


@pytest.mark.parametrize(
    ("days", "expected"), [("", [False, False, True]), ("36500", [True] * 3), ("7", [False] * 3)]
)
def test_jobs_that_an_earlier_release_stored_get_the_present_retention(
    api_with, redis, evaluator, days, expected
):
    stored = load_fixture(RELEASED_STORE, redis, evaluator)["jobs"]
    age(redis, 31)
    assert kept(api_with(PSO_RETENTION_DAYS=days), [job["self"] for job in stored[:3]]) == expected
    assert not redis.exists("pso:expiring")


def test_a_full_store_names_the_setting(api, redis):
    redis.config_set("maxmemory", 1)
    try:
        assert "PSO_RETENTION_DAYS" in api.post().json["detail"]
    finally:
        redis.config_set("maxmemory", 0)


class TestAnExternalJobThatWaits:
    @pytest.fixture
    def job(self, api):
        api.backend.workers.heartbeat("worker")
        job = api.submit(EXTERNAL)
        api.work()
        api.ask(job, 5)
        return job

    @staticmethod
    def status_after(api, job, redis, running=0, stopped=0):
        """Let so many days pass, and then have the job's driver look at it if it is woken."""
        redis.hincrby("pso:uptime", "ms", int(running * DAY_MS))
        redis.hincrby("pso:uptime", "at", -stopped * DAY_MS)
        redis.zincrby("pso:since:running", -(running + stopped) * DAY_MS, job["id"])
        api.backend.workers.heartbeat("worker")
        api.backend.expiry.sweep()
        for task in api.backend.leases.sweep():
            api.runner.handle(task)
        shown = api.job(job)
        return shown["error"]["code"] if shown["error"] else shown["status"]

    def test_it_is_abandoned_only_once_a_retention_is_set(self, api, api_with, job, redis):
        api.tell(job, [0], [2])
        api.work()
        assert self.status_after(api, job, redis, running=400) == "running"
        assert self.status_after(api_with(PSO_RETENTION_DAYS="30"), job, redis) == "abandoned"
        assert api.get(job["links"]["result"]).json["best_value"] == 2

    def test_the_time_for_which_the_service_was_stopped_does_not_count(self, api_with, job, redis):
        api = api_with(PSO_RETENTION_DAYS="30")
        assert self.status_after(api, job, redis, running=20, stopped=100) == "running"
        assert self.status_after(api, job, redis, running=11) == "abandoned"

    def test_one_of_an_earlier_release_is_idle_from_the_upgrade_on(
        self, api_with, redis, evaluator
    ):
        api, job = (
            api_with(PSO_RETENTION_DAYS="30"),
            load_fixture(RELEASED_STORE, redis, evaluator)["jobs"][-1]["self"],
        )
        redis.delete("pso:due")  # so that nothing but the retention wakes a job
        redis.zadd("pso:due", {job["id"]: 1e15})
        api.backend.workers.heartbeat("worker")
        assert self.status_after(api, job, redis, running=29) == "running"
        assert self.status_after(api, job, redis, running=2) == "abandoned"

    @pytest.mark.parametrize("route", ["ask", "renew"])
    def test_an_ask_or_a_renewal_is_activity(self, api_with, job, redis, route):
        api = api_with(PSO_RETENTION_DAYS="30")
        for _ in range(3):
            assert self.status_after(api, job, redis, running=20) == "running"
            api.post({"ids": [0]} if route == "renew" else {}, job["links"][route])
