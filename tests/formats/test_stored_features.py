"""Stored jobs with the features that came after format 1. A released fixture is never edited."""

import json
from pathlib import Path

import pytest

from pso.migrations import FORMAT
from tests.support.evaluator import reply
from tests.support.spaces import CONDITIONAL, conditional
from tests.support.stored import answers, assert_unchanged, load_fixture, write_fixture

FOLDER = Path(__file__).parent / "features"
BUDGET = 24
PLANE = {"bounds": [[-5, 5]] * 2}
SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 4}}
HISTORY = [{"point": [3, 3], "value": 8, "info": {"note": "old"}}, {"point": [9, 0], "value": 65}]
NAMED = {
    "variables": CONDITIONAL,
    "objectives": [{"name": "metrics.loss"}],
    "constraints": [{"name": "size", "max": 4}],
}
FRONT = PLANE | {"objectives": ["minimize"] * 2}
FIT = PLANE | {"fit": [{"name": "y", "observed": [1, 2, None, 4]}]}


@pytest.fixture
def environment(environment):
    return environment | {"PSO_RETENTION_DAYS": "36500"}


@pytest.fixture(params=sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def stored(request, redis, evaluator):
    evaluator.intercept = _answer
    return load_fixture(request.param, redis, evaluator)["jobs"]


def _value(point, objectives=1):
    """A fit has no objectives."""
    if not objectives:
        return [*point, None, sum(point)]
    if isinstance(point, dict):
        return {"metrics": {"loss": conditional(point)}, "size": len(point), "host": "a"}
    values = [sum((x - centre) ** 2 for x in point) for centre in (1, -1)]
    return values if objectives > 1 else values[0]


def _answer(handler, _number):
    if "PSO-Point-Id" in handler.headers:
        return 200, json.dumps(_value(handler.call))
    return 200, json.dumps(list(map(_value, handler.call["points"])))


def _tell(api, job, ids, points):
    return api.tell(job, ids, **reply([_value(point, _objectives(job)) for point in points]))


def _objectives(job):
    return len(job["request"]["problem"].get("objectives", ()))


def _finish(api, job):
    if "ask" not in job["links"]:
        return api.finish(job)
    return api.serve(job, lambda x: _value(x, _objectives(job)))


def test_every_stored_job_reads_as_it_did(api, stored):
    for then in stored.values():
        shown = {part: then[part] for part in then.keys() - {"out"}}
        assert_unchanged(answers(api, then["self"]), shown)


def test_every_stored_job_goes_on_to_its_end_with_all_that_it_had(api, stored, evaluator):
    for name, then in stored.items():
        job, rows, budget = then["self"], then["evaluations"], BUDGET
        if out := then.get("out"):
            assert _tell(api, job, out["ids"], out["points"])["accepted"] == out["ids"], name
        if job["finished_at"] or "benchmark" in job["request"]["problem"]:
            api.cancel(job)
            budget = job["request"]["stop"]["max_evaluations"] + 4
            assert api.resume(job, stop={"max_evaluations": budget}).status_code == 202, name
        ended = _finish(api, job)
        assert (ended["status"], ended["result"]["evaluations"]) == ("succeeded", budget), name
        assert_unchanged(api.rows(job, "evaluations")[: len(rows)], rows)
        if (best := job["progress"]["best_value"]) and not job["request"]["problem"].get("noisy"):
            assert ended["result"]["best_value"] <= best or job["progress"].get("violation"), name
        sent = {
            i for call in evaluator.calls if call.get("job_id") == job["id"] for i in call["ids"]
        }
        assert sent.isdisjoint(row["id"] for row in rows), name


def test_every_stored_job_takes_a_correction_and_goes_on(api, stored):
    for name, then in stored.items():
        job, rows = then["self"], then["evaluations"]
        if not rows or _objectives(job) != 1:
            continue
        limits = {"constraints": [0]} if rows[0]["constraints"] != [] else {}
        assert api.correct(job, 1, value=-99, **limits).json["time"] == rows[0].get("time"), name
        if not job["request"]["problem"].get("noisy"):
            assert api.cancel(job)["result"]["best_value"] == -99, name
        assert api.correct(job, 1, excluded=True).json["corrections"][-1]["value"] == -99, name
        assert api.cancel(job)["result"]["best_value"] > -99, name
        assert api.resume(job, stop={"max_evaluations": BUDGET + 2}).status_code == 202, name
        if out := then.get("out"):
            _tell(api, job, out["ids"], out["points"])
        assert _finish(api, job)["result"]["evaluations"] == BUDGET + 2, name


def test_the_present_format_has_a_fixture(api, redis, evaluator, monkeypatch):
    if not (path := FOLDER / f"{FORMAT}.json").exists():
        jobs = dict(_ended_jobs(api, evaluator))
        monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
        jobs |= {**dict(_waiting_jobs(api)), **dict(_running_jobs(api, evaluator))}
        write_fixture(path, {"jobs": jobs}, redis, evaluator)
        pytest.fail(f"Wrote {path.name}. Commit it.")


def _request(problem, budget=BUDGET, **fields):
    return {"problem": problem, "stop": {"max_evaluations": budget}, "seed": 1, **fields}


def _ended_jobs(api, evaluator):
    evaluator.intercept = _answer
    single = {"url": evaluator.url, "single": True, "max_attempts": 2, "on_failure": "invalid"}
    yield "single", answers(api, api.solve(_request(NAMED | {"callback": single})))
    evaluator.intercept = lambda h, n: (404, "moved") if 9 in h.call["ids"] else _answer(h, n)
    request = _request(evaluator.problem(batch_size=1), history=HISTORY, **SWARM)
    yield "failed", answers(api, api.solve(request))
    job = _begun(api, _request(PLANE | {"external": {}}, parallel=4))
    ask = {"count": 4, "lease_seconds": 0.001, "keep_alive": True}
    late = api.post(ask, job["links"]["ask"]).json
    failed = {"ids": late["ids"][-1:], "values": [None], "error": "no mesh", "folder": "runs/13"}
    api.post(failed, job["links"]["tell"])
    api.cancel(job)
    _tell(api, job, late["ids"][:1], late["points"][:1])
    yield "cancelled", answers(api, job)


def _begun(api, request):
    """Return an external job that has been told ten values."""
    job = api.submit(request)
    for _ in range(10):
        while not (leased := api.ask(job))["ids"]:
            api.work()
        _tell(api, job, leased["ids"], leased["points"])
    api.settle()
    return job


def _waiting_jobs(api):
    """Make external jobs that have a point out with an evaluator."""
    requests = {
        "conditional": (NAMED | {"deterministic": True}, {}),
        "noisy": (PLANE | {"noisy": True}, {"history": HISTORY}),
        "front": (FRONT, {"variant": "gp"}),
        "fit": (FIT | {"deterministic": True}, {}),
        "parallel front": (FRONT, {"parallel": 3}),
        "parallel swarm": (PLANE, {"parallel": 3, "history": HISTORY, **SWARM}),
        "parallel cma_es": (PLANE, {"parallel": 3, "variant": "cma_es"}),
        "parallel polish": (PLANE, {"parallel": 3, "polish": True, **SWARM}),
    }
    for name, (problem, fields) in requests.items():
        job = _begun(api, _request(problem | {"external": {}}, **fields))
        if "history" in fields:  # no worker has read this row yet
            api.post({"points": [[2, 2]], "values": [2]}, job["links"]["tell"])
        out = api.ask(job)
        assert out["ids"]
        yield f"external, {name}", answers(api, job) | {"out": out}
    yield "external, corrected", _corrected_job(api)


def _corrected_job(api):
    """No worker has seen its last correction and its last discard."""
    job = _begun(api, _request(PLANE | {"external": {}}, history=HISTORY, **SWARM))
    api.correct(job, 3, value=-1, point={"x0": 0}, note="a typo")
    api.settle()
    out = api.post({"count": 2, "hold": True}, job["links"]["ask"]).json
    api.post({"ids": [out["ids"].pop()], "discard": True}, job["links"]["release"])
    api.correct(job, 4, excluded=True)
    api.tasks.clear()
    return answers(api, job) | {"out": out | {"points": out["points"][:1]}}


def _running_jobs(api, evaluator):
    """Make callback jobs with a call that waits for its retry, and benchmarks in mid-run."""
    busy = 503, "", {"Retry-After": "0.6"}
    evaluator.intercept = lambda h, n: busy if max(h.call["ids"]) >= 12 else _answer(h, n)
    tolerant = evaluator.problem(max_attempts=9, on_failure="invalid", batch_size=1)
    rastrigin = {"benchmark": "rastrigin", "dimensions": 2}
    requests = {
        "callback": _request(tolerant, history=HISTORY),
        "parallel callback": _request(evaluator.problem(), parallel=3),
        "polished callback": _request(evaluator.problem(), polish=True, **SWARM),
        "benchmark": _request(rastrigin, 400),
        "parallel benchmark": _request(rastrigin, 400, parallel=4),
    }
    for name, request in requests.items():
        job = api.submit(request)
        while not _is_midway(api.job(job)["progress"]):
            api.runner.handle(next(t for t in api.tasks[::-1] if t.job_id == job["id"]))
        api.tasks.clear()
        yield name, answers(api, job)


def _is_midway(progress):
    return progress["last_error"] or progress["evaluations"] >= 100
