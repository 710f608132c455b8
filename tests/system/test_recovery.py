"""Workers and evaluators that die, freeze or are slow, under a real `up` with short leases."""

import os
import signal
import threading
import time
from collections import Counter

import psutil
import pytest

from tests.support.evaluator import Evaluator
from tests.support.jobs import ENDLESS, assert_same_result, in_process
from tests.support.stack import COMMAND, Process, processes, up
from tests.support.studies import STUDIES, STUDY
from tests.support.waiting import eventually

LEASE_SECONDS = 2
LEASE = {"PSO_LEASE_SECONDS": str(LEASE_SECONDS)}


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def service(data_dir):
    with up(data_dir, **LEASE) as running:
        yield running


def repeats(evaluator):
    return sorted(point for point, count in Counter(evaluator.sent_ids).items() if count > 1)


def block_calls(evaluator, ids):
    """Block the calls for these points until the returned event is set."""
    unblock = threading.Event()

    def intercept(handler, _):
        if handler.call["ids"][0] in ids:
            unblock.wait(90)

    evaluator.intercept = intercept
    return unblock


def test_a_worker_killed_mid_iteration_repeats_only_its_calls_in_flight(service, evaluator):
    request, unblock = evaluator.job(batch_size=1, concurrency=3), block_calls(evaluator, [25, 31])
    job = service.submit(request)
    eventually(lambda: len(service.get(job["links"]["evaluations"])["rows"]) == 38)
    os.kill(service.part("callback worker"), signal.SIGKILL)
    unblock.set()
    assert_same_result(service.job(job, wait=60), in_process(request))
    assert repeats(evaluator) == [25, 31]


def test_a_frozen_worker_is_replaced_and_does_no_harm_when_it_continues(service, evaluator):
    request, unblock = evaluator.job(batch_size=1), block_calls(evaluator, [30])
    job = service.submit(request)
    eventually(lambda: 30 in evaluator.sent_ids)
    frozen = service.part("callback worker")
    os.kill(frozen, signal.SIGSTOP)
    # Its other threads run on until the one that got the signal is scheduled.
    eventually(lambda: psutil.Process(frozen).status() == psutil.STATUS_STOPPED)
    unblock.set()
    ended = service.job(job, wait=60)
    assert_same_result(ended, in_process(request))
    os.kill(frozen, signal.SIGCONT)
    eventually(lambda: frozen not in processes())
    assert (service.job(job), repeats(evaluator)) == (ended, [30])


def test_a_call_that_outlasts_several_leases_is_sent_once(service, evaluator, data_dir):
    store = {"PSO_REDIS_URL": f"unix://{data_dir}/redis.sock", "PSO_CALLBACK_ALLOW": "127.0.0.1"}
    with Process(COMMAND, "worker", "--queue", "callback", **store, **LEASE) as second:
        second.expect("is ready")
        evaluator.intercept = lambda _, number: time.sleep(3.5 * LEASE_SECONDS * (number == 2))
        assert service.solve(evaluator.job(batch_size=10))["status"] == "succeeded"
    assert evaluator.sent_ids == list(range(100))


def test_a_job_waits_for_an_evaluator_that_is_down_for_ten_seconds(service):
    with Evaluator() as before:
        before.intercept = lambda _, number: None if number <= 3 else False
        request = before.job(batch_size=10)
        job = service.submit(request)
        eventually(lambda: len(before.calls) > 3)
    time.sleep(10)
    waiting = service.job(job)
    assert (waiting["status"], waiting["progress"]["evaluations"]) == ("running", 30)
    assert "Connection refused" in waiting["progress"]["last_error"]
    with Evaluator(before.server_port) as after:
        assert_same_result(service.job(job, wait=60), in_process(request))
    assert after.sent_ids == list(range(30, 100))


def test_a_job_that_keeps_killing_its_worker_fails_and_no_other_job_does(service, evaluator):
    def kill_for_the_poisoned(handler, number):
        if handler.path == "/poisoned" and 20 in handler.call["ids"]:
            os.kill(service.part("callback worker"), signal.SIGKILL)
            return False
        return time.sleep(1.5) if handler.path == "/" else None

    evaluator.intercept = kill_for_the_poisoned
    innocent = service.submit(evaluator.job(20, batch_size=20))
    eventually(lambda: evaluator.calls)
    job = service.submit(evaluator.job(url=f"{evaluator.url}poisoned"))
    job = eventually(lambda: (now := service.job(job, wait=5))["error"] and now, seconds=120)
    assert (job["error"]["code"], job["result"]["evaluations"]) == ("worker_crashed", 20)
    assert "5 workers in a row" in job["error"]["message"]
    assert service.job(innocent, wait=60)["status"] == "succeeded"


def test_a_study_gives_the_same_result_after_the_loss_of_its_workers(service, evaluator):
    problems = [
        {"benchmark": "rastrigin", "stop": {"max_iterations": 200}},
        evaluator.problem(concurrency=2),
    ]
    request = STUDY | {"problems": problems, "runs": 8, "stop": {"max_evaluations": 80}}
    undisturbed = service.request("POST", f"{STUDIES}?wait=60", request).json()
    evaluated, unblock = len(evaluator.sent_ids), block_calls(evaluator, range(40, 80))
    study = service.request("POST", STUDIES, request).json()
    eventually(lambda: service.job(study)["progress"]["succeeded"] and evaluator.at_once == 2)
    for part in ("compute worker", "callback worker"):
        os.kill(service.part(part), signal.SIGKILL)
    unblock.set()
    assert service.job(study, wait=60)["result"] == undisturbed["result"]
    assert undisturbed["status"] == "succeeded"
    assert len(evaluator.sent_ids) <= 2 * evaluated + 2 * 40  # two calls were in flight


def test_a_job_goes_ahead_of_a_studys_runs_but_cannot_starve_them(service):
    request = STUDY | {
        "problems": [{"benchmark": "rastrigin"}],
        "runs": 5000,
        "stop": {"max_iterations": 20},
    }
    # Submit the job first. Once short runs end, a study starts more at once and counts them late.
    job = service.submit(ENDLESS)
    service.await_evaluations(job)
    study = service.request("POST", STUDIES, request).json()

    def runs_done():
        return service.job(study)["progress"]["succeeded"]

    eventually(lambda: service.job(study)["started_at"])
    before, slices = runs_done(), set()
    eventually(lambda: slices.add(service.job(job)["progress"]["evaluations"]) or len(slices) > 6)
    assert runs_done() <= before + 2  # two had started; at equal priority, ten more would end
    eventually(lambda: runs_done() > before)
    for each in (job, study):
        service.request("DELETE", each["links"]["self"])
