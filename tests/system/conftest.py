import os
import sys
from pathlib import Path

import pytest

from tests.support.commands import Shell
from tests.support.stack import ROOT, up


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """Many files share it. A test must expect other tests' jobs, and leave none that computes."""
    with up(tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture
def shell(service, tmp_path):
    return Shell(service, tmp_path)


@pytest.fixture
def as_in_a_clone(tmp_path, monkeypatch):
    """Work in a temporary folder with the files that the manual's commands name."""
    (tmp_path / ".venv").symlink_to(sys.prefix)  # `make test-lowest` has an environment of its own.
    for name in ("examples", "LICENSE"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    # A version manager's `python3` is a script that takes longer than an example's whole run.
    (programs := tmp_path / "bin").mkdir()
    (programs / "python3").symlink_to(Path(sys.executable).resolve())
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
