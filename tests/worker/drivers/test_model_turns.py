"""Jobs that fit models take turns on one thread of their worker."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pso.algorithms.bayesian.search import BayesianSearch
from tests.support.jobs import assert_same_result, in_process


@pytest.fixture
def fits(monkeypatch):
    """Record the thread of each step of a Bayesian search."""
    threads, tell = [], BayesianSearch.tell

    def recorded(*arguments):
        threads.append(threading.current_thread())
        tell(*arguments)

    monkeypatch.setattr(BayesianSearch, "tell", recorded)
    return threads


def submit(api, evaluator, seed):
    return api.submit(
        {"problem": evaluator.problem(), "stop": {"max_evaluations": 12}, "seed": seed}
    )


def test_concurrent_jobs_share_one_thread_and_keep_their_results(api, evaluator, fits):
    jobs = [submit(api, evaluator, seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(api.runner.handle, [api.tasks.pop() for _ in jobs]))
    jobs = list(map(api.finish, jobs))
    assert len(set(fits)) == 1
    for job in jobs:
        assert_same_result(job, in_process(job["request"]))


def test_a_stopping_worker_begins_no_fit_and_loses_no_value(api, evaluator, fits):
    job = submit(api, evaluator, seed=0)
    evaluator.intercept = lambda *_: api.runner.stopping.set()
    api.work()
    assert not fits
    evaluator.intercept = lambda *_: None
    api.runner.stopping.clear()
    assert_same_result(api.finish(job), in_process(job["request"]))
    assert sorted(evaluator.sent_ids) == list(range(12))
