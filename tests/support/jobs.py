"""Shortcuts for making plans and jobs, and for checking a job's result."""

import json

from benchmarks.live.audit import as_json, undisturbed
from pso.algorithms.catalogue import VARIANTS
from pso.request.limits import Limits
from pso.request.resolve import resolve
from service.schemas.submission import job_forms
from tests.support.evaluator import sphere
from worker.jobs.model import new_job
from worker.settings import Settings

TINY = {
    "problem": {"benchmark": "sphere", "dimensions": 2},
    "variant": "ldiw",
    "stop": {"max_evaluations": 200},
}
FRONT = TINY | {"problem": {"benchmark": "fon"}, "variant": "hv_mopso"}
EXTERNAL = {
    "problem": {"external": {}, "bounds": [[-5, 5]] * 2},
    "variant": "ldiw",
    "parameters": {"swarm_size": 5},
    "stop": {"max_evaluations": 15},
    "seed": 0,
}
ENDLESS = {
    "problem": {"benchmark": "rastrigin"},
    "variant": "ldiw",
    "stop": {"max_evaluations": 10**9},
}

LAST_COLUMNS = ["feasible", "time", "seconds"]  # of every CSV of evaluations

FOR_ONE_OBJECTIVE = [name for name, variant in VARIANTS.items() if variant.algorithm]
FOR_FRONTS = [name for name, variant in VARIANTS.items() if variant.multi_objective]
ENTRIES = [(name, 1) for name in FOR_ONE_OBJECTIVE] + [(name, 2) for name in FOR_FRONTS]


def budget_for(variant, evaluations):
    """`gp` takes milliseconds for a point, and gets as far in thirty as a swarm in thousands."""
    return min(evaluations, 30) if variant == "gp" else evaluations


def plan(request):
    return resolve(request, job_forms(Settings()).submission, Limits())


def store_job(backend, request=TINY, owner="", idempotency=None):
    return backend.jobs.submit(*new_job(plan(request), owner), idempotency)


def in_process(request, objective=sphere):
    return undisturbed(request, objective)


def assert_same_result(job, expected):
    assert job["status"] == "succeeded", job["error"]
    result = job["result"]
    assert result["best_value"] == expected.best_value
    assert result["best_point"] == as_json(expected.best_point)
    names = "evaluations", "iterations", "stop_reason", "feasible", "violation", "constraints"
    for name in names:
        assert result[name] == getattr(expected, name)


def assert_same_front(result, expected):
    assert (result["best_value"], result["best_point"]) == (None, None)
    for name in ("front", "hypervolume", "reference_point", "gamma", "delta", "evaluations"):
        assert result.get(name) == getattr(expected, name)


def strict_json(data):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(data, parse_constant=refuse)
