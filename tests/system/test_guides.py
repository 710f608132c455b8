"""Runs the commands of the how-to guides as they are written. Only ports and seeds differ."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from ast import literal_eval
from pathlib import Path

import numpy as np
import pytest

from benchmarks.live.stack import free_port
from pso.client import Client
from tests.support.fits import FIT, OBSERVED, VARIABLES, decay, errors_of, textbook_errors
from tests.support.jobs import strict_json
from tests.support.manual import PAGES, blocks
from tests.support.solvers import needs_calculix, needs_ngspice
from tests.support.stack import ROOT, Process, await_port, seeded

NODE_PACKAGES = "openapi-typescript@7.13.0", "typescript@5.9.3"

pytestmark = pytest.mark.usefixtures("as_in_a_clone")


def run(command, service, **environment):
    command = re.sub("(http://)?localhost:8000", service.url, seeded(command))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PSO_URL": service.url, "PATH": path} | environment
    done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr * ("generate" in command)


@pytest.mark.parametrize(
    ("block", "optimum"),
    # Both optima follow from the formulas for two bars, and for a series RLC circuit.
    [pytest.param(0, 6.0952e-6, marks=needs_calculix), pytest.param(1, 2000, marks=needs_ngspice)],
)
def test_a_real_solver_is_optimized_through_its_input_file(service, tmp_path, block, optimum):
    job = strict_json(run(blocks("docs/guides/legacy-program.md")[block], service))
    assert (job["request"]["parallel"], job["progress"]["invalid"]) == (4, 0)
    assert job["result"]["feasible"]
    assert optimum * 0.999 < job["result"]["best_value"] < optimum * 1.25
    kept = [path.parent.name for path in tmp_path.glob("pso-runs/*/*/truss.frd")]
    assert kept == [str(job["result"]["best_id"])] * (block == 0)


def test_a_template_reaches_a_script_by_its_path_from_the_runs_folder(service):
    command = """.venv/bin/pso-service run examples/bracket.json --parallel 4 \\
      --template examples/bracket.in \\
      --match 'mass = (?P<mass>\\S+) kg, stress = (?P<stress>\\S+)' \\
      -- python3 examples/bracket.py --input {input}"""
    job = strict_json(run(command, service))
    assert (job["progress"]["invalid"], job["result"]["feasible"]) == (0, True)
    assert job["result"]["best_value"] < 4.6  # a random feasible design weighs about 9 kg


def test_a_python_function_is_served_through_the_client(service, tmp_path):
    (code,) = blocks("docs/guides/python-client.md", "python")
    (tmp_path / "serve.py").write_text(code.replace("http://localhost:8000", service.url))
    point, _, url = run("python serve.py", service).rpartition(" ")
    assert literal_eval(point) == {"rate": pytest.approx(0.3, abs=0.01), "depth": 4}
    assert service.http.request("GET", url.strip()).status == 200


def test_a_model_is_calibrated_with_a_program_and_with_a_function(service, tmp_path):
    job = strict_json(run(*blocks(page := "docs/guides/calibrating-a-model.md"), service))
    point, errors = job["result"]["best_point"], job["result"]["fit"]["standard_errors"]
    assert list(point.values()) == pytest.approx([1.695, 0.4466, 2.97], rel=2e-3)
    assert (list(errors.values()), job["warnings"]) == (
        pytest.approx([0.017, 0.0033, 0.2], 0.05),
        [],
    )
    (tmp_path / "fit.py").write_text(*blocks(page, "python"))
    point, errors = literal_eval(run("python fit.py", service).replace("} {", "}, {"))
    assert abs(point["rate"] - 0.2) < 2 * errors["rate"] < 0.02


def test_a_fit_is_served_from_python_and_from_a_sheet(service, tmp_path):
    series = [FIT[0] | {"observed": np.array(OBSERVED)}]
    job = Client(service.url).submit(
        variables=VARIABLES, fit=series, max_evaluations=60, parallel=3
    )
    header, row = csv.reader(run(f"pso-service ask {job.id}", service).splitlines())
    level = decay(dict(zip(header[1:4], map(float, row[1:4]), strict=True))).tolist()
    (tmp_path / "runs.csv").write_text(
        "\n".join(map(",".join, [header, [*row[:4], *map(str, level)]]))
    )
    run(f"pso-service tell {job.id} runs.csv", service)
    result = job.serve(decay).result()
    assert errors_of(result.fit) == pytest.approx(textbook_errors(result.best_point), rel=0.02)
    assert job.evaluations(series=True)[0]["series"] == {"level": level}
    assert job.to_dataframe(series=True)["level[19]"][0] == level[19]


def test_an_existing_endpoint_is_optimized_as_it_is(service):
    (serve, submit, *_), port = blocks("docs/guides/existing-endpoint.md"), free_port()
    with Process(*serve.split(), port):
        await_port(port)
        result = strict_json(run(submit.replace(":9000", f":{port}"), service))["result"]
    assert result["best_point"] == {"rate": pytest.approx(0.01, rel=0.5), "depth": 6}
    assert result["info"] == {"host": "node-3"}


def test_a_job_goes_on_from_a_spreadsheet_and_another_from_that_job(service):
    from_table, widened = blocks("docs/guides/old-results.md")
    first = strict_json(run(from_table, service))
    assert first["warnings"][0].startswith("1 row of history is out of bounds")
    assert 2.1195 != first["result"]["best_value"] <= 2.4021
    second = strict_json(run(widened, service, JOB=first["id"]))
    assert (second["progress"]["history"], second["warnings"]) == (46, [])
    assert second["result"]["best_value"] < first["result"]["best_value"]


def test_a_campaign_is_kept_in_a_spreadsheet_and_sent_to_someone_else(service, tmp_path):
    start, ask, tell, ask_again, correct, predict, export, receive, backup = blocks(
        "docs/guides/long-campaign.md"
    )
    job = Client(service.url).job(run(f'{start}\necho "$JOB"', service))
    sheet = []

    def fill_in(command, file, outputs):
        run(command, service, JOB=job.id)
        header, *rows = csv.reader((tmp_path / file).read_text().splitlines())
        sheet.extend([header, *([*row[:-1], y] for row, y in zip(rows, outputs, strict=True))])

    def save_and(command):
        (tmp_path / "campaign.csv").write_text("\n".join(map(",".join, sheet)))
        run(command, service, JOB=job.id)

    fill_in(ask, "campaign.csv", ["41.2", "failed", "63.5", "157", "discard", "28.9"])
    sheet[3][1] = str(made_at := 88 + (sheet[3][1] == "88"))
    save_and(tell)
    fill_in(ask_again, "week.csv", ["50", "51", "52", "53", "54", "55"])
    sheet[4][-1] = "15.7"
    save_and(correct)
    rows = {row["value"]: row for row in job.evaluations()}
    assert rows.keys() == {41.2, None, 63.5, 15.7, 28.9, *range(50, 56)}
    assert (rows[None]["error"], rows[63.5]["point"]["temperature"]) == ("failed", made_at)

    (predicted,) = strict_json(run(predict, service, JOB=job.id))["rows"]
    assert predicted["outputs"]["yield"]["low"] < predicted["outputs"]["yield"]["high"]
    run(export, service, JOB=job.id)
    copy = Client(service.url).job(strict_json(run(receive, service))["id"])
    assert [row["value"] for row in copy.evaluations()] == list(rows)
    assert copy.document["request"]["stop"]["max_evaluations"] == 49

    (tmp_path / "pso-service").symlink_to(
        service.popen.args[service.popen.args.index("--data-dir") + 1]
    )
    run(backup, service, XDG_DATA_HOME=str(tmp_path))
    files = tmp_path.glob("backups/*/appendonlydir/*")
    assert any(copy.id.encode() in path.read_bytes() for path in files)


def documented_requests():
    """Yield every job and study that the manual sends with curl, and those in examples/."""
    for page in PAGES:
        bodies = re.findall(
            r"""-d '(\{.*?})'|<<END\n(.*?)\nEND""", page.read_text("utf-8"), re.DOTALL
        )
        yield from (json.loads("".join(body)) for body in bodies if '"problem' in "".join(body))
    yield from (json.loads(path.read_text("utf-8")) for path in (ROOT / "examples").glob("*.json"))


def typed_requests():
    for request in documented_requests():
        if "problems" in request:
            yield "StudySubmission", request
        elif request["problem"].keys() & {"benchmark", "callback", "external"}:
            yield "Submission", request
        else:  # `run` adds these
            for series in request["problem"].get("fit", ()):
                series["observed"] = [1.5, None]
            yield "Submission", request | {"problem": request["problem"] | {"external": {}}}


def test_a_generated_python_client_lacks_nothing_and_solves_a_job(service, tmp_path):
    page = "docs/guides/generated-client.md"
    assert "warning" not in run(blocks(page)[0], service).lower()
    (tmp_path / "solve.py").write_text(
        blocks(page, "python")[0].replace("http://localhost:8000", service.url)
    )
    assert float(run("python solve.py", service)) < 1e-6

    (tmp_path / "requests.json").write_text(json.dumps(list(typed_requests())))
    (tmp_path / "check.py").write_text(
        "import json\nfrom pso_client import models\n"
        "for name, request in json.load(open('requests.json')):\n"
        "    assert getattr(models, name).from_dict(request).to_dict() == request, request\n"
    )
    run("python check.py", service)


@pytest.mark.skipif(not shutil.which("npm"), reason="no npm: install Debian's npm")
def test_the_manuals_requests_compile_against_generated_types(service, tmp_path):
    page, packages = "docs/guides/generated-client.md", ROOT / ".tools/node"
    run(
        f"npm install --prefer-offline --no-audit --prefix {packages} {' '.join(NODE_PACKAGES)}",
        service,
    )
    (tmp_path / "node_modules").symlink_to(packages / "node_modules")
    run(blocks(page)[1], service)
    lines = [
        f'export const r{i}: components["schemas"]["{name}"] = {json.dumps(request)};'
        for i, (name, request) in enumerate(typed_requests())
    ]
    assert len(lines) > 10
    wrong = (
        '// @ts-expect-error\nexport const wrong: typeof request = { problem: { benchmark: "x" } };'
    )
    (tmp_path / "requests.ts").write_text("\n".join([*blocks(page, "ts"), *lines, wrong]))
    run("npx tsc --strict --noEmit --lib es2020 requests.ts", service)
