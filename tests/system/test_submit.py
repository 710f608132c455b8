"""`pso-service submit`, `wait` and `cancel`, against a real `up`."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import termios

from benchmarks.live.stack import free_port
from tests.support.jobs import ENDLESS, TINY, strict_json
from tests.support.stack import COMMAND
from tests.support.studies import STUDIES, STUDY
from tests.support.waiting import eventually


def run(*arguments, url, given=b""):
    command = [COMMAND, *map(str, arguments), "--url", url]
    return subprocess.run(command, input=given, capture_output=True, timeout=60)


def test_a_job_from_standard_input_is_printed_when_it_ends(service):
    done = run("submit", "-", url=service.url, given=json.dumps(TINY).encode())
    assert (done.returncode, done.stderr) == (0, b"")
    assert strict_json(done.stdout)["result"]["evaluations"] == 200


def test_a_study_saved_in_utf_16_is_recognized_as_a_study(service, tmp_path):
    (file := tmp_path / "study.json").write_text(
        json.dumps(STUDY | {"name": "Größe"}, ensure_ascii=False), "utf-16"
    )
    study = strict_json(run("submit", file, url=service.url).stdout)
    assert (study["name"], len(study["result"]["ranking"])) == ("Größe", 2)


def test_a_failure_is_printed_and_explained_and_does_not_exit_with_0(service, evaluator):
    evaluator.intercept = lambda *_: (400, "no licence")
    done = run("submit", "-", url=service.url, given=json.dumps(evaluator.job()).encode())
    assert (done.returncode, strict_json(done.stdout)["status"]) == (1, "failed")
    assert b"no licence" in done.stderr


def test_a_request_that_is_not_accepted_gets_its_reasons(service):
    faulty = json.dumps(STUDY | {"runs": 0, "sede": 1, "name": 1, "labels": 1}).encode()
    for given, url, reason in [
        (faulty, service.url, rb"(?s)(?=.*runs: )(?=.*name: )(?=.*labels: ).*Did you mean 'seed'"),
        (b'{\n"problem": }', service.url, rb"line 2, column 12"),
        (faulty, f"127.0.0.1:{free_port()}", rb"No service answers"),
    ]:
        done = run("submit", "-", url=url, given=given)
        assert (done.returncode, done.stdout) == (1, b"")
        assert re.search(reason, done.stderr)


def test_a_terminal_gets_a_bar_and_ctrl_c_says_how_to_come_back_or_cancel(service, tmp_path):
    (file := tmp_path / "job.json").write_text(json.dumps(ENDLESS))
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    shown = bytearray()

    def sees(pattern):
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return re.search(pattern, shown.decode(errors="replace"))

    with subprocess.Popen(
        [COMMAND, "submit", file, "--url", service.url], stderr=terminal
    ) as process:
        try:
            eventually(lambda: sees(r"\d% \|.*\| .*\d+ evaluations, best \d"))
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    hints = eventually(lambda: sees(r"pso-service (wait .*)\r\n.*pso-service (cancel .*)\r\n"))
    cancelled, waited = (
        subprocess.run([COMMAND, *hints[i].split()], capture_output=True) for i in (2, 1)
    )
    assert (cancelled.returncode, waited.returncode) == (0, 1)
    assert strict_json(waited.stdout)["result"]["stop_reason"] == "cancelled"


def test_a_study_is_cancelled_by_the_address_of_its_page(service):
    study = service.request("POST", STUDIES, STUDY | {"runs": 5000}).json()
    done = run("cancel", f"{service.url}/studies/{study['id']}", url=service.url)
    assert strict_json(done.stdout)["status"] == "cancelled"
