"""The integrations' libraries are optional."""

import subprocess
import sys

import pytest

from pso.integrations.extras import require


@pytest.mark.parametrize("library", ["optuna", "sklearn"])
def test_without_its_library_an_integration_names_the_extra(library):
    hide = "import sys; sys.modules.update(optuna=None, sklearn=None, joblib=None)"
    code = f"{hide}; import pso; print('imported'); import pso.integrations.{library}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert done.stderr.endswith(f"Run: pip install 'pso-service[{library}]'\n")


def test_a_library_that_is_too_old_is_named_with_both_versions():
    with pytest.raises(ImportError, match=r"needs Optuna 99\.10 or later; found \d+\.\d+"):
        require("optuna", "Optuna", (99, 10))
