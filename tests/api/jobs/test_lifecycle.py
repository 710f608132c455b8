import errno
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from pso.algorithms.swarm.swarm import Swarm
from tests.support.jobs import ENDLESS, TINY, assert_same_result, in_process
from worker.jobs.model import MAX_CRASHES


def test_a_submitted_job_is_queued_with_every_default_filled_in(api):
    response = api.post({"problem": {"benchmark": "ackley"}, "variant": "ldiw", "seed": 5})
    job = response.json
    assert (response.status_code, response.location) == (202, f"/v1/jobs/{job['id']}")
    assert (job["status"], job["result"], job["started_at"]) == ("queued", None, None)
    assert job["request"] == {
        "problem": {
            "benchmark": "ackley",
            "dimensions": 30,
            "bounds": [-32, 32],
            "shift": 0,
            "rotate": False,
            "instance": 1,
        },
        "polish": False,
        "initial_points": [],
        "variant": "ldiw",
        "parameters": {
            "inertia": [0.9, 0.4],
            "c1": 2,
            "c2": 2,
            "correlation": 0,
            "draws": "per_coordinate",
            "swarm_size": 40,
            "velocity_limit": 0.5,
            "topology": "global",
            "boundary": "reflect",
        },
        "stop": {"max_evaluations": 150_000},
        "seed": 5,
        "webhook": None,
        "name": None,
        "labels": {},
    }


def test_the_echoed_request_repeats_the_job(api):
    first = api.solve(TINY | {"variant": "dpso", "stop": {"max_iterations": 9}})
    assert first["result"]["stop_reason"] == "max_iterations"
    assert api.solve(first["request"])["result"] == first["result"]


def test_a_job_cut_into_many_slices_equals_the_run_in_process(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    job = api.solve(TINY | {"variant": "psopc", "stop": {"max_evaluations": 2010}})
    expected = in_process(job["request"])
    assert_same_result(job, expected)
    assert api.rows(job, "trace") == expected.trace


def test_an_ended_job_has_its_times_and_expires_after_the_retention(api):
    job = api.solve()
    names = ["created_at", "started_at", "finished_at", "expires_at"]
    assert all(re.fullmatch(r"[\d-]{10}T[\d:]{8}\.\d{3}Z", job[name]) for name in names)
    times = [datetime.fromisoformat(job[name]) for name in names]
    assert times == sorted(times)
    assert times[3] - times[2] == timedelta(days=30)
    assert job["progress"]["fraction"] == 1


def test_the_result_is_a_conflict_until_there_is_one(api):
    job = api.submit()
    early = api.get(job["links"]["result"])
    assert (early.status_code, early.json["code"]) == (409, "not_finished")
    assert api.finish(job)["result"] == api.get(job["links"]["result"]).json


def test_a_default_budget_that_ends_a_job_first_is_a_warning(api):
    job = api.solve(TINY | {"stop": {"target": -1}})
    assert "default budget" in job["warnings"][0]


def test_max_seconds_counts_across_slices(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0.02)
    job = api.solve(ENDLESS | {"stop": ENDLESS["stop"] | {"max_seconds": 0.3}})
    assert job["result"]["stop_reason"] == "max_seconds"


def test_wait_answers_when_the_job_ends_or_the_time_is_up(api):
    job = api.post(path="/v1/jobs?wait=0.05").json
    assert job["status"] == "queued"
    threading.Timer(0.1, api.work).start()
    assert api.get(f"{job['links']['self']}?wait=1e6").json["status"] == "succeeded"


def test_a_repeat_with_the_same_idempotency_key_gets_the_same_job(api):
    key = {"Idempotency-Key": "abc"}
    first = api.post(headers=key)
    retyped = {"seed": None, **TINY, "stop": {"max_evaluations": 2e2}}
    again = api.post(retyped, headers=key)
    assert (first.status_code, again.status_code) == (202, 200)
    assert again.json == first.json
    assert len(api.tasks) == 1

    other = api.post(TINY | {"seed": 1}, headers=key)
    assert (other.status_code, other.json["code"]) == (422, "idempotency_key_reused")

    api.send("DELETE", first.location)
    assert api.post(headers=key).status_code == 202


def test_a_job_cancelled_in_the_queue_never_runs_and_has_no_result(api):
    job = api.submit()
    cancelled = api.cancel(job)
    api.work()
    assert api.job(job) == cancelled
    assert (cancelled["status"], cancelled["started_at"]) == ("cancelled", None)
    assert api.get(job["links"]["result"]).json["code"] == "no_result"


def test_a_job_cancelled_midway_keeps_its_best(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0.02)
    job = api.submit(ENDLESS)
    api.work()
    cancelled, again = api.cancel(job), api.cancel(job)
    assert cancelled == again
    assert (cancelled["status"], cancelled["result"]["stop_reason"]) == ("cancelled", "cancelled")
    assert cancelled["result"]["best_value"] == api.rows(job, "trace", "samples=2")[1]["best_value"]


def test_cancelling_an_ended_job_changes_nothing(api):
    job = api.solve()
    assert api.cancel(job) == job


def test_a_deleted_job_is_unknown_on_every_route(api):
    path = api.solve()["links"]["self"]
    assert api.send("DELETE", path).status_code == 204
    responses = [api.get(path + part) for part in ("", "/result", "/trace", "/evaluations")]
    responses += [api.send("DELETE", path), api.send("POST", f"{path}/cancel")]
    assert {(r.status_code, r.json["code"]) for r in responses} == {(404, "not_found")}


def test_an_id_cannot_name_another_of_a_jobs_keys(api):
    assert api.get(api.solve()["links"]["self"] + ":trace").status_code == 404


@pytest.mark.parametrize("code", ["worker_crashed", "internal_error"])
def test_a_job_that_cannot_continue_fails_with_a_reason(api, redis, monkeypatch, code):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0.02)
    job = api.submit(ENDLESS)
    api.work()
    if code == "worker_crashed":
        redis.hset(f"pso:job:{job['id']}", "crashes", MAX_CRASHES)
    else:
        redis.set(f"pso:job:{job['id']}:checkpoint", "damaged")
    job = api.finish(job)
    assert (job["status"], job["error"]["code"]) == ("failed", code)
    assert bool(job["result"]) == (code == "worker_crashed")


