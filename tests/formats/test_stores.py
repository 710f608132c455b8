"""Everything that any release has stored must still open. The fixtures are never edited."""

from pathlib import Path

import pytest

import pso
from pso.migrations import FORMAT
from tests.support import snapshot
from tests.support.checkpoints import from_another_release
from tests.support.evaluator import reply, sphere
from tests.support.jobs import EXTERNAL, FRONT, TINY, in_process
from tests.support.stored import answers, assert_unchanged, load_fixture, write_fixture
from tests.support.studies import STUDY, solve, submit

FOLDER = Path(__file__).parent
SMALL = {"parameters": {"swarm_size": 4}, "stop": {"max_evaluations": 12}, "seed": 1}
KEY = {"Idempotency-Key": "first"}
FIRST = TINY | SMALL | {"variant": "ldiw", "name": "Größe", "labels": {"a": "b"}}


@pytest.fixture
def environment(environment):
    return environment | {"PSO_RETENTION_DAYS": "36500"}


@pytest.fixture(params=sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def sample(request, redis, evaluator):
    return load_fixture(request.param, redis, evaluator)


@pytest.fixture
def stored(sample):
    return sample["jobs"]


def _measure(point):
    return sphere(point.values()), [point["x"] - 1]


def study_answers(api, study):
    return {"self": api.job(study), "runs": api.rows(study, "runs")}


def test_every_stored_job_reads_as_it_did(api, stored):
    for then in stored:
        assert_unchanged(
            answers(api, then["self"]), {part: then[part] for part in then.keys() - {"end"}}
        )
    assert_unchanged(api.get("/v1/jobs").json["rows"][::-1], [then["self"] for then in stored])
    assert_unchanged(api.get("/v1/jobs?label=a:b").json["rows"], [stored[0]["self"]])
    assert api.post(FIRST, headers=KEY).json["id"] == stored[0]["self"]["id"]
    (entry,) = api.backend.outbox.take(9, seconds=1)
    assert entry.webhook.secret == "example"


def test_every_job_that_was_stored_mid_run_finishes(api, stored, evaluator):
    for then in (each for each in stored if "end" in each):
        job, whole = then["self"], then["trace"]
        job = api.serve(job, _measure) if "ask" in job["links"] else api.finish(job)
        assert (job["status"], job["result"]["evaluations"]) == ("succeeded", 60)
        assert_unchanged(api.rows(job, "trace")[: len(whole)], whole)
        if then["end"] is not None:
            assert job["result"]["best_value"] == pytest.approx(then["end"], rel=1e-9)
    assert evaluator.sent_ids == list(range(6, 60))
    assert {call["headers"]["X-Token"] for call in evaluator.calls} == {"example"}


def test_every_stored_study_reads_as_it_did_and_finishes(api, sample):
    ended, running = sample["studies"]
    for then in (ended, running):
        assert_unchanged(study_answers(api, then["self"]), then)
    assert api.get(ended["self"]["links"]["plot"]).status_code == 200
    assert api.rows({"links": {"self": f"/v1/jobs/{ended['runs'][-1]['job_id']}"}}, "evaluations")
    api.finish(running["self"])
    values = [row["best_value"] for row in api.rows(running["self"], "runs")]
    assert values == pytest.approx([row["best_value"] for row in ended["runs"][:3]], rel=1e-9)


def test_a_job_of_auto_from_another_release_restarts_from_its_log_and_history(api, redis):
    """An optimizer has the same rows at hand, so it must propose the same points."""
    history = [{"point": [3, 3], "value": 18}]
    fields = {"seed": 1, "history": history, "parallel": 1}
    job = api.submit({"problem": EXTERNAL["problem"], "stop": {"max_evaluations": 20}, **fields})
    optimizer = pso.Optimizer(EXTERNAL["problem"]["bounds"], max_evaluations=20, **fields)
    for told in range(20):
        api.work()
        if told == 10:
            key = f"pso:job:{job['id']}:checkpoint"
            redis.set(key, from_another_release(redis.get(key)))
            optimizer = pso.Optimizer.load(from_another_release(optimizer.save()))
        (trial,), leased = optimizer.ask(), api.ask(job)
        assert (leased["ids"], leased["points"]) == ([trial.id], [trial.point.tolist()])
        optimizer.tell(trial.id, value := sphere(trial.point))
        api.tell(job, [trial.id], [value])
    assert api.finish(job)["result"]["best_value"] == optimizer.result().best_value


def test_a_job_of_a_later_format_is_left_alone(api, redis):
    job = api.submit()
    redis.hset(f"pso:job:{job['id']}", "format", FORMAT + 1)
    before = snapshot.dump(redis)
    api.work()
    assert api.job(job)["code"] == "later_format"
    assert api.get("/v1/jobs").json["rows"] == []
    assert snapshot.dump(redis) == before


def test_a_checkpoint_raises_its_job_and_its_study_to_the_present_format(api, redis, monkeypatch):
    """An older worker reads that number, and must not claim what it cannot restore."""
    monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
    study = submit(api, STUDY | {"variants": ["ldiw"], "runs": 1})
    keys = [f"pso:job:{study['id']}", f"pso:job:{study['id']}r0"]
    for committed in (keys[:1], keys):  # first by the study's step, then by its run's checkpoint
        for key in committed:
            redis.hset(key, "format", FORMAT - 1)
        api.work()
        assert [int(redis.hget(key, "format")) for key in keys] == [FORMAT, FORMAT]


def test_the_present_format_has_a_fixture(api, redis, evaluator, monkeypatch):
    if not (path := FOLDER / f"{FORMAT}.json").exists():
        ended, studies = _ended_jobs(api, evaluator), _studies(api, evaluator)
        monkeypatch.setattr("worker.drivers.base.SLICE_SECONDS", 0)
        jobs = [*ended, *_running_jobs(api, evaluator), *_waiting_jobs(api)]
        write_fixture(path, {"jobs": jobs, "studies": studies}, redis, evaluator)
        pytest.fail(f"Wrote {path.name}. Commit it.")


def _ended_jobs(api, evaluator):
    callback_job = (
        evaluator.job() | SMALL | {"webhook": {"url": evaluator.url, "secret": "example"}}
    )
    jobs = [api.post(FIRST, headers=KEY).json, api.submit(FRONT | SMALL), api.submit(callback_job)]
    return [answers(api, api.finish(job)) for job in jobs]


def _studies(api, evaluator):
    """Make an ended study, and a study of its first problem with one of three runs open."""
    request = STUDY | {
        "variants": [{"variant": "ldiw", "parameters": SMALL["parameters"]}],
        "stop": SMALL["stop"],
    }
    ended = solve(api, request | {"problems": [*request["problems"], evaluator.problem()]})
    while api.tasks:
        api.work()
    running = submit(api, request)
    for _ in range(4):
        api.work()
    api.tasks.clear()
    return [study_answers(api, study) for study in (ended, running)]


def _running_jobs(api, evaluator):
    """Make a job for each kind of state. The callback job is mid-batch, with a call to retry."""
    evaluator.intercept = lambda handler, _: (503, "") if 6 in handler.call["ids"] else None
    callback_job = evaluator.job(batch_size=2, headers={"X-Token": "example"}) | {"variant": "ldiw"}
    requests = [TINY | {"variant": name} for name in ("constriction", "cma_es", "random")]
    for request in [*requests, FRONT | {"variant": "plc_mopso"}, callback_job]:
        job = api.submit(request | SMALL | {"stop": {"max_evaluations": 60}})
        for _ in range(4):
            api.work()
        api.tasks.clear()
        # The axes that cma_es samples along depend on the BLAS.
        end = None if request["variant"] == "cma_es" else in_process(job["request"]).best_value
        yield answers(api, job) | {"end": end}


def _waiting_jobs(api):
    """Make external jobs in their second batch, with one point told and one released."""
    variables = [
        {"name": "x", "min": -5, "max": 5},
        {"name": "n", "type": "int", "min": 0, "max": 9},
    ]
    problem = {"external": {}, "variables": variables, "constraints": [">="]}
    problem["linear_constraints"] = [{"coefficients": {"x": 1, "n": 1}, "max": 7}]
    for flag in ("deterministic", "noisy"):
        job = api.submit(
            EXTERNAL | {"problem": problem | {flag: True}, "stop": {"max_evaluations": 60}}
        )
        for count in (5, 1):
            while not (leased := api.ask(job, count))["ids"]:
                api.work()
            api.tell(job, leased["ids"], **reply(list(map(_measure, leased["points"]))))
        api.post({"ids": api.ask(job)["ids"]}, job["links"]["release"])
        yield answers(api, job) | {"end": in_process(job["request"], _measure).best_value}
