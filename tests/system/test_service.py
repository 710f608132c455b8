"""Jobs through a real `up`: gunicorn, Celery and Redis."""

import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle

import pytest

from tests.support.evaluator import cost_and_yield
from tests.support.jobs import (
    ENDLESS,
    FOR_FRONTS,
    FOR_ONE_OBJECTIVE,
    TINY,
    assert_same_front,
    assert_same_result,
    budget_for,
    in_process,
    strict_json,
)
from tests.support.stack import error_line
from tests.support.waiting import eventually


def test_it_is_ready_with_its_workers(service):
    assert service.get("/readyz") == {"status": "ok", "workers": 2}


def test_a_second_up_on_its_data_directory_fails_with_one_line(service):
    data = service.expect(r"Jobs are kept in (.*)\. Stop")[1]
    assert "in use by another" in error_line("up", "--port", 0, "--data-dir", data)


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_a_benchmark_job_gives_the_same_bits_as_minimize(service, variant):
    dimensions, budget = (50, 70) if variant == "gp" else (300, 1999)
    problem = {"benchmark": "ackley", "dimensions": dimensions, "shift": 0.3, "rotate": True}
    stop = {"max_evaluations": budget}
    request = {"problem": problem, "variant": variant, "stop": stop, "seed": 7}
    job, expected = service.solve(request), in_process(request)
    assert_same_result(job, expected)
    assert service.trace(job) == expected.trace


@pytest.mark.parametrize("variant", FOR_ONE_OBJECTIVE)
def test_a_callback_jobs_result_is_the_best_pair_in_the_callbacks_log(service, evaluator, variant):
    request = {"problem": evaluator.problem(concurrency=3), "variant": variant, "seed": 7}
    request["stop"] = {"max_evaluations": budget_for(variant, 400)}
    job = service.solve(request)
    _, point, value = min(evaluator.answered, key=lambda entry: entry[2])
    assert (job["result"]["best_point"], job["result"]["best_value"]) == (point, value)
    assert_same_result(job, in_process(request))


@pytest.mark.parametrize("variant", FOR_FRONTS)
def test_a_front_is_the_same_as_minimize_finds(service, evaluator, variant):
    evaluator.objective = cost_and_yield
    own = evaluator.problem(concurrency=3) | {"objectives": ["minimize", "maximize"]}
    for problem in (own, {"benchmark": "dtlz2"}):
        stop = {"max_evaluations": budget_for(variant, 999)}
        request = {"problem": problem, "variant": variant, "stop": stop}
        job = service.solve(request)
        expected = in_process(job["request"], cost_and_yield)
        assert_same_front(service.get(job["links"]["result"]), expected)
        assert service.trace(job) == expected.trace


@pytest.mark.parametrize("budget", [101, 7])
def test_the_callback_sees_exactly_the_budget(service, evaluator, budget):
    request = {"problem": evaluator.problem(), "parameters": {"swarm_size": 25}}
    job = service.solve(request | {"stop": {"max_evaluations": budget}})
    assert evaluator.sent_ids == list(range(budget))
    assert job["result"]["evaluations"] == budget


def test_a_diverging_swarm_sends_only_points_inside_the_bounds(service, evaluator):
    job = service.solve(
        {
            "problem": evaluator.problem() | {"bounds": [[0, 10], [0, 10]]},
            "variant": "ldiw",
            "parameters": {"inertia": 2, "velocity_limit": 0, "swarm_size": 4},
            "stop": {"max_iterations": 2000},
        }
    )
    assert job["result"]["iterations"] == 2000
    assert all(0 <= x <= 10 for _, point, _ in evaluator.answered for x in point)


def test_a_fixed_variable_is_always_sent_as_it_is(service, evaluator):
    problem = evaluator.problem() | {"bounds": [[-5, 5], [2, 2]]}
    job = service.solve({"problem": problem, "stop": {"max_evaluations": 4000}, "seed": 0})
    assert {point[1] for _, point, _ in evaluator.answered} == {2}
    assert job["result"]["best_value"] == pytest.approx(4, abs=1e-6)


def test_a_stalled_job_goes_on_for_its_stall_iterations_and_says_so(service, evaluator):
    evaluator.objective = lambda point: round(point[0] ** 2 + point[1] ** 2, 6)
    stop = {"stall_iterations": 50, "max_evaluations": 10**5}
    job = service.solve({"problem": evaluator.problem(), "stop": stop, "seed": 0})
    bests = [row["best_value"] for row in service.trace(job)]
    last_gain = bests.index(bests[-1])
    assert len(set(bests[:last_gain])) < last_gain  # some iteration before it gained nothing
    assert job["result"]["stop_reason"] == "stall_iterations"
    assert job["result"]["iterations"] == last_gain + 50


