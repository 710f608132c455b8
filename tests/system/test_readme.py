"""Runs the README's commands as they are written. Only ports, seeds and the data folder differ."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from benchmarks.live.stack import free_port
from tests.support.jobs import strict_json
from tests.support.manual import blocks
from tests.support.stack import ROOT, Process, Service, await_port, seeded

START, RUN, BENCHMARK = blocks("README.md")
*_, SERVE, CALLBACK = blocks("docs/guides/existing-endpoint.md")

pytestmark = pytest.mark.usefixtures("as_in_a_clone")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    arguments = f"ARGS=--port 0 --workers 1 --data-dir {tmp_path_factory.mktemp('data')}"
    outside_make = {"MAKEFLAGS": "", "NUMBA_CACHE_DIR": ""}
    with Service(*START.split(), arguments, cwd=ROOT, **outside_make) as running:
        yield running


def run_documented(command, service):
    command = seeded(command).replace(":8000", f":{service.url.rpartition(':')[2]}")
    return strict_json(subprocess.check_output(command, shell=True))


def test_the_first_command_finds_the_lightest_bracket_and_goes_on_as_the_page_suggests(service):
    environment = os.environ | {"PSO_URL": service.url}
    job = strict_json(subprocess.check_output(RUN, shell=True, env=environment))
    assert (job["result"]["feasible"], job["result"]["best_point"]["section"]) == (True, "tube")
    assert job["result"]["best_value"] == pytest.approx(1.994, rel=0.05)

    service.request("POST", f"{job['links']['self']}/resume", {"stop": {"max_evaluations": 45}})
    page = service.request("GET", f"/jobs/{job['id']}").data.decode()
    suggested = re.search("pso-service (evaluate .*) -- COMMAND", page)[1]
    again = RUN.replace("run examples/bracket.json", suggested)
    progress = strict_json(subprocess.check_output(again, shell=True))["progress"]
    assert (progress["evaluations"], progress["invalid"]) == (45, 0)


def test_the_first_request_gives_a_result(service):
    job = run_documented(BENCHMARK, service)
    assert job["status"] == "succeeded"
    assert job["result"]["best_value"] < 50  # a random point scores about 550


def test_the_line_that_up_prints_gives_a_result(service):
    assert run_documented(service.expect("curl .*")[0], service)["status"] == "succeeded"


def test_the_manuals_study_ranks_its_variants(service):
    (command,) = blocks("docs/reference/studies.md")
    assert run_documented(command, service)["result"]["ranking"][-1]["variant"] == "random"


@pytest.mark.parametrize("server", [SERVE, "node examples/callback_server.mjs"])
def test_an_example_server_leads_to_its_functions_optimum(service, server):
    if not shutil.which(server.split()[0]):
        pytest.skip(f"{server.split()[0]} is not installed")
    port = free_port()
    with Process(*server.split(), port):
        await_port(port)
        job = run_documented(CALLBACK.replace(":9000", f":{port}"), service)
    assert job["result"]["best_point"] == pytest.approx([1, -2], abs=0.01)


def test_the_python_example_finds_its_optimum():
    (code,) = blocks("README.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert float(printed.split()[0]) < 1e-6


@pytest.mark.parametrize("way_in", range(3))
def test_the_guide_to_tuning_beats_the_default_logistic_regression(way_in):
    code = blocks("docs/guides/tuning-a-model.md", "python")[way_in]
    code = code.replace("max_evaluations=60", "max_evaluations=60, target=0.09")
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert float(printed.split()[0]) < 0.091  # the log loss of that model with C = 1
