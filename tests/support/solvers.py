"""Marks for the tests that run real solvers."""

import shutil

import pytest

needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx"), reason="no CalculiX: install Debian's calculix-ccx"
)
needs_ngspice = pytest.mark.skipif(
    not shutil.which("ngspice"), reason="no ngspice: install Debian's ngspice"
)
