"""External jobs, `pso-service evaluate`, and the manual's examples, against a real `up`."""

import itertools
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import psutil
import pytest

from pso.client import Client
from tests.support.evaluator import sphere
from tests.support.jobs import EXTERNAL, assert_same_result, in_process, strict_json
from tests.support.manual import blocks
from tests.support.stack import COMMAND, ROOT, Process, seeded
from tests.support.waiting import eventually

(SERVE_FARM,), (REPLAY,) = (blocks("docs/guides/farm.md", each) for each in ("sh", "python"))
ONE_BATCH = EXTERNAL | {"stop": {"max_evaluations": 5}}

pytestmark = pytest.mark.usefixtures("as_in_a_clone")


def evaluate(service, job, script, *options, shell=("sh", "-c")):
    return [COMMAND, "evaluate", job["id"], "--url", service.url, *options, "--", *shell, script]


def run(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def post(service, job, route, body, query=""):
    return strict_json(service.request("POST", job["links"][route] + query, body).data)


def run_documented(command, service):
    command = seeded(command).replace("localhost:8000", service.url)
    return strict_json(run(command, shell=True, env=os.environ | {"PSO_URL": service.url}).stdout)


def replayed(service, job_id):
    ended = run([sys.executable, "-c", REPLAY, job_id], env=os.environ | {"PSO_URL": service.url})
    assert ended.stderr == ""
    return float(ended.stdout)


def test_the_farm_of_the_guide_is_served_and_replayed(service):
    job = run_documented(SERVE_FARM, service)
    assert (job["status"], job["result"]["evaluations"]) == ("succeeded", 40)
    assert replayed(service, job["id"]) == job["result"]["best_value"]


def test_a_job_with_history_is_replayed_also_if_it_overrules_a_row(service):
    history = [{"point": [x, 1], "value": x**2 + 1} for x in range(4)]
    history.append({"point": [2, 2], "value": 0.008})
    fields = {"history": history, "initial_points": [[2, 2]], "parallel": 3, "seed": 0}
    job = Client(service.url).submit(bounds=[(-5, 5)] * 2, max_evaluations=15, **fields)
    assert job.serve(sphere).evaluations()[4]["overruled"]
    assert replayed(service, job.id) == job.result().best_value


def test_as_many_commands_run_at_once_as_the_jobs_parallel(service, tmp_path):
    job = service.submit(ONE_BATCH | {"parallel": 5})
    (folder := tmp_path / "started").mkdir()
    all_there = f"cd {folder}; touch $PSO_POINT_ID; until [ $(ls | wc -l) = 5 ]; do sleep 0.1; done"
    ended = run(evaluate(service, job, f"{all_there}; echo 1"))
    assert (ended.returncode, ended.stderr) == (0, "")


def test_slots_that_will_lie_idle_get_a_warning(service):
    job = service.submit(ONE_BATCH)
    assert '"parallel": 10' in run(evaluate(service, job, "echo 1", "--parallel", "10")).stderr


def test_the_manuals_command_is_tuned(service):
    def size(level, memory, strategy):
        compressor = zlib.compressobj(level, memLevel=memory, strategy=strategy)
        return len(compressor.compress((ROOT / "LICENSE").read_bytes()) + compressor.flush())

    command = SERVE_FARM.replace('"max": 9', '"max": 9, "step": 4')
    result = run_documented(command.replace("python3", sys.executable), service)["result"]
    least = min(itertools.starmap(size, itertools.product([1, 5, 9], [1, 5, 9], [0, 1, 3])))
    assert (result["stop_reason"], result["evaluations"]) == ("exhausted", 27)
    assert result["best_value"] == least


def test_many_evaluators_at_once_get_each_point_once_and_the_callbacks_result(service, evaluator):
    request, evaluated = evaluator.job(300), []
    job = service.submit(request | {"problem": EXTERNAL["problem"]})

    def serve(count):
        while (lease := post(service, job, "ask", {"count": count}, "?wait=30"))["ids"]:
            evaluated.extend(lease["ids"])
            values = [*map(sphere, lease["points"])]
            post(service, job, "tell", {"ids": lease["ids"], "values": values})

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(serve, [1, 1, 2, 3, 5, 8]))
    called = service.solve(request)
    assert sorted(evaluated) == list(range(300))
    assert service.job(job)["result"] == called["result"]
    assert service.trace(job) == service.trace(called)


