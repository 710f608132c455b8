"""A failure is the point's fault only if the evaluator works, for commands and for `serve`."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event, Lock

import pytest

from pso.client import EvaluatorError
from tests.support.commands import budget
from tests.support.waiting import eventually

# It is down while the file `$1` exists, and notes there each run that has failed for that.
LICENSED = """
test -e "$1" && { echo $PSO_POINT_ID >> "$1"; echo no licence >&2; exit 3; }
awk "BEGIN { printf \\"%.17g\\", ($2 - 1) ^ 2 + ($3 + 2) ^ 2 }"
"""


def failed_ids(job):
    return [row["id"] for row in job.evaluations() if "error" in row]


def excluded_ids(job):
    return [row["id"] for row in job.evaluations() if row.get("excluded")]


def down(_):
    raise ConnectionError("no licence")


def test_a_farm_with_a_broken_machine_and_an_outage_loses_at_most_two_points(shell):
    job = shell.client.submit(bounds=[(-5, 5)] * 2, parallel=4, max_evaluations=60, seed=0)
    outage, gate = shell.folder / "outage", shell.folder / "gate"
    shell.write("model.sh", LICENSED)
    # The sound machines wait until the other two have shown their faults.
    shell.write("sound.sh", f"until test -e {gate}; do sleep 0.05; done\n{LICENSED}")
    shell.write("loses.sh", f'{LICENSED}\ntest -e {gate} || touch "$1"')
    machines = [("sound.sh", "up"), ("sound.sh", "up"), ("loses.sh", outage), ("missing.sh", "up")]
    with ExitStack() as stack:

        def start(script, licence):
            command = "sh", script, licence, "{x0}", "{x1}"
            process = stack.enter_context(
                shell.start("evaluate", job.id, "--parallel=1", "--", *command)
            )
            stack.callback(process.kill)
            return process

        started = [start(*machine) for machine in machines[:3]]
        eventually(lambda: outage.exists() and len(set(outage.read_text().split())) >= 6, 90)
        started.append(broken := start(*machines[3]))
        next(line for line in broken.stderr if "The evaluator is down" in line)
        gate.touch()
        outage.unlink()
        said = [process.communicate()[1] for process in started]
    assert [process.returncode for process in started] == [0] * 4
    assert (said[0], said[1]) == ("", "")
    rows = job.evaluations()
    assert (len(rows), len(failed_ids(job))) == (60, 2)
    assert all("no licence" in row["error"] for row in rows if "error" in row)
    assert job.result().best_point == pytest.approx([1, -2], abs=0.01)
    assert all(int(name.partition(".")[0]) < 60 for name in shell.run_folders(job))


def test_a_command_exits_after_retry_seconds_of_outage_and_the_job_stays_open(shell):
    script = "test $PSO_POINT_ID -lt 3 && echo {x} || { echo no licence; exit 1; }"
    done = shell.run("--retry-seconds", "0.5", "--", "sh", "-c", script, job=budget(40))
    assert done.returncode == 1
    assert re.search(r"down for 0.5 s.*no licence.*--retry-seconds\.\nTo go on", done.stderr)
    job = shell.newest()
    assert (job.status, failed_ids(job), shell.pending(job)) == ("running", [3, 4], [])
    assert excluded_ids(job) == [3, 4]


def test_a_program_that_is_away_for_a_while_is_an_outage(shell):
    shell.write("model", "#!/bin/sh\necho 1; test $PSO_POINT_ID != 1 || mv model away", 0o755)
    with shell.start_run("--", "./model") as process:
        next(line for line in process.stderr if "The evaluator is down" in line)
        (shell.folder / "away").rename(shell.folder / "model")
        process.communicate()
    assert (process.returncode, failed_ids(shell.newest())) == (0, [2, 3])


@pytest.mark.parametrize("parallel", [1, 4])
def test_an_outage_costs_at_most_two_points_and_the_work_goes_on_after_it(shell, parallel):
    job, calls, checks, lock = shell.client.submit(budget(40)), [], [], Lock()

    def f(point):
        with lock:
            is_check = point in calls[:6]
            calls.append(point)
            if len(calls) > 6 and len(checks) < 3:
                checks.extend([point] * is_check)
                down(point)
        return point["x"]

    assert job.serve(f, parallel).status == "succeeded"
    assert len(failed_ids(job)) <= 2
    assert excluded_ids(job) == failed_ids(job)
    assert (len(checks), len(job.evaluations())) == (3, 40)


def test_a_region_that_really_fails_is_invalid_and_costs_few_checks(shell):
    job, calls = shell.client.submit(budget(100)), []

    def f(point):
        calls.append(point)
        return point["x"] if point == calls[0] else 1 / 0

    job.serve(f, retries=0)
    assert (failed_ids(job), excluded_ids(job)) == (list(range(1, 100)), [])
    assert job.evaluations()[1]["error"] == "ZeroDivisionError: division by zero"
    assert 100 < len(calls) <= 120


def test_a_new_evaluator_is_checked_with_the_latest_valid_evaluation_and_never_with_history(shell):
    job, calls = shell.client.submit(budget(8)), []
    trials = job.ask(3)
    for trial, value in zip(trials, [1, 2, None], strict=True):
        job.tell(trial.id, value)
    own = {"points": [{"x": 0.5}], "values": [0]}
    shell.client.connection.post(job.document["links"]["tell"], own)
    with pytest.raises(EvaluatorError, match="down for 0 s") as raised:
        job.serve(
            lambda point: down(calls.append(point)), retries=0, retry_seconds=0, fail_fast=False
        )
    assert isinstance(raised.value.__cause__, ConnectionError)
    assert (calls[1:], failed_ids(job)) == ([trials[1].point], [])


def test_with_no_valid_evaluation_failures_are_held_back_unless_fail_fast_is_off(shell):
    job = shell.client.submit(budget(8, history=[{"point": {"x": 0.5}, "value": 1}]))
    with pytest.raises(
        EvaluatorError, match=r"All 5 first points failed: Conn(?s:.*)fail_fast=False"
    ):
        job.serve(down)
    assert (failed_ids(job), shell.pending(job)) == ([], [])
    assert len(failed_ids(job.serve(down, fail_fast=False))) == 8


@pytest.mark.parametrize("other_value", [1, None])
def test_before_it_gives_up_an_evaluator_waits_for_the_points_of_the_others(
    shell, caplog, other_value
):
    job, works = shell.client.submit(budget(12)), Event()
    (other,) = job.ask()
    with ThreadPoolExecutor(2) as pool:
        served = [pool.submit(job.serve, lambda p: 2 if works.is_set() else down(p)) for _ in "ab"]
        eventually(lambda: caplog.text.count("Waiting for the points of the other") == 2)
        works.set()
        job.tell(other.id, other_value)
    assert failed_ids(job) == []
    if other_value:
        assert [each.result().status for each in served] == ["succeeded"] * 2
    else:
        assert [each.exception().code for each in served] == ["first_points_failed"] * 2


def test_runs_go_on_through_a_cancel_and_a_resume_with_more_slots_and_none_is_repeated(shell):
    job, runs = shell.client.submit(budget(8, parallel=2)), shell.folder / "runs"
    script = f"echo $PSO_POINT_ID >> {runs}; until test -e {runs}.go; do sleep 0.05; done; echo 1"

    def started():
        return runs.read_text().split() if runs.exists() else []

    with shell.start("evaluate", job.id, "--", "sh", "-c", script) as first:
        eventually(lambda: len(started()) == 2)
        job.cancel().resume(parallel=5)
        with shell.start("evaluate", job.id, "--", "sh", "-c", script) as second:
            eventually(lambda: len(started()) >= 5)
            job.cancel()
            shell.write("runs.go", "")
    assert (first.returncode, second.returncode) == (1, 1)
    assert sorted(row["id"] for row in job.evaluations()) == [0, 1, 2, 3, 4]
    shell.start("evaluate", job.resume().id, "--", "sh", "-c", script).communicate()
    assert (job.status, sorted(started())) == ("succeeded", list("01234567"))