def _raise(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("bug", [RuntimeError, RecursionError, NotImplementedError, TimeoutError])
def test_a_bug_in_an_algorithm_fails_the_job_at_once(api, monkeypatch, bug):
    monkeypatch.setattr(Swarm, "tell", _raise(bug()))
    job = api.submit(ENDLESS)
    api.work()
    error = api.job(job)["error"]
    assert error["code"] == "internal_error"
    assert bug.__name__ in error["message"]


@pytest.mark.parametrize("shortage", [MemoryError(), OSError(errno.EMFILE, "Too many open files")])
def test_a_worker_that_lacks_resources_leaves_the_job_for_another(api, monkeypatch, shortage):
    monkeypatch.setattr(Swarm, "tell", _raise(shortage))
    job = api.submit(ENDLESS)
    api.work()
    assert api.job(job)["status"] == "running"


def test_a_worker_that_has_no_thread_leaves_the_job_for_another(api, evaluator, monkeypatch):
    job = api.submit(evaluator.job(url=f"http://localhost:{evaluator.server_port}"))
    monkeypatch.setattr(ThreadPoolExecutor, "submit", _raise(RuntimeError("no new thread")))
    api.work()
    assert api.job(job)["status"] == "running"


def test_a_job_whose_variant_this_release_lacks_still_ends(api, monkeypatch):
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0.02)
    job = api.submit(ENDLESS)
    api.work()
    monkeypatch.setattr("pso.run.plan.VARIANTS", {})
    assert api.finish(job)["error"]["code"] == "internal_error"


def test_a_stored_field_that_this_release_lacks_does_not_stop_a_job(api, redis, evaluator):
    problem = {"callback": evaluator.url, "variables": [{"name": "x", "min": 0, "max": 1}]}
    evaluator.objective = lambda point: point["x"]
    jobs = [api.submit({"problem": problem, "stop": {"max_evaluations": 9}}) for _ in range(2)]
    for job in jobs:
        request = job["request"]
        for part in (request, request["problem"], request["problem"]["variables"][0]):
            part["retired"] = 1
        redis.hset(f"pso:job:{job['id']}", "request", json.dumps(request))
    assert api.cancel(jobs[0])["status"] == "cancelled"
    assert api.finish(jobs[1])["status"] == "succeeded"


def test_the_list_is_newest_first_paged_and_filtered(api):
    for number in range(7):
        labels = {"parity": str(number % 2), "a:b": "c" if number < 5 else "d"}
        api.submit(TINY | {"name": str(number), "labels": labels})
    api.work()

    def pages(query):
        page = api.get(f"/v1/jobs?{query}").json
        names = "".join(job["name"] for job in page["rows"])
        return [names, *(pages(f"{query}&after={page['next']}") if page["next"] else [])]

    assert pages("limit=3") == ["654", "321", "0"]
    assert pages("limit=7") == ["6543210"]
    assert pages("status=Succeeded") == ["0"]
    assert pages("limit=1&status=queued&label=parity:0&label=a:b:c") == ["4", "2"]
    assert pages("label=parity:9") == [""]


def test_a_page_of_large_jobs_ends_early_and_the_next_continues(api, monkeypatch):
    monkeypatch.setattr("worker.store.jobs._PAGE_BYTES", 1000)
    jobs = [api.submit() for _ in range(30)]
    first = api.get("/v1/jobs").json
    rest = api.get(f"/v1/jobs?after={first['next']}").json
    assert (first["rows"] + rest["rows"], rest["next"]) == (jobs[::-1], None)
