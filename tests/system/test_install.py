"""Installed away from the checkout, with dependencies resolved as a user's would be."""

import shutil
import subprocess
import sys

import pytest

from tests.support.jobs import TINY
from tests.support.stack import ROOT, up

UV = shutil.which("uv") or ROOT / ".tools/uv"


def wheel(folder):
    subprocess.run([UV, "build", "--quiet", "--out-dir", folder, ROOT], check=True)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_solves_a_job(tmp_path, source):
    if source is git_url and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    venv = tmp_path / "venv"
    subprocess.run([UV, "venv", "--quiet", "--python", sys.executable, venv], check=True)
    install = [
        UV,
        "pip",
        "install",
        "--quiet",
        "--python",
        venv,
        source(tmp_path / "dist"),
    ]
    subprocess.run(install, cwd=tmp_path, check=True)
    (tmp_path / "service.py").write_text("raise SystemExit('a file of the user was imported')")

    with up(tmp_path / "data", command=venv / "bin/pso-service", cwd=tmp_path) as service:
        assert service.solve(TINY)["status"] == "succeeded"
        for path in ("/docs/swagger-ui.css", "/", "/static/style.css"):
            assert service.request("GET", path).status == 200