def test_extreme_values_leave_every_response_strict_json(service, evaluator):
    words = cycle(["NaN", "Infinity", "1e999", "1e308", "-Infinity", "1" + "0" * 400, "1.7e308"])
    evaluator.intercept = lambda h, _: (200, f"[{','.join(next(words) for _ in h.call['ids'])}]")
    job = service.solve(evaluator.job(140))
    assert (job["result"]["best_value"], job["progress"]["invalid"]) == (1e308, 100)
    assert all(1e308 < row["mean_value"] < 1.7e308 for row in service.trace(job))
    events = service.request("GET", job["links"].pop("events")).data
    assert strict_json(events.partition(b"data:")[2])
    assert service.request("GET", job["links"].pop("plot")).status == 200
    for path in [*job["links"].values(), "/v1/jobs"]:
        assert service.get(path)  # which parses strictly


def test_concurrency_delays_and_other_jobs_do_not_change_the_trace(service, evaluator):
    alone = service.solve(evaluator.job(200, batch_size=1))
    evaluator.intercept = lambda _, number: time.sleep(random.Random(number).random() / 50)
    other = service.submit(evaluator.job(10**5) | {"seed": 1})
    crowded = service.solve(evaluator.job(200, batch_size=1, concurrency=8))
    assert service.job(other)["status"] == "running"
    assert service.trace(crowded) == service.trace(alone) == in_process(alone["request"]).trace
    service.request("DELETE", other["links"]["self"])


def test_slow_calls_fill_the_concurrency_and_never_exceed_it(service, evaluator):
    evaluator.intercept = lambda *_: time.sleep(0.1)
    service.solve(evaluator.job(200, batch_size=1, concurrency=10))
    assert (evaluator.most_at_once, len(evaluator.calls)) == (10, 200)


def test_events_arrive_while_the_job_runs_and_end_with_it(service):
    job = service.submit(ENDLESS)
    stream = service.request("GET", job["links"]["events"], preload_content=False)
    lines = (line.decode().strip() for line in stream if line.startswith((b"event", b"data")))
    assert next(lines) == "event: progress"
    cancelled = service.request("POST", f"{job['links']['self']}/cancel").json()
    *_, name, data = lines
    assert (name, json.loads(data.removeprefix("data:"))) == ("event: done", cancelled)


def test_a_long_job_lets_a_short_one_through(service):
    long = service.submit(ENDLESS)
    service.await_evaluations(long)
    assert service.solve(TINY)["status"] == "succeeded"
    assert service.job(long)["status"] == "running"
    assert service.request("DELETE", long["links"]["self"]).status == 204


def test_jobs_stuck_in_slow_calls_do_not_hold_up_the_next(service, evaluator):
    evaluator.intercept = lambda h, _: evaluator.pause(170) if h.path == "/slow" else None
    slow = {"problem": evaluator.problem(url=f"{evaluator.url}slow"), "variant": "cma_es"}
    stuck = [service.submit(slow | {"stop": {"max_evaluations": 2}}) for _ in range(300)]
    eventually(lambda: evaluator.at_once == 256)  # the quota of one URL
    assert service.solve({"problem": evaluator.problem()})["status"] == "succeeded"
    for job in stuck[:256]:
        service.request("DELETE", job["links"]["self"])
    evaluator.intercept = lambda *_: None
    evaluator.closing.set()
    assert {service.job(job, wait=60)["status"] for job in stuck[256:]} == {"succeeded"}


def test_a_cancel_during_a_slow_call_aborts_it_and_keeps_the_replies_so_far(service, evaluator):
    # Reading from the connection ends only when the service closes it.
    evaluator.intercept = lambda h, number: bool(h.rfile.read(1)) if number > 5 else None
    job = service.submit({"problem": evaluator.problem(batch_size=1)})
    eventually(lambda: len(evaluator.calls) == 6)
    with ThreadPoolExecutor() as threads:
        waiter = threads.submit(service.job, job, wait=60)
        cancelled = json.loads(service.request("POST", f"{job['links']['self']}/cancel").data)
        assert waiter.result() == cancelled
    assert (cancelled["status"], cancelled["result"]["evaluations"]) == ("cancelled", 5)
    assert cancelled["result"]["best_value"] == min(value for *_, value in evaluator.answered)
    eventually(lambda: evaluator.at_once == 0)
    assert len(evaluator.calls) == 6


def test_a_chunked_body_over_the_limit_is_refused_not_cut(service):
    chunks = iter([json.dumps(TINY).encode(), b" " * (4 << 20)])
    assert service.http.request("POST", f"{service.url}/v1/jobs", body=chunks).status == 413
