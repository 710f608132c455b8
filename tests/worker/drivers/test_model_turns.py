"""Jobs that fit models take turns in their worker."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from pso.algorithms.bayesian.search import BayesianSearch
from tests.support.jobs import assert_same_result, in_process


@pytest.fixture
def fits(monkeypatch):
    """Record how many other fits of a Bayesian search were running as each one began."""
    running, overlaps, fit = [], [], BayesianSearch._fit

    def recorded(*arguments):
        overlaps.append(len(running))
        running.append(None)
        surrogate = fit(*arguments)
        running.pop()
        return surrogate

    monkeypatch.setattr(BayesianSearch, "_fit", recorded)
    return overlaps


def submit(api, evaluator, seed):
    return api.submit(
        {"problem": evaluator.problem(), "stop": {"max_evaluations": 12}, "seed": seed}
    )


def test_concurrent_jobs_fit_one_at_a_time_and_keep_their_results(api, evaluator, fits):
    jobs = [submit(api, evaluator, seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(api.runner.handle, [api.tasks.pop() for _ in jobs]))
    jobs = list(map(api.finish, jobs))
    assert set(fits) == {0}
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
