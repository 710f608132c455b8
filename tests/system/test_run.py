"""`pso-service run`, and the options that it shares with `evaluate`, against a real `up`."""

import json
import re
import shlex
import signal
import subprocess
import sys

import pytest

from tests.support.jobs import EXTERNAL, strict_json
from tests.support.stack import COMMAND
from tests.support.waiting import eventually

JOB = {
    "problem": {"variables": [{"name": "x", "min": 0, "max": 1}]},
    "variant": "random",
    "stop": {"max_evaluations": 8},
}


@pytest.fixture
def run(service, tmp_path):
    def start(*arguments, job=JOB, wait=True):
        (tmp_path / "job.json").write_text(json.dumps(job))
        command = [COMMAND, "run", "job.json", "--url", service.url, *arguments]
        options = {"cwd": tmp_path, "text": True, "stderr": subprocess.PIPE}
        if wait:
            return subprocess.run(command, stdout=subprocess.PIPE, timeout=90, **options)
        return subprocess.Popen(command, **options)

    return start


def newest(service):
    return service.get("/v1/jobs?limit=1")["rows"][0]


def test_a_choice_reaches_the_program_as_one_argument_and_inactive_ones_are_dropped(
    run, service, tmp_path
):
    choices = ["a b; touch x", "$(touch x) {on}"]
    variables = [
        {"name": "text", "choices": choices},
        {"name": "on", "type": "boolean", "when": {"text": choices[0]}},
    ]
    problem = {"variables": variables, "deterministic": True, "objectives": [{"name": "y"}]}
    echo = "import json, sys; print(json.dumps({'y': 1, 'argv': sys.argv[1:]}))"
    done = run(
        "--", sys.executable, "-c", echo, "{text}", "--on={on}", "{other}", job={"problem": problem}
    )
    rows = service.get(strict_json(done.stdout)["links"]["evaluations"])["rows"]
    assert sorted(row["info"]["argv"] for row in rows) == [
        [choices[1], "{other}"],
        [choices[0], "--on=false", "{other}"],
        [choices[0], "--on=true", "{other}"],
    ]
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--", "./none"], "Cannot run './none'"),
        (["--match", "(", "--", "echo"], "not a regular expression"),
        (["--template", "job.json", "--", "cat"], "Put {input} in the command"),
        (["--template", "job.json", "--", "cat", "{input}"], "has no {name} of a variable"),
        (["--history", "job.json", "--", "echo"], "job.json: No column is named 'x', 'value'"),
    ],
)
def test_a_command_that_cannot_work_submits_no_job(run, service, arguments, words):
    before = service.get("/v1/jobs")["rows"]
    done = run(*arguments)
    assert (done.returncode > 0, words in done.stderr) == (True, True), done.stderr
    assert len(service.get("/v1/jobs")["rows"]) == len(before)


@pytest.mark.parametrize("budget", [3, 8])
def test_a_mistyped_command_costs_no_budget_and_the_job_can_go_on(run, service, tmp_path, budget):
    script = "echo run >> runs; test -e fixed && echo {x} || { echo no licence >&2; exit 3; }"
    done = run("--", "sh", "-c", script, "{X}", job=JOB | {"stop": {"max_evaluations": budget}})
    assert (done.returncode, done.stdout) == (1, "")
    assert re.search(r"Did you mean \{x}(?s:.*)no licence.*--no-fail-fast", done.stderr)
    assert (tmp_path / "runs").read_text().count("run") == 2 * min(budget, 5)
    job = newest(service)
    assert (job["status"], job["progress"]["evaluations"]) == ("running", 0)
    assert service.get(job["links"]["pending"])["rows"] == []

    (tmp_path / "fixed").touch()
    again = shlex.split(re.search("pso-service (evaluate .*)", done.stderr)[1])
    job = strict_json(subprocess.check_output([COMMAND, *again], cwd=tmp_path))
    assert job["result"]["best_value"] == job["result"]["best_point"]["x"]


def test_failures_count_once_a_run_that_was_still_going_succeeds(run):
    script = "case $PSO_POINT_ID in 0) sleep 2; echo 1;; [1-5]) exit 1;; *) echo 2;; esac"
    job = strict_json(run("--parallel", "2", "--", "sh", "-c", script).stdout)
    assert (job["status"], job["progress"]["invalid"]) == ("succeeded", 5)


def test_a_failed_run_is_retried_but_a_printed_nan_is_not(run, tmp_path):
    script = (
        "echo $PSO_POINT_ID >> runs; test $PSO_POINT_ID -lt 6 && echo nan && exit;"
        "test -e tried && echo 1 || { touch tried; exit 1; }"
    )
    assert strict_json(run("--", "sh", "-c", script).stdout)["progress"]["invalid"] == 6
    assert "".join((tmp_path / "runs").read_text().split()) == "012345667"


def test_ctrl_c_gives_the_points_back_and_says_how_to_go_on(run, service, tmp_path):
    with run("--", "sh", "-c", "touch began; sleep 60", wait=False) as process:
        eventually((tmp_path / "began").exists)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    job = newest(service)
    assert (process.returncode, f"pso-service evaluate {job['id']}" in said) == (130, True)
    assert service.get(job["links"]["pending"])["rows"] == []


def test_leases_are_renewed_while_a_run_lasts_and_lapse_when_its_evaluator_is_killed(service):
    job = service.submit(EXTERNAL)
    hurried = (
        "from service.cli.evaluate import evaluator; from service.cli.main import main;"
        "evaluator.LEASE_SECONDS, evaluator.RENEW_SECONDS = 2, 0.2; main()"
    )
    command = sys.executable, "-c", hurried, "evaluate", job["id"], "--url", service.url

    def pending():
        return service.get(job["links"]["pending"])["rows"]

    with subprocess.Popen([*command, "--", "sleep", "10"]) as process:
        try:
            out = eventually(pending)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(3)
            assert pending() == out
        finally:
            process.kill()
    eventually(lambda: not pending(), seconds=5)
