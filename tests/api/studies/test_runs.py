"""How a study's runs share the workers, an evaluator and the store."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import in_process
from tests.support.studies import STUDY, job_for, runs, solve, submit
from tests.support.waiting import eventually
from worker.drivers.base import RunDriver
from worker.jobs.model import MAX_CRASHES
from worker.jobs.retention import Retention
from worker.store.expiry import Expiry
from worker.store.leases import Snapshot

SMALL = [{"variant": name, "parameters": {"swarm_size": 10}} for name in ("ldiw", "random")]


def small_study(*problems, runs=3):
    return STUDY | {
        "problems": problems,
        "variants": SMALL,
        "runs": runs,
        "stop": {"max_evaluations": 20},
    }


def finish_on_threads(api, study):
    with ThreadPoolExecutor(16) as threads:

        def ended():
            while api.tasks:
                threads.submit(api.runner.handle, api.tasks.pop(0))
            return api.backend.jobs.get(study["id"]).ended

        eventually(ended)
    return api.finish(study)


def keys(redis):
    return {key.decode() for key in redis.scan_iter()} - {"pso:counts"}


def test_only_a_few_runs_exist_at_a_time_and_they_wait_behind_other_jobs(api, redis):
    for worker in ("compute-1@a", "compute+callback-2@a", "callback-3@compute"):
        api.backend.workers.heartbeat(worker)
    study = submit(api, STUDY | {"runs": 10_000})
    api.work()
    assert [task.low_priority for task in api.tasks] == [True] * 4
    assert sum(row["status"] == "running" for row in api.rows(study, "runs", "limit=20000")) == 4
    assert len(keys(redis)) < 20


def open_run_counts(api, monkeypatch, short_seconds, request):
    """Run a study. Return how many runs were open after each of its slices, and the study."""
    monkeypatch.setattr("worker.drivers.study.SHORT_RUN_SECONDS", short_seconds)
    study, sizes = submit(api, request), []
    while api.tasks:
        api.runner.handle(task := api.tasks.pop(0))
        if task.job_id == study["id"]:
            sizes.append(sum(row["status"] == "running" for row in runs(api, study)))
    assert api.backend.jobs.get(study["id"]).status == "succeeded"
    return sizes, study


def test_short_runs_are_started_in_bulk_with_the_same_results(api, monkeypatch):
    many = STUDY | {"runs": 20}
    singly, first = open_run_counts(api, monkeypatch, 0, many)
    together, second = open_run_counts(api, monkeypatch, 60, many)
    assert (max(singly), max(together)) == (2, 10)
    assert len(together) < len(singly) / 2
    assert runs(api, first) == runs(api, second)


def test_runs_with_max_seconds_keep_a_worker_each_however_short(api, monkeypatch):
    sizes, _ = open_run_counts(api, monkeypatch, 60, STUDY | {"stop": {"max_seconds": 0.01}})
    assert max(sizes) == 1


def test_a_benchmarks_run_leaves_only_a_row_and_a_short_curve(api, redis):
    study = solve(api, STUDY | {"variants": SMALL, "stop": {"max_iterations": 400}})
    own = f"pso:job:{study['id']}"
    kept = {key for key in keys(redis) if key.startswith("pso:job:")}
    assert kept == {own, f"{own}:cells", f"{own}:rows", f"{own}:curves"}
    assert max(map(len, redis.hvals(f"{own}:curves"))) < 2000


@pytest.mark.parametrize("steps", [0, 3, 99])
def test_deleting_a_study_removes_all_of_it(api, redis, evaluator, steps):
    study = submit(api, small_study(evaluator.problem(), *STUDY["problems"]))
    for _ in range(steps):
        if api.tasks:
            api.work()
    assert api.send("DELETE", study["links"]["self"]).status_code == 204
    while api.tasks:
        api.work()
    assert keys(redis) == set()


def test_a_study_expires_with_all_its_runs(api, redis, evaluator):
    solve(api, small_study(evaluator.problem()))
    eventually(lambda: Expiry(redis, Retention(1e-9)).sweep() or keys(redis) == set())


def test_a_callback_run_keeps_its_log_in_a_job_that_only_its_study_controls(api, evaluator):
    request = small_study(evaluator.problem(headers={"X-Token": "hush-hush"}))
    study = solve(api, request)
    for row in runs(api, study):
        job = api.get(f"/v1/jobs/{row['job_id']}").json
        assert job["result"]["best_value"] == in_process(job_for(request, row)).best_value
        assert min(each["value"] for each in api.rows(job, "evaluations")) == row["best_value"]
    assert {call["headers"]["X-Token"] for call in evaluator.calls} == {"hush-hush"}
    assert "hush" not in json.dumps([study, job])
    assert (job["links"]["study"], api.get("/v1/jobs").json["rows"]) == (study["links"]["self"], [])
    refusals = api.cancel(job), api.resume(job).json, api.send("DELETE", job["links"]["self"]).json
    assert [refusal["code"] for refusal in refusals] == ["part_of_study"] * 3


@pytest.mark.parametrize(("problems", "count", "concurrency"), [(2, 2, 3), (1, 1, 7)])
def test_a_callbacks_concurrency_is_used_in_full_and_holds_for_the_whole_study(
    api, evaluator, problems, count, concurrency
):
    def hold(*_):
        eventually(lambda: evaluator.most_at_once >= concurrency)
        evaluator.pause(0.002)

    evaluator.intercept = hold
    problem = evaluator.problem(concurrency=concurrency, batch_size=1)
    study = finish_on_threads(api, submit(api, small_study(*[problem] * problems, runs=count)))
    assert (study["status"], evaluator.most_at_once) == ("succeeded", concurrency)
    assert len(evaluator.calls) == study["progress"]["evaluations"] == problems * count * 40


def test_runs_with_max_seconds_each_get_all_calls_and_never_overlap(api, evaluator, monkeypatch):
    def is_out_of_time(job_id):
        return sum(call["job_id"] == job_id for call in evaluator.calls) >= 2

    def answer_late(handler, _):
        eventually(lambda: is_out_of_time(handler.call["job_id"]))
        evaluator.pause(0.1)  # time for another run to begin, if it wrongly could

    def seconds(driver):
        return 3600 * is_out_of_time(driver.job.id)

    evaluator.intercept = answer_late
    monkeypatch.setattr(RunDriver, "seconds", property(seconds))
    request = small_study(evaluator.problem(concurrency=2, batch_size=1), runs=2)
    request["stop"] = {"max_seconds": 3600}
    study = finish_on_threads(api, submit(api, request))
    outcomes = [(row["evaluations"], row["stop_reason"]) for row in runs(api, study)]
    assert outcomes == [(2, "max_seconds")] * 4
    assert (evaluator.most_at_once, len(evaluator.calls)) == (2, 8)


def test_a_benchmark_run_with_max_seconds_gets_a_worker_and_normal_priority(api):
    submit(api, STUDY | {"stop": {"max_seconds": 1}})
    api.work()
    assert [task.low_priority for task in api.tasks] == [False]


def test_the_more_low_priority_runs_the_later_each_is_resent(api, redis):
    studies = [submit(api) for _ in range(20)]
    for _ in studies:
        api.work()
    for _ in range(40):
        claim = api.backend.leases.claim(api.tasks.pop(0))
        api.backend.leases.release(claim.lease, Snapshot(claim.job.progress))
    low_priority = redis.smembers("pso:patient")
    waits = [redis.zscore("pso:due", run) / 1000 - time.time() for run in low_priority]
    assert len(waits) == 40
    assert 90 < min(waits) < max(waits) - 50 < 250


def test_a_study_gives_up_on_a_callback_that_stays_silent(api, evaluator, monkeypatch):
    evaluator.intercept = lambda *_: (503, "")
    request = small_study(evaluator.problem(retry_seconds=0), *STUDY["problems"])
    assert (solve(api, request)["progress"]["failed"], len(evaluator.calls)) == (6, 6)
    monkeypatch.setattr("worker.control.study_state.MAX_SILENT_MINUTES", 0)
    study = solve(api, request)
    progress = study["progress"]
    assert (progress["failed"], progress["succeeded"], len(evaluator.calls)) == (6, 6, 7)
    assert runs(api, study)[1]["error"]["message"].startswith("Not started")


def test_a_failed_run_is_counted_and_shown(api, evaluator):
    evaluator.intercept = lambda h, _: (
        (400, "no licence") if h.call["job_id"].endswith("r1") else None
    )
    study = solve(api, small_study(evaluator.problem()))
    assert (study["status"], study["progress"]["failed"]) == ("succeeded", 1)
    assert [(row["runs"], row["failed"]) for row in study["result"]["summary"]] == [(3, 1), (3, 0)]
    failed = runs(api, study)[1]
    assert (failed["status"], failed["error"]["code"]) == ("failed", "callback_rejected")
    (warning,) = study["warnings"]
    assert "1 of 6 runs failed" in warning
    assert "no licence" in warning


def test_a_study_fails_if_every_run_does(api, evaluator):
    evaluator.objective = lambda point: None
    study = solve(api, small_study(evaluator.problem()))
    assert (study["status"], study["error"]["code"]) == ("failed", "runs_failed")
    assert "points were invalid" in study["error"]["message"]
    assert [(row["failed"], row["median"]) for row in study["result"]["summary"]] == [(3, None)] * 2


def test_a_maximized_value_is_best_when_highest(api, evaluator):
    evaluator.objective = lambda point: -sphere(point)
    up = solve(api, small_study(evaluator.problem() | {"objectives": ["maximize"]}))["result"]
    evaluator.objective = sphere
    down = solve(api, small_study(evaluator.problem()))["result"]
    assert (up["tests"], up["ranking"]) == (down["tests"], down["ranking"])
    for high, low in zip(up["summary"], down["summary"], strict=True):
        assert (high["best"], high["worst"]) == (-low["best"], -low["worst"])


def test_a_study_whose_tasks_are_all_lost_ends_the_same(api, redis):
    expected, study = solve(api)["result"], submit(api)
    while not api.backend.jobs.get(study["id"]).ended:
        api.tasks.clear()
        redis.zunionstore("pso:due", {"pso:due": 0})
        for task in api.backend.leases.sweep() * 2:
            assert not task.low_priority
            api.runner.handle(task)
    assert api.finish(study)["result"] == expected


def test_a_study_that_keeps_killing_its_workers_fails_and_stops_its_runs(api, redis):
    study = submit(api)
    api.work()
    redis.hset(f"pso:job:{study['id']}", "crashes", MAX_CRASHES)
    assert api.finish(study)["error"]["code"] == "worker_crashed"
    assert not redis.exists("pso:due")


def test_a_run_that_has_gone_from_the_store_counts_as_failed(api):
    study = submit(api)
    api.work()
    api.backend.jobs.delete(api.tasks[0].job_id)
    assert api.finish(study)["progress"]["failed"] == 1
