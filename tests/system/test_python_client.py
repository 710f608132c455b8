"""`pso.client`, against a real `up`."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pso
from benchmarks.live.stack import free_port
from pso.client import Client, ServiceError
from tests.support.commands import JOB
from tests.support.stack import COMMAND, Service
from tests.support.waiting import eventually

SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 5}, "max_evaluations": 30, "seed": 1}
BOX = {"bounds": np.array([[-5.0, -5], [5, 5]]).T}
MIXED = {
    "variables": [
        {"name": "id", "min": 1e-3, "max": 1, "scale": "log"},
        {"name": "kind", "choices": ["a", [1, 2]]},
        {"name": "n", "type": "integer", "min": 1, "max": 9, "when": {"kind": "a"}},
    ],
    "objectives": [{"name": "y", "goal": "maximize"}],
    "constraints": [{"name": "g", "max": 0.5}],
}


def sphere(x):
    return (x**2).sum(axis=-1)


def mixed(p):
    return {"y": np.float32(p["id"] * p.get("n", 3)), "g": p["id"], "seen": np.arange(2)}


@pytest.fixture
def client(service):
    return Client(service.url)


def assert_same(result, expected):
    unread = {"packed_trace", "trace_columns", "estimate_importance", "estimate_outputs"}
    for name in vars(expected).keys() - unread - {"row_reader"}:
        np.testing.assert_equal(getattr(result, name), getattr(expected, name), name)
    assert type(result.best_point) is type(expected.best_point)
    assert result.trace == expected.trace
    ours, theirs = (
        {row["id"]: (row["point"], row["value"]) for row in each.rows or ()}
        for each in (result, expected)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    ("f", "keywords", "options"),
    [
        (sphere, BOX | SWARM, {"parallel": 3}),
        (sphere, BOX | SWARM, {"vectorized": True}),
        (
            sphere,
            BOX | {"max_evaluations": 15, "seed": 2, "history": [{"point": (1, 1), "value": 2}]},
            {},
        ),
        (sphere, BOX | SWARM | {"parallel": 1}, {}),
        (lambda x: sphere(x) if x[0] > 0 else None, BOX | SWARM | {"noisy": True}, {}),
        (mixed, MIXED | SWARM, {}),
        (
            lambda x: ((x[0], np.inf if x[1] > 3 else sphere(x)), [x[1]]),
            BOX
            | SWARM
            | {"variant": "plc_mopso", "objectives": ["minimize"] * 2, "constraints": ["<="]},
            {"parallel": 2},
        ),
    ],
)
def test_serve_gives_the_bits_of_minimize(client, f, keywords, options):
    expected = pso.minimize(f, **keywords, vectorized="vectorized" in options)
    assert_same(client.submit(**keywords).serve(f, **options).result(), expected)


def test_serve_survives_a_restart_of_the_service_and_repeats_no_call(tmp_path):
    port, calls, stopped = free_port(), [], threading.Event()
    command = COMMAND, "up", "--port", port, "--data-dir", tmp_path, "--workers", 1

    def f(x):
        calls.append(x)
        assert len(calls) != 12 or stopped.wait(120)
        return sphere(x)

    with ThreadPoolExecutor(2) as pool:
        with Service(*command) as first:
            job = Client(first.url).submit(**BOX, **SWARM)
            served, waited = pool.submit(job.serve, f), pool.submit(job.wait)
            eventually(lambda: len(calls) == 12)
        stopped.set()
        with Service(*command):
            assert_same(served.result().result(), pso.minimize(sphere, **BOX, **SWARM))
            assert (waited.result().status, len(calls)) == ("succeeded", 30)


def test_one_slot_calls_on_the_callers_thread_and_ctrl_c_gives_its_point_back(client):
    job, threads = client.submit(JOB), []

    def interrupted(_):
        threads.append(threading.current_thread())
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.serve(interrupted)
    assert (threads, job.ask()[0].id) == ([threading.current_thread()], 0)


def test_a_value_of_the_wrong_shape_is_raised_and_costs_no_budget(client):
    job = client.submit(JOB)
    with pytest.raises(TypeError, match="must return a number; got"):
        job.serve(lambda _: [1, 2], parallel=2)
    assert (job.evaluations(), len(job.ask(8))) == ([], 8)


def test_a_job_is_steered_by_hand_from_submit_to_delete(client):
    job = client.submit(**BOX, **SWARM, name="By Hand", labels={"a b": "1&2"})
    first, second, *others = client.job(f"{job.url}/#top").ask(9)
    assert (job.wait(0.1).status, first.point.shape) == ("running", (2,))
    assert (job.tell(first.id, np.float64(3)), job.tell(first.id, 4)) == (True, False)
    job.tell(second.id, None, error="the mesh failed")
    job.release(*(trial.id for trial in others))
    assert [trial.id for trial in job.ask(9)] == [2, 3, 4]
    with pytest.raises(ServiceError) as unfinished:
        job.result()
    assert (unfinished.value.code, job.cancel().result().best_value) == ("not_finished", 3)
    assert job.evaluations()[1]["error"] == "the mesh failed"
    found = client.jobs(status="cancelled", labels={"a b": "1&2"}, name="by hand")
    assert ([each.id for each in found], client.jobs(labels={"a b": "1"})) == ([job.id], [])
    job.resume(max_evaluations=2000)
    assert job.document["request"]["stop"]["max_evaluations"] == 2000
    job.delete()
    with pytest.raises(ServiceError) as missing:
        job.wait()
    assert missing.value.code == "not_found"


def test_a_job_is_corrected_changed_and_carried_on_as_another(client):
    job = client.submit(**BOX, max_evaluations=12, seed=0).update(name="weekly", parallel=4)
    made, typo, broken, impossible = eventually(lambda: job.ask(4, hold=True))
    job.tell(made.id, 5, point=np.array([1.0, 2]))
    job.tell(typo.id, -1e6)
    job.tell(broken.id, -5)
    job.release(impossible.id, discard=True)
    row = job.correct(2, value=np.float64(sphere(typo.point)), note="a typo")
    assert (row["corrections"][0]["value"], row["note"]) == (-1e6, "a typo")
    assert job.correct(3, excluded=True)["excluded"]
    with pytest.raises(pso.InvalidRequestError, match="Did you mean 'value'"):
        job.correct(2, vaule=1)
    rows = job.serve(sphere).evaluations()
    assert (job.document["name"], rows[0]["point"], len(rows)) == ("weekly", [1, 2], 12)
    assert job.result().best_value == min(sphere(np.array(r["point"])) for r in rows[:2] + rows[3:])
    assert impossible.id not in [row["id"] for row in rows]
    moved = client.submit(job.export()).serve(sphere)
    assert [row["id"] for row in moved.evaluations()] == [None] * 11 + [0]


def test_a_correction_takes_a_value_with_its_constraints_as_f_returns_them(client):
    job = client.submit(**BOX, constraints=["<="], max_evaluations=1).serve(lambda _: (1, [0]))
    row = job.correct(1, value=(2, [3]))
    assert (row["value"], row["constraints"]) == (2, [3])


def test_a_job_and_its_result_predict_what_the_result_of_minimize_does(client):
    job, points = client.submit(**BOX, **SWARM), np.array([[0.5, 1], [-3, 2]])
    with pytest.raises(pso.NotEnoughDataError):
        job.predict(points)
    expected = pso.minimize(sphere, **BOX, **SWARM).predict(points)
    for rows in (job.serve(sphere).predict(points), job.result().predict(points)):
        assert [row["outputs"]["value"] for row in rows] == [
            pytest.approx(row["outputs"]["value"]) for row in expected
        ]


def test_all_pages_of_evaluations_make_a_data_frame(client, monkeypatch):
    monkeypatch.setattr("pso.client.job.MAX_PAGE_ROWS", 7)
    job = client.submit(**MIXED, **SWARM).serve(mixed)
    rows, frame = job.evaluations(), job.to_dataframe()
    assert [row["sequence"] for row in rows] == list(range(1, 31))
    assert list(frame) == [
        *("sequence", "id", "y", "g", "point.id", "point.kind", "point.n"),
        *("info", "feasible", "time", "seconds"),
    ]
    assert frame["point.id"].tolist() == frame["g"].tolist() == [row["point"]["id"] for row in rows]
    assert frame["point.n"].isna().tolist() == [row["point"]["kind"] == [1, 2] for row in rows]
    assert pickle.loads(pickle.dumps(job.result())).importance.keys() == {"id", "kind", "n"}
    assert job.result().rows == rows
    assert job.result().to_dataframe().equals(frame)


def test_a_benchmark_and_a_callback_need_no_evaluator(client, evaluator, monkeypatch):
    monkeypatch.setenv("PSO_URL", f"{client.connection.url}/v1/")
    job = Client().submit(benchmark="sphere", dimensions=2, shift=0.2, **SWARM).wait()
    assert_same(job.result(), pso.minimize("sphere", dimensions=2, shift=0.2, **SWARM))
    assert job.result().importance is job.result().rows is None
    with pytest.raises(ServiceError) as raised:
        job.serve(sphere)
    assert raised.value.code == "not_external"
    assert client.submit(callback=evaluator.url, **BOX, **SWARM).wait().status == "succeeded"


@pytest.mark.parametrize(
    ("keywords", "field", "words"),
    [
        (BOX | {"max_evaluation": 5}, "max_evaluation", "Did you mean 'max_evaluations'"),
        ({"bounds": [(1, 0)]}, "problem.bounds", ""),
        ({"variables": [{"name": "f", "choices": [sum, max]}]}, "", "cannot be written as JSON"),
    ],
)
def test_a_bad_request_raises_what_minimize_raises(client, keywords, field, words):
    with pytest.raises(pso.InvalidRequestError, match=words or None) as raised:
        client.submit(**keywords)
    assert raised.value.faults[0].field.startswith(field)


def test_a_submit_whose_response_is_lost_is_retried_and_makes_one_job(service, client, evaluator):
    def forward(handler, number):
        key = {"Idempotency-Key": handler.headers["Idempotency-Key"]}
        response = service.request("POST", handler.path, handler.call, headers=key)
        return (response.status, response.data.decode()) if len(evaluator.calls) > 2 else (502, "")

    evaluator.intercept = forward
    job = Client(evaluator.url).submit(JOB | {"name": "sent three times"})
    assert [each.id for each in client.jobs(name="sent three times")] == [job.id]
    assert len(evaluator.calls) == 3


def test_importing_the_client_loads_none_of_the_service_and_the_engine_loads_no_client():
    code = (
        "import sys, pso; a = set(sys.modules); import pso.client; print(*a); print(*sys.modules)"
    )
    engine, client = map(
        str.split, subprocess.getoutput(f'{sys.executable} -c "{code}"').splitlines()
    )
    assert ("pso.client" in engine, "pso.client" in client) == (False, True)
    assert not {"flask", "celery", "redis", "click", "matplotlib", "pandas"} & set(client)
