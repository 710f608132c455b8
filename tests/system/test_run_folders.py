"""Runs that overlap get right values, also from real solvers, and their files are kept."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import JOB, budget
from tests.support.solvers import needs_calculix, needs_ngspice
from tests.support.stack import ROOT

FOUR = "--parallel", "4"
EXAMPLES = ROOT / "examples"


def assert_each_value_is_its_own_x(job):
    rows = job.evaluations()
    assert [row["value"] for row in rows] == pytest.approx([row["point"]["x"] for row in rows])
    assert len(rows) == job.document["request"]["stop"]["max_evaluations"]


def test_runs_that_write_one_name_each_read_their_own_even_if_an_old_file_has_it(shell):
    shell.write("out.txt", "256\n")
    shell.write("model.sh", 'cat "${2#*=}" >&2; echo $1 > "${2#*=}"; sleep 0.2; cat "${2#*=}"')
    job = shell.solve(*FOUR, "--", "sh", "model.sh", "{x}", "--out=out.txt")
    assert_each_value_is_its_own_x(job)
    assert (shell.folder / "out.txt").read_text() == "256\n"
    for row in job.evaluations():
        folder = shell.folder / "pso-runs" / job.id / str(row["id"])
        files = {path.name: float(path.read_text()) for path in folder.iterdir()}
        assert files == {"out.txt": row["value"], "stdout.txt": row["value"], "stderr.txt": 256}
        assert row["folder"] == str(folder)


def test_paths_that_the_user_typed_work_from_a_runs_folder(shell):
    shell.write("outside.txt", "")
    shell.folder /= "home {x}"
    for name in ("data/mesh.txt", "tables/a.csv", "case/deep/file", "out/old", "big.bin", "s.R"):
        shell.write(name, "")
    shell.write("tool", "", 0o755)
    shell.write("model/helper.py", "")
    shell.write(
        "model/__main__.py",
        "import json, os, sys, model.helper\n"
        "seen = [os.path.join(folder, name) for folder, _, all in os.walk('.') for name in all]\n"
        "info = {'argv': sys.argv[1:], 'seen': sorted(seen), 'link': os.readlink('big.bin')}\n"
        "open('out/new', 'x'); print(json.dumps({'value': 1, 'info': info}))",
    )
    home = str(shell.folder)
    expected = {
        "--set=mesh=data/mesh.txt": "--set=mesh=data/mesh.txt",
        "tables/": f"{home}/tables/",
        "../outside.txt": f"{home}/../outside.txt",
        "tool": f"{home}/tool",
        "s.R": f"{home}/s.R",
        "big.bin": "big.bin",
        "out/new": "out/new",
        "case/deep": "deep",
        "plain": "plain",
        "": "",
    }
    options = "--copy", "case/deep", "--link", "big.bin", "--no-substitute"
    job = shell.solve(*options, "--", sys.executable, "-m", "model", *expected, job=budget(1))
    assert job.result().info == {
        "argv": list(expected.values()),
        "seen": ["./big.bin", "./data/mesh.txt", "./deep/file", "./stderr.txt", "./stdout.txt"],
        "link": f"{home}/big.bin",
    }


def test_runs_that_change_a_shared_folder_are_stopped_unless_it_is_copied_or_linked(shell):
    shell.write("case/run.sh", 'echo $2 > "$1/out"; sleep 0.1; cat "$1/out"; rm "$1/out"')
    command = "--", "sh", "case/run.sh", "case", "{x}"
    done = shell.run(*FOUR, *command)
    assert done.returncode == 1
    assert re.search(r"/case\S* has changed.*--copy.*--link", done.stderr), done.stderr
    assert (shell.newest().evaluations(), shell.pending(shell.newest())) == ([], [])

    assert "case names a folder, so the runs get /" in done.stderr
    assert_each_value_is_its_own_x(shell.solve(*FOUR, "--copy", "case", *command))
    appending = "--", "sh", "-c", 'echo >> "$0/log"; echo {x}', "case"
    assert_each_value_is_its_own_x(shell.solve(*FOUR, "--link", "case", *appending))
    assert (shell.folder / "case/log").read_text() == "\n" * 8


@pytest.mark.parametrize(("folder", "argument"), [("case/linked", "case"), ("new", "{}/new")])
def test_a_shared_folder_is_watched_through_links_and_before_it_exists(shell, folder, argument):
    shell.write("scratch/old", "")
    (shell.folder / "case").mkdir()
    (shell.folder / "case/linked").symlink_to("../scratch")
    (shell.folder / "scratch/loop").symlink_to("../case")
    script = f"mkdir -p {shell.folder}/{folder}; echo {{x}} | tee {shell.folder}/{folder}/out"
    done = shell.run(*FOUR, "--", "sh", "-c", script, argument.format(shell.folder))
    assert (done.returncode, "their values were not told" in done.stderr) == (1, True)


def test_a_shared_file_that_changes_and_a_template_that_stays_unfilled_get_a_warning(shell):
    shell.write("case/in", "{x}")
    options = *FOUR, "--link", "case", "--template", "case/in"
    done = shell.run(*options, "--", "sh", "-c", 'tee -a "$0" < in', shell.folder / "log")
    template, log = done.stderr.splitlines()
    assert (done.returncode, template.endswith("/case, give that folder with --copy.")) == (0, True)
    assert log.startswith(f"{shell.folder}/log has changed during a run, and all runs share it.")


def test_a_copied_folder_has_what_its_links_lead_to_but_not_the_runs_folders(shell):
    shell.write("common/a", "3")
    (shell.folder / "case").mkdir()
    for name, target in {"case/a": "../common/a", "case/gone": "nowhere", "alias": "case"}.items():
        (shell.folder / name).symlink_to(target)
    options = "--copy", "alias", "--workdir", "alias/runs"
    script = 'test "$(ls alias)" = a && cat alias/a && echo 9 > alias/a'
    job = shell.solve(*options, "--", "sh", "-c", script, job=budget(2))
    assert [row["value"] for row in job.evaluations()] == [3, 3]


def test_keep_best_keeps_a_better_run_that_ends_after_its_job(shell):
    job = shell.client.submit(budget(9, parallel=3, stop={"max_evaluations": 9, "target": 5}))
    script = f"""touch {shell.folder}/at$PSO_POINT_ID; case $PSO_POINT_ID in
        0) until test -e {shell.folder}/at1 -a -e {shell.folder}/at2; do sleep 0.05; done; echo 4;;
        *) until test -e {shell.folder}/go; do sleep 0.05; done; echo $((3 * PSO_POINT_ID));;
    esac | tee f"""
    with shell.start("evaluate", job.id, "--keep", "best", "--", "sh", "-c", script):
        job.wait()
        shell.write("go", "")
    assert shell.run_folders(job) == {"0", "1"}


def test_the_present_directory_may_be_named_and_a_large_folder_gets_a_warning(shell):
    shell.write("helper.py", "")
    shell.write("model.py", "import helper, sys; open('out', 'x'); print(sys.argv[1])")
    (many := shell.folder / "many").mkdir()
    for number in range(5001):
        (many / str(number)).touch()
    with (shell.folder / "result.json").open("w") as stdout:
        done = shell.run(*FOUR, "--", sys.executable, "model.py", "{x}", ".", stdout=stdout)
    assert (done.returncode, "only 5000 are watched" in done.stderr) == (0, True), done.stderr


def test_several_templates_are_filled_and_several_files_are_read(shell):
    shell.write("case/system/a.json", '{"y": {x}}')
    shell.write("b.csv", "z\n{w:.4f}\n")
    shell.write("case/run", "#!/bin/sh\ncd ${0%/*}; cp system/a.json out; cp ../b.csv ../z", 0o755)
    variables = [{"name": name, "min": 0, "max": 1} for name in "xw"]
    problem = {"variables": variables, "objectives": [{"name": "y"}, {"name": "z"}]}
    options = "--copy case --template case/system/a.json --template b.csv --read case/out --read z"
    job = shell.solve(*options.split(), "--", "case/run", job=budget(3, problem=problem))
    for row in job.evaluations():
        assert row["value"] == pytest.approx([row["point"]["x"], round(row["point"]["w"], 4)])


@pytest.mark.parametrize("options", [["--in-place"], ["--copy", "out"], []])
def test_a_file_that_the_run_did_not_write_is_a_failure(shell, options):
    shell.write("out", "1\n")
    done = shell.run("--read", "out", *options, "--", "true", job=budget(1))
    assert (done.returncode, "the command did not write out" in done.stderr) == (1, True)
    assert ("--copy or --link, or run it here" in done.stderr) == ("--in-place" not in options)


@pytest.mark.parametrize(
    ("keep", "kept"), [("all", "12345"), ("none", ""), ("failed", "3"), ("best,failed", "34")]
)
def test_keep_removes_only_the_folders_of_its_own_runs(shell, keep, kept):
    job = shell.client.submit(budget(6))
    shell.write(f"runs/{job.id}/2/earlier", "")
    script = """case $PSO_POINT_ID in
        0) echo 5;; 1) echo 4 | tee f;; 2) test ! -e earlier && echo nan | tee f;;
        3) exit 1;; 4) echo 1 | tee f;; 5) echo 2 | tee f;;
    esac"""
    options = "--workdir", "runs", "--keep", keep
    shell.start("evaluate", job.id, *options, "--", "sh", "-c", script).communicate()
    assert shell.run_folders(job, "runs") == {*kept, "2.1"}
    assert (shell.folder / f"runs/{job.id}/2.1/earlier").exists()
    assert [row["id"] for row in job.evaluations() if "error" in row] == [3]


@pytest.mark.parametrize("objectives", [1, 2])
def test_keep_best_frees_the_disk_while_the_job_runs_and_keeps_a_whole_front(shell, objectives):
    values = ["3", "1", "2", "4"] if objectives == 1 else ["[3,3]", "[1,2]", "[2,1]", "[4,4]"]
    script = (
        "test $PSO_POINT_ID = 3 && while test -e ../0; do sleep 0.05; done;"
        "shift $PSO_POINT_ID; echo $1 | tee f"
    )
    request = budget(4, problem=JOB["problem"] | {"objectives": ["minimize"] * objectives})
    options = "--workdir", "runs", "--keep", "best"
    job = shell.solve(*options, "--", "sh", "-c", script, "sh", *values, job=request)
    assert shell.run_folders(job, "runs") == ({"1"} if objectives == 1 else {"1", "2"})


def test_runs_that_write_no_file_leave_nothing_and_in_place_makes_no_folder(shell):
    assert_each_value_is_its_own_x(shell.solve(*FOUR, "--", "echo", "{x}"))
    shell.solve(*FOUR, "--in-place", "--", "sh", "-c", "echo 1 | tee here")
    assert {path.name for path in shell.folder.iterdir()} == {"job.json", "here"}


def alone(template, point, folder, *command):
    """Run a solver on one point in an empty folder, with numbers that were written another way."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    numbers = {name: f"{value:.13e}" for name, value in point.items()}
    (folder / template.name).write_text(template.read_text().format(**numbers))
    return subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.DEVNULL)


