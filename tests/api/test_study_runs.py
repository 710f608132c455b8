"""How a study's runs share the workers, an evaluator and the store."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.evaluator import sphere
from tests.support.jobs import in_process
from tests.support.studies import STUDY, job_for, runs, solve, submit
from tests.support.waiting import eventually
from worker.jobs.record import MAX_CRASHES, Snapshot
from worker.study import seating

SMALL = [{"variant": name, "parameters": {"swarm_size": 10}} for name in ("ldiw", "random")]


def paid(*problems, runs=3):
    return STUDY | {
        "problems": problems,
        "variants": SMALL,
        "runs": runs,
        "stop": {"max_evaluations": 20},
    }


def finish_on_threads(api, study):
    with ThreadPoolExecutor(16) as threads:

        def ended():
            while api.wakeups:
                threads.submit(api.runner.wake, api.wakeups.pop(0))
            return api.backend.jobs.get(study["id"]).ended

        eventually(ended)
    return api.finish(study)


def keys(redis):
    return {key.decode() for key in redis.scan_iter()} - {"pso:counts"}


def test_only_a_few_runs_exist_at_a_time_and_they_wait_behind_other_jobs(api, redis):
    for worker in ("compute-1@a", "compute+callback-2@a", "callback-3@compute"):
        api.backend.roster.beat(worker)
    study = submit(api, STUDY | {"runs": 10_000})
    api.work()
    assert [wakeup.patient for wakeup in api.wakeups] == [True] * 4
    assert sum(row["status"] == "running" for row in api.rows(study, "runs", "limit=20000")) == 4
    assert len(keys(redis)) < 20


def turns(api, monkeypatch, brief_seconds, request):
    """The runs that are under way after each turn of a study, and the study at its end."""
    monkeypatch.setattr(seating, "BRIEF_SECONDS", brief_seconds)
    study, sizes = submit(api, request), []
    while api.wakeups:
        api.runner.wake(wakeup := api.wakeups.pop(0))
        if wakeup.job_id == study["id"]:
            sizes.append(sum(row["status"] == "running" for row in runs(api, study)))
    assert api.backend.jobs.get(study["id"]).status == "succeeded"
    return sizes, study


def test_brief_runs_share_a_turn_of_their_study_and_end_the_same(api, monkeypatch):
    many = STUDY | {"runs": 20}
    singly, first = turns(api, monkeypatch, 0, many)
    together, second = turns(api, monkeypatch, 60, many)
    assert (max(singly), max(together)) == (2, 10)
    assert len(together) < len(singly) / 2
    assert runs(api, first) == runs(api, second)


def test_runs_against_the_clock_keep_a_worker_each_however_brief(api, monkeypatch):
    sizes, _ = turns(api, monkeypatch, 60, STUDY | {"stop": {"max_seconds": 0.01}})
    assert max(sizes) == 1


def test_a_benchmarks_run_leaves_only_a_row_and_a_short_curve(api, redis):
    study = solve(api, STUDY | {"variants": SMALL, "stop": {"max_iterations": 400}})
    own = f"pso:job:{study['id']}"
    kept = {key for key in keys(redis) if key.startswith("pso:job:")}
    assert kept == {own, f"{own}:cells", f"{own}:rows", f"{own}:curves"}
    assert max(map(len, redis.hvals(f"{own}:curves"))) < 2000


@pytest.mark.parametrize("steps", [0, 3, 99])
def test_deleting_a_study_removes_all_of_it(api, redis, evaluator, steps):
    study = submit(api, paid(evaluator.problem(), *STUDY["problems"]))
    for _ in range(steps):
        if api.wakeups:
            api.work()
    assert api.send("DELETE", study["links"]["self"]).status_code == 204
    while api.wakeups:
        api.work()
    assert keys(redis) == set()


def test_a_study_expires_with_all_its_runs(api, redis, evaluator):
    study = solve(api, paid(evaluator.problem()))
    assert redis.zrange("pso:expiring", 0, -1) == [study["id"].encode()]
    redis.zadd("pso:expiring", {study["id"]: 0})
    api.backend.leases.sweep()
    assert keys(redis) == set()


def test_a_paid_run_keeps_its_evaluations_in_a_job_that_only_its_study_steers(api, evaluator):
    request = paid(evaluator.problem(headers={"X-Token": "hush-hush"}))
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
    study = finish_on_threads(api, submit(api, paid(*[problem] * problems, runs=count)))
    assert (study["status"], evaluator.most_at_once) == ("succeeded", concurrency)
    assert len(evaluator.calls) == study["progress"]["evaluations"] == problems * count * 40


def test_runs_against_the_clock_each_get_all_calls_and_never_overlap(api, evaluator):
    evaluator.intercept = lambda *_: evaluator.pause(0.4)
    request = paid(evaluator.problem(concurrency=2, batch_size=1), runs=2) | {
        "stop": {"max_seconds": 0.3}
    }
    study = finish_on_threads(api, submit(api, request))
    assert [(row["evaluations"], row["stop_reason"]) for row in runs(api, study)] == [
        (2, "max_seconds")
    ] * 4
    assert (evaluator.most_at_once, len(evaluator.calls)) == (2, 8)


def test_a_benchmark_against_the_clock_gets_a_worker_and_does_not_give_way(api):
    submit(api, STUDY | {"stop": {"max_seconds": 1}})
    api.work()
    assert [wakeup.patient for wakeup in api.wakeups] == [False]


def test_the_more_runs_give_way_the_longer_each_waits_to_go_first(api, redis):
    studies = [submit(api) for _ in range(20)]
    for _ in studies:
        api.work()
    for _ in range(40):
        claim = api.backend.leases.claim(api.wakeups.pop(0))
        api.backend.leases.release(claim.lease, Snapshot(claim.job.progress))
    waits = [
        redis.zscore("pso:due", run) / 1000 - time.time() for run in redis.smembers("pso:patient")
    ]
    assert len(waits) == 40
    assert 90 < min(waits) < max(waits) - 50 < 250


def test_a_study_gives_up_on_a_callback_that_stays_silent(api, evaluator, monkeypatch):
    evaluator.intercept = lambda *_: (503, "")
    request = paid(evaluator.problem(retry_seconds=0), *STUDY["problems"])
    assert (solve(api, request)["progress"]["failed"], len(evaluator.calls)) == (6, 6)
    monkeypatch.setattr("worker.jobs.ledger.MAX_SILENT_MINUTES", 0)
    study = solve(api, request)
    assert (study["progress"]["failed"], study["progress"]["succeeded"], len(evaluator.calls)) == (
        6,
        6,
        7,
    )
    assert runs(api, study)[1]["error"]["message"].startswith("Not started")


def test_a_failed_run_is_counted_and_shown(api, evaluator):
    evaluator.intercept = lambda h, _: (
        (400, "no licence") if h.call["job_id"].endswith("r1") else None
    )
    study = solve(api, paid(evaluator.problem()))
    assert (study["status"], study["progress"]["failed"]) == ("succeeded", 1)
    assert [(row["runs"], row["failed"]) for row in study["result"]["summary"]] == [(3, 1), (3, 0)]
    failed = runs(api, study)[1]
    assert (failed["status"], failed["error"]["code"]) == ("failed", "callback_rejected")
    (warning,) = study["warnings"]
    assert "1 of 6 runs failed" in warning
    assert "no licence" in warning


def test_a_study_fails_if_every_run_does(api, evaluator):
    evaluator.objective = lambda point: None
    study = solve(api, paid(evaluator.problem()))
    assert (study["status"], study["error"]["code"]) == ("failed", "runs_failed")
    assert "points were invalid" in study["error"]["message"]
    assert [(row["failed"], row["median"]) for row in study["result"]["summary"]] == [(3, None)] * 2


def test_a_maximized_value_is_best_when_highest(api, evaluator):
    evaluator.objective = lambda point: -sphere(point)
    up = solve(api, paid(evaluator.problem() | {"objectives": ["maximize"]}))["result"]
    evaluator.objective = sphere
    down = solve(api, paid(evaluator.problem()))["result"]
    assert (up["tests"], up["ranking"]) == (down["tests"], down["ranking"])
    for high, low in zip(up["summary"], down["summary"], strict=True):
        assert (high["best"], high["worst"]) == (-low["best"], -low["worst"])


def test_a_study_whose_wakeups_are_all_lost_ends_the_same(api, redis):
    expected, study = solve(api)["result"], submit(api)
    while not api.backend.jobs.get(study["id"]).ended:
        api.wakeups.clear()
        redis.zunionstore("pso:due", {"pso:due": 0})
        for wakeup in api.backend.leases.sweep() * 2:
            assert not wakeup.patient
            api.runner.wake(wakeup)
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
    api.backend.jobs.delete(api.wakeups[0].job_id)
    assert api.finish(study)["progress"]["failed"] == 1
