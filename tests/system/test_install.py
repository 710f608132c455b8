"""Installs the package outside the checkout, and resolves its dependencies as a user would."""

import shutil
import subprocess
import sys

import pytest

from tests.support.stack import ROOT, up

UV = shutil.which("uv") or ROOT / ".tools/uv"
JOB = {"problem": {"benchmark": "rastrigin", "dimensions": 5}, "variant": "ldiw", "seed": 1}
SAME_RUN = (
    "import pso; print(pso.minimize('rastrigin', dimensions=5, variant='ldiw', seed=1).best_value)"
)


def wheel(folder):
    subprocess.run([UV, "build", "--quiet", "--out-dir", folder, ROOT], check=True)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    return f"pso-service[fast] @ git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize(("source", "expected"), [(wheel, "numpy"), (git_url, "numba")])
def test_an_installed_copy_solves_a_job_as_its_library_does(tmp_path, source, expected):
    if source is git_url and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    venv = tmp_path / "venv"
    subprocess.run([UV, "venv", "--quiet", "--python", sys.executable, venv], check=True)
    install = [UV, "pip", "install", "--quiet", "--python", venv, source(tmp_path / "dist")]
    subprocess.run(install, cwd=tmp_path, check=True)
    (tmp_path / "service.py").write_text("raise SystemExit('a file of the user was imported')")

    with up(tmp_path / "data", command=venv / "bin/pso-service", cwd=tmp_path) as service:
        assert f'"engine": "{expected}"' in service.output
        result = service.solve(JOB)["result"]
        answer = subprocess.check_output([venv / "bin/python", "-P", "-c", SAME_RUN], cwd=tmp_path)
        assert result["best_value"] == float(answer)
        for path in ("/docs/swagger-ui.css", "/", "/static/style.css"):
            assert service.request("GET", path).status == 200


@pytest.mark.parametrize(
    ("modules", "unneeded"),
    [
        ("service.cli.server, worker.main", []),
        ("service.cli.evaluate.serving, service.cli.job_file", ["flask", "redis"]),
    ],
)
def test_no_process_imports_a_slow_library_before_it_needs_it(modules, unneeded):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"matplotlib", "numba", "scipy.optimize", "scipy.stats", *unneeded}.isdisjoint(loaded)