@needs_calculix
def test_calculix_gives_each_point_the_values_that_it_gives_alone(shell):
    template, request = EXAMPLES / "truss.inp", json.loads((EXAMPLES / "truss.json").read_text())
    matches = r"TIP.*\s+3 +\S+ +(?P<deflection>\S+)", r"total volume.*\s+(?P<volume>\S+)"
    options = (
        "--template",
        template,
        "--read",
        "truss.dat",
        *(f"--match={each}" for each in matches),
    )
    request["stop"]["max_evaluations"] = 30
    rows = shell.solve(*FOUR, *options, "--", "ccx", "truss", job=request).evaluations()
    assert len(rows) == 30
    for row in rows:
        alone(template, point := row["point"], shell.folder / "alone", "ccx", "truss")
        words = (shell.folder / "alone/truss.dat").read_text().split()
        expected = float(words[-1]), float(words[words.index("total") - 2])
        assert (row["value"], *row["constraints"]) == pytest.approx(expected, rel=2e-6)
        volume = 0.4 * point["strut"] + (0.4**2 + point["height"] ** 2) ** 0.5 * point["tie"]
        assert row["value"] == pytest.approx(volume, rel=1e-5)


@needs_ngspice
def test_ngspice_gives_each_point_the_values_that_it_gives_alone(shell):
    # This deck writes a file under a fixed name, and reads it again.
    deck = (
        (EXAMPLES / "filter.cir")
        .read_text()
        .replace("meas ac flo", "write ac.raw\nload ac.raw\nmeas ac flo")
    )
    shell.write("filter.cir", deck)
    request, names = json.loads((EXAMPLES / "filter.json").read_text()), ("width", "flo", "fhi")
    matches = [rf"--match=^{name} += +(?P<{name}>\S+)" for name in names]
    command = "ngspice", "-b", "filter.cir"
    job = shell.solve(*FOUR, "--template", "filter.cir", *matches, "--", *command, job=request)
    rows = job.evaluations()
    assert len(rows) == 40
    for row in rows:
        printed = alone(shell.folder / "filter.cir", row["point"], shell.folder / "alone", *command)
        found = dict(re.findall(r"^(\w+) += +(\S+)", printed, re.MULTILINE))
        expected = [float(found[name]) for name in names]
        assert [row["value"], *row["constraints"]] == pytest.approx(expected, rel=2e-6)
        assert Path(row["folder"], "ac.raw").exists()
