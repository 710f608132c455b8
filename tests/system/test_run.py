"""`pso-service run`, and the options that it shares with `evaluate`, against a real `up`."""

import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.commands import JOB, budget
from tests.support.jobs import EXTERNAL, strict_json
from tests.support.stack import processes
from tests.support.waiting import eventually

TWO_VARIABLES = budget(8, problem={"bounds": [[0, 1]] * 2})


def test_a_choice_reaches_the_program_as_one_argument_and_inactive_ones_are_dropped(shell):
    choices = ["a b; touch x", "$(touch x) {on}", "job.json", "../x"]
    variables = [
        {"name": "text", "choices": choices},
        {"name": "on", "type": "boolean", "when": {"text": choices[0]}},
    ]
    problem = {"variables": variables, "deterministic": True, "objectives": [{"name": "y"}]}
    echo = (
        "import json, sys; print(json.dumps({'y': 1, 'argv': sys.argv[1:]})); open('job.json', 'x')"
    )
    command = sys.executable, "-c", echo, "{text}", "--on={on}", "{other}"
    job = shell.solve("--parallel", "2", "--", *command, job={"problem": problem, "seed": 0})
    assert sorted(row["info"]["argv"] for row in job.evaluations()) == sorted(
        [[choices[0], f"--on={word}", "{other}"] for word in ("true", "false")]
        + [[choice, "{other}"] for choice in choices[1:]]
    )
    assert not list(shell.folder.parent.rglob("x"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-- ./none", "Cannot run './none'"),
        ("--match ( -- echo", "not a regular expression"),
        ("--template job.json -- cat", "Put {input} in the command"),
        ("--template job.json -- cat {input}", "has no {name} of a variable"),
        ("--history job.json -- echo", "job.json: No column is named 'x0', 'x1', 'value'"),
        ("--copy mesh.msh -- echo", "'mesh.msh' does not exist"),
        ("--copy job.json --link job.json -- echo", "would both be job.json"),
        ("-- echo {x0}", "No argument or template has {x1}"),
        ("-- echo {x0} {x1:.1f}", "{x1:.1f} cannot be used"),
        ("--timeout 5 --timeout=50 -- echo", "--timeout is given more than once"),
        ("--fail-fast --no-fail-fast -- echo", "--no-fail-fast is given more than once"),
        ("--keep best,all -- echo", "got 'best,all'"),
        ("--in-place --copy job.json -- echo", "--in-place makes none"),
        ("--in-place --parallel 2 --read out -- echo", "All runs would share --read out"),
        ("--read . -- echo", "--read needs the name of a file"),
        ("--read ../out -- echo", "All runs would share --read ../out"),
    ],
)
def test_a_command_that_cannot_work_submits_no_job(shell, arguments, words):
    before = [job.id for job in shell.client.jobs(limit=1)]
    done = shell.run(*arguments.split(), job=TWO_VARIABLES)
    assert (done.returncode > 0, words in done.stderr) == (True, True), done.stderr
    assert [job.id for job in shell.client.jobs(limit=1)] == before


@pytest.mark.parametrize("evaluations", [3, 8])
def test_a_mistyped_command_costs_no_budget_and_the_job_can_go_on(shell, evaluations):
    script = "echo run >> runs; test -e fixed && echo v={x} || { echo no licence >&2; exit 3; }"
    options = "--match", "v=(.*)", "--keep", "best, failed", "--in-place"
    done = shell.run(*options, "--", "sh", "-c", script, "{X}", job=budget(evaluations))
    assert (done.returncode, done.stdout) == (1, "")
    assert re.search(r"Did you mean \{x}(?s:.*)no licence.*--no-fail-fast", done.stderr)
    assert (shell.folder / "runs").read_text().count("run") == 2 * min(evaluations, 5)
    job = shell.newest()
    assert (job.status, job.evaluations(), shell.pending(job)) == ("running", [], [])

    shell.write("fixed", "")
    again = shlex.split(re.search("pso-service (evaluate .*)", done.stderr)[1])
    result = strict_json(shell.start(*again).communicate()[0])["result"]
    assert result["best_value"] == result["best_point"]["x"]


