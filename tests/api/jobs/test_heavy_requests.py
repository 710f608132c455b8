"""A request whose linear constraints take long to check or to repair."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pso
from tests.support.jobs import EXTERNAL
from tests.support.waiting import eventually

# Repairing the first batch of this would take minutes.
ROWS = np.random.default_rng(0).normal(size=(200, 500)).round(2).tolist()
PROBLEM = {
    "bounds": [[-1, 1]] * 500,
    "linear_constraints": [{"coefficients": row, "max": 0.5} for row in ROWS],
}
SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 4000}}
HEAVY = {"problem": PROBLEM | {"external": {}}, **SWARM}


@pytest.fixture(autouse=True)
def _short_grace(monkeypatch):
    monkeypatch.setattr("pso.problem.interruption.GRACE_SECONDS", 0.1)


@pytest.mark.timeout(30)
def test_max_seconds_ends_a_job_in_the_middle_of_a_repair(api):
    job = api.solve(HEAVY | {"stop": {"max_seconds": 0.2}})
    assert (job["error"]["code"], job["progress"]["evaluations"]) == ("no_valid_point", 0)


@pytest.mark.timeout(30)
def test_max_seconds_ends_minimize_in_the_middle_of_a_repair():
    with pytest.raises(pso.NoValidPointError):
        pso.minimize(np.sum, **PROBLEM, **SWARM, max_seconds=0.2)


@pytest.mark.timeout(30)
@pytest.mark.parametrize("how", ["cancel", "delete", "stop the worker"])
def test_a_worker_leaves_a_repair_that_is_no_longer_wanted(api, how):
    job = api.submit(HEAVY)
    path = job["links"]["self"]
    with ThreadPoolExecutor() as threads:
        working = threads.submit(api.work)
        eventually(lambda: api.get(path).json["status"] == "running")
        if how == "cancel":
            assert api.cancel(job)["status"] == "cancelled"
        elif how == "delete":
            api.send("DELETE", path)
        else:
            api.runner.stopping.set()
        eventually(lambda: api.runner.renewer.renew() or working.done())
    assert len(api.tasks) == (how == "stop the worker")


class TestWithTwoOwners:
    @pytest.fixture
    def environment(self, environment):
        return environment | {"PSO_API_KEYS": "a:one,b:two"}

    @pytest.mark.parametrize("key", ["one", "two"])
    def test_a_large_tell_does_not_wait_for_a_submits_solver(self, api, monkeypatch, key):
        solving, told = threading.Event(), threading.Event()
        api.client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {key}"
        job = api.submit(EXTERNAL)
        monkeypatch.setattr(
            "pso.request.linear.find_feasible_point",
            lambda *_: solving.set() or told.wait(20) or None,
        )
        with ThreadPoolExecutor() as threads:
            submit = threads.submit(api.post, HEAVY, headers={"Authorization": "Bearer one"})
            assert solving.wait(20)
            body = json.dumps({"ids": [0], "values": [1]}).ljust(105_000)
            assert api.send("POST", job["links"]["tell"], data=body).status_code == 200
            told.set()
        assert submit.result().status_code == 202
