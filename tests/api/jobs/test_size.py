"""Compares the size estimates by which jobs are accepted and admitted with their real sizes."""

import tracemalloc

import pytest

from pso.run.loop import Run
from pso.run.memory_estimate import stored_bytes, working_bytes
from tests.support.jobs import plan
from worker.store.connection import job_key

SHAPES = [
    ("ldiw", 1, 300, 40),
    ("ldiw", 1, 2, 5000),
    ("random", 1, 2, 2),
    ("cma_es", 1, 100, 20),
    ("plc_mopso", 5, 50, 300),
]


def request(evaluator, variant, objectives, dimensions, particles):
    evaluator.objective = lambda point: point[:objectives] if objectives > 1 else point[0]
    shape = {"bounds": [[-1 / 3, 1 / 3]] * dimensions, "objectives": ["minimize"] * objectives}
    return {
        "problem": evaluator.problem() | shape,
        "variant": variant,
        "parameters": {"swarm_size": particles},
        "stop": {"max_evaluations": max(3 * particles, 600)},
        "seed": 0,
    }


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_job_stores_no_more_than_its_estimate(api, evaluator, redis, shape):
    job = api.solve(request(evaluator, *shape))
    estimate = stored_bytes(plan(job["request"]), job["result"]["evaluations"])
    strings = [redis.strlen(job_key(job["id"], part)) for part in ("checkpoint", "trace")]
    others = [redis.memory_usage(job_key(job["id"], part), 0) for part in (None, "log")]
    assert sum(strings) + sum(others) <= estimate


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape[0] != "random"], ids=str)
def test_a_step_takes_no_more_memory_than_its_estimate(evaluator, shape):
    planned = plan(request(evaluator, *shape))
    saved = Run(planned).save()
    tracemalloc.start()
    try:
        run = Run(planned, saved)
        run.tell(run.propose()[:, : planned.problem.objectives].squeeze())
        run.save()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= working_bytes(planned)


@pytest.mark.parametrize("flag", ["deterministic", "noisy"])
def test_an_external_job_with_long_names_stores_no_more_than_its_estimate(api, redis, flag):
    variables = [{"name": f"{i:0200}", "min": -1 / 3, "max": 1 / 3} for i in range(30)]
    problem = {"external": {}, "variables": variables, "constraints": ["<="] * 9, flag: True}
    job = api.submit({"problem": problem, "variant": "ldiw", "stop": {"max_evaluations": 800}})
    job = api.serve(job, lambda point: (sum(point.values()), [-1 / 3] * 9), count=99)
    stored = sum(redis.memory_usage(key, 0) for key in redis.keys(job_key(job["id"]) + "*"))
    assert stored <= stored_bytes(plan(job["request"]), 800)


def test_the_estimate_follows_a_population_that_grows(evaluator):
    small, large = (plan(request(evaluator, "cma_es", 1, 30, size)) for size in (14, 5000))
    assert working_bytes(small) < 1 << 20
    assert working_bytes(small, len(Run(large).save())) >= 0.8 * working_bytes(large)