def test_failures_count_once_a_run_that_was_still_going_succeeds(shell):
    script = f"""case $PSO_POINT_ID in
        0) until test -e {shell.folder}/5; do sleep 0.05; done; echo 1;;
        [1-5]) touch {shell.folder}/$PSO_POINT_ID; exit 1;;
        *) echo 2;;
    esac"""
    job = shell.solve("--parallel", "6", "--", "sh", "-c", script)
    assert {row["id"] for row in job.evaluations() if "error" in row} == {1, 2, 3, 4, 5}


def test_a_failed_run_is_retried_but_a_printed_nan_is_not(shell):
    script = (
        "echo $PSO_POINT_ID >> runs; test $PSO_POINT_ID -lt 6 && echo nan && exit;"
        "test -e tried && echo 1 || { touch tried; exit 1; }"
    )
    job = shell.solve("--", "sh", "-c", script)
    assert job.document["progress"]["invalid"] == 6
    assert not any(row.keys() & {"error", "folder"} for row in job.evaluations())
    assert "".join((shell.folder / "runs").read_text().split()) == "012345667"


def test_a_shell_template_keeps_its_own_variables(shell):
    shell.write("model.sh", "#!/bin/sh\nx={x}\necho ${x}\n", 0o755)
    job = shell.solve("--template", "model.sh", "--", "{input}")
    assert all(row["value"] == pytest.approx(row["point"]["x"]) for row in job.evaluations())


def test_argparse_reads_a_small_negative_number(shell):
    shell.write(
        "model.py",
        "import argparse; p = argparse.ArgumentParser(); p.add_argument('--x', type=float)\n"
        "print(p.parse_args().x)",
    )
    job = budget(2, problem={"variables": [{"name": "x", "min": -9e-5, "max": -1e-5}]})
    rows = shell.solve("--", sys.executable, "model.py", "--x", "{x}", job=job).evaluations()
    assert [row["value"] for row in rows] == [row["point"]["x"] for row in rows]


def test_ctrl_c_gives_the_points_back_and_says_how_to_go_on(shell):
    with shell.start_run("--", "sh", "-c", "touch began; sleep 600") as process:
        eventually((shell.folder / "began").exists)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    job = shell.newest()
    assert (process.returncode, f"pso-service evaluate {job.id}" in said) == (130, True)
    assert shell.pending(job) == []


def test_ctrl_c_stops_a_match_that_would_take_a_minute(shell):
    script = "printf '%0200d!' 0; echo $$ > pid"
    with shell.start_run("--match", r"^(?:0|0|00)+(x)", "--", "sh", "-c", script) as process:
        pid = int(eventually((shell.folder / "pid").read_text, ignoring=[OSError]))
        eventually(lambda: not psutil.pid_exists(pid))
        process.send_signal(signal.SIGINT)
        assert process.wait(40) == 130


def test_output_without_end_takes_bounded_memory_and_disk(shell):
    script = "yes 'step 1 of 2' | head -c 400000000; echo; echo loss = 3 | tee out"
    options = "--workdir", "runs", "--match", r"^loss = (\S+)"
    # A child's peak counts the memory of its parent, so a small process has to start it.
    measuring = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=2, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    prefix = sys.executable, "-c", measuring
    done = shell.run(*options, "--", "sh", "-c", script, job=budget(1), prefix=prefix)
    (row,) = shell.newest().evaluations()
    assert (row["value"], Path(row["folder"], "stdout.txt").stat().st_size) == (3, 64 << 20)
    assert int(done.stdout) * (1 if sys.platform == "darwin" else 1024) < 300e6


def test_the_command_gets_no_key_and_leaves_no_process_behind(shell):
    shell.write(
        "model.py",
        "import os, subprocess as s\n"
        "ways = {}, {'start_new_session': True}, {'env': {}, 'process_group': 0}\n"
        "pids = [s.Popen(['/bin/sleep', '600'], **way).pid for way in ways]\n"
        "print('{\"value\": %d, \"info\": %s}' % ('PSO_API_KEY' in os.environ, pids))",
    )
    job = shell.solve("--", sys.executable, "model.py", job=budget(1), PSO_API_KEY="secret")
    (row,) = job.evaluations()
    assert (row["value"], len(row["info"])) == (0, 3)
    assert not processes().keys() & set(row["info"])