def test_no_point_is_leased_to_a_client_that_disconnected_while_it_waited(service):
    job, address = service.submit(EXTERNAL), urlsplit(service.url)
    ids = post(service, job, "ask", {"count": 5}, "?wait=30")["ids"]
    with socket.create_connection((address.hostname, address.port)) as gone:
        head = f"POST {job['links']['ask']}?wait=30 HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n"
        gone.sendall(head.encode())
        time.sleep(0.5)
    post(service, job, "tell", {"ids": ids, "values": [1] * 5})
    eventually(lambda: service.job(job)["progress"]["evaluations"] == 5)
    time.sleep(0.2)
    assert post(service, job, "ask", {"count": 5})["ids"] == [5, 6, 7, 8, 9]


def test_a_command_with_objectives_and_constraints_gives_what_minimize_does(service):
    problem = EXTERNAL["problem"] | {"objectives": ["minimize"] * 2, "constraints": [">="]}
    job = service.submit(EXTERNAL | {"problem": problem, "variant": "plc_mopso"})
    script = r"""sed -E 's/\[(.*), .*/{"value": &, "constraints": [\1]}/'"""
    done = run(evaluate(service, job, script, "--parallel", "3"))
    expected = in_process(job["request"], lambda x: (x, x[:1]))
    assert (done.returncode, done.stderr) == (0, "")
    assert service.get(job["links"]["result"])["front"] == expected.front


def test_each_way_to_fail_makes_a_point_invalid_and_says_why(service):
    job = service.submit(EXTERNAL | {"stop": {"max_evaluations": 7}})
    script = r"""case $PSO_POINT_ID in
        0) echo 1; echo no licence >&2; exit 3;;
        1) echo 1; echo 2024_01;;
        2) ;;
        3) sleep 60;;
        4) kill -9 $$;;
        5) echo NaN;;
        *) printf 'step 1\r\n +.25D+01 \r\n\n'; test -z "$OPENBLAS_NUM_THREADS";;
    esac"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": ""}
    options = "--timeout=1", "--parallel=5", "--retries=0", "--no-fail-fast", "--keep=none"
    done = run(evaluate(service, job, script, *options), env=environment)
    reasons = dict(re.findall(r"Point (\d), .*, is invalid: the command(.*)\.\n", done.stderr))
    assert reasons == {
        "0": " exited with status 3, after 'no licence'",
        "1": "'s last line is '2024_01', not a finite number",
        "2": " printed nothing on standard output",
        "3": " took more than 1 s (--timeout)",
        "4": " was killed by signal 9",
        "5": "'s last line is 'NaN', not a finite number",
    }
    job = json.loads(done.stdout)
    assert (done.returncode, job["result"]["best_value"], job["progress"]["invalid"]) == (0, 2.5, 6)


def test_a_missing_command_costs_no_point_and_one_that_always_fails_fails_the_job(service):
    job = service.submit(ONE_BATCH)
    missing = run(evaluate(service, job, "no-such-program", "--parallel", "3", shell=()))
    assert missing.returncode == 1
    reason = missing.stderr.partition(".")[0]
    assert reason == "Error: Cannot run 'no-such-program': No such file"
    failing = run(evaluate(service, job, "exit 2", "--no-fail-fast"))
    assert failing.returncode == 1
    assert json.loads(failing.stdout)["error"]["code"] == "no_valid_point"
    assert "All 5 points were invalid" in failing.stderr
    assert "exited with status 2" in service.job(job)["error"]["message"]


def test_ctrl_c_kills_the_runs_and_releases_their_points(service):
    job = service.submit(ONE_BATCH)
    command = evaluate(service, job, "sleep 60; echo 0", "--parallel", "2")
    with Process(*command) as evaluator:
        eventually(lambda: list(evaluator.descendants().values()).count("sleep 60") == 2)
        runs = evaluator.descendants()
        os.killpg(evaluator.popen.pid, signal.SIGINT)
        assert evaluator.popen.wait(30) == 1
    assert all(
        not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie" for pid in runs
    )
    lease = post(service, job, "ask", {"count": 9}, "?wait=30")
    post(service, job, "tell", {"ids": lease["ids"], "values": [*map(sphere, lease["points"])]})
    assert_same_result(service.job(job, wait=30), in_process(job["request"]))


def test_a_value_is_not_lost_while_the_store_is_down(service, tmp_path):
    job, runs = service.submit(ONE_BATCH), tmp_path / "runs"
    script = f"echo $PSO_POINT_ID >> {runs}; until test -e {runs}.go; do sleep 0.05; done; echo 1"
    with Process(*evaluate(service, job, script, "--parallel", "5")) as evaluator:
        eventually(lambda: runs.exists() and len(runs.read_text().split()) == 5)
        os.kill(service.part("store"), signal.SIGKILL)
        runs.with_suffix(".go").touch()
        assert evaluator.popen.wait(60) == 0
    assert sorted(runs.read_text().split()) == list("01234")
    eventually(lambda: service.get("/readyz")["workers"] == 2)  # as the next test expects