@pytest.mark.parametrize("limit", ["-Sn", "-n"])
def test_many_runs_at_once_get_enough_open_files_or_a_reason(shell, limit):
    script = f"touch {shell.folder}/at$PSO_POINT_ID; cat {shell.folder}/gate; echo 1"
    os.mkfifo(gate := shell.folder / "gate")
    opened = os.open(gate, os.O_RDWR)
    prefix = "sh", "-c", f'ulimit {limit} 256; exec "$@"', "sh"
    job = shell.client.submit(budget(96, variant="ldiw", parameters={"swarm_size": 96}))
    arguments = "evaluate", job.id, "--parallel", 96, "--timeout", 100, "--", "sh", "-c", script
    with shell.start(*arguments, prefix=prefix) as process:
        if limit == "-Sn":
            eventually(
                lambda: sum(f"cat {gate}" == line for _, line in processes().values()) == 96, 90
            )
        os.close(opened)
        said = process.communicate()[1]
    if limit == "-Sn":
        assert (process.returncode, said) == (0, "")
    else:
        assert "96 runs at once need 608 open files, but the limit is 256" in said


def test_a_killed_evaluator_leaves_no_process_and_its_renewed_leases_lapse(shell):
    job = shell.client.submit(EXTERNAL)
    hurried = (
        "import sys; from pso.client import leases; from service.cli.main import main;"
        "leases.LEASE_SECONDS, leases.RENEW_SECONDS = 2, 0.2; main(sys.argv[2:])"
    )
    arguments = "evaluate", job.id, "--", "env", "-i", "/bin/sh", "-c", "sleep 600; echo 1"
    with shell.start(*arguments, prefix=[sys.executable, "-c", hurried]) as process:
        try:
            out = eventually(lambda: shell.pending(job))
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(3)
            eventually(lambda: shell.pending(job) == out)
            children = psutil.Process(process.pid).children
            eventually(lambda: "sleep" in [child.name() for child in children(recursive=True)])
            pids = {child.pid for child in children(recursive=True)}
        finally:
            process.kill()
    eventually(lambda: not shell.pending(job) and not pids & processes().keys())


def on_terminal(shell, *arguments, job):
    reader, terminal = pty.openpty()
    with shell.start_run(*arguments, job=job, stdout=terminal) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(reader, "rb", 0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
        return shown.decode().replace("\r\n", "\n"), process.stderr.read()


def test_a_terminal_gets_a_summary_that_says_when_no_point_is_feasible(shell):
    outputs = {
        "objectives": [{"name": "gain", "goal": "maximize"}],
        "constraints": [{"name": "flo", "min": 0, "max": 9}, {"name": "fhi", "min": 5}],
    }
    request = budget(4, problem=JOB["problem"] | outputs)
    script = """echo gain=7 flo=1 | tee log
        case $PSO_POINT_ID in 1) ;; 2) echo fhi=nan;; *) echo fhi=$PSO_POINT_ID; esac"""
    matches = [f"--match={name}=(?P<{name}>\\S+)" for name in ("gain", "flo", "fhi")]
    arguments = *matches, "--workdir", "runs", "--", "sh", "-c", script
    shown, said = on_terminal(shell, *arguments, job=request)
    job = shell.newest()
    rows = job.evaluations()
    assert rows[1]["error"].startswith("No match for `fhi`")
    warning = "No point was found that satisfies the constraints. The result violates them least."
    assert shown == (
        "The job succeeded, and stopped on max_evaluations.\n"
        "Evaluations: 4. Invalid points: 2. Failed runs: 1.\n\n"
        f"The best point, which is not feasible:\n  x  {rows[3]['point']['x']}\n"
        "Its outputs:\n"
        "  gain  7  maximized\n"
        "  flo   1  at least 0 and at most 9: met\n"
        "  fhi   3  at least 5: NOT met\n"
        f"Its files are in {shell.folder}/runs/{job.id}/3\n\n"
        f"See the job at {job.url}\n"
        f"Warning: {warning}\n"
    )
    assert warning in said
    shown, said = on_terminal(shell, "--json", *arguments, job=request)
    assert strict_json(shown)["warnings"] == [warning] == said.splitlines()[-1:]


def test_the_summary_of_a_front_has_the_range_of_each_output(shell):
    request = budget(3, problem=JOB["problem"] | {"objectives": ["minimize"] * 2})
    shown, _ = on_terminal(
        shell, "--", "sh", "-c", "echo [$PSO_POINT_ID, -$PSO_POINT_ID]", job=request
    )
    assert re.search(
        r"front has 3 points.*\n  objective 0  0 to 2 +minimized\n  objective 1  -2 to -?0 ", shown
    )
