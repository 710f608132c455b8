"""The bytes of `Optimizer.save` from any release must load. A released fixture never changes."""

import zlib
from pathlib import Path

import pytest

import pso
from pso.migrations import FORMAT
from tests.support.farm import Farm, bowl
from tests.support.spaces import integers

FOLDER = Path(__file__).parent / "optimizers"
BUDGET, TOLD = 30, 10
MODES = {"batches": None, "parallel": 3}


def farm(parallel=None):
    options = {"variables": integers("abc", 0, 9), "deterministic": True, "parallel": parallel}
    return Farm(bowl, variant="cma_es", max_evaluations=BUDGET, **options)


@pytest.mark.parametrize("mode", MODES)
def test_the_present_format_has_a_fixture(mode):
    if not (path := FOLDER / f"{FORMAT}-{mode}.zlib").exists():
        recorded = farm(MODES[mode])
        for _ in range(TOLD):
            recorded.step()
        path.write_bytes(zlib.compress(recorded.optimizer.save(), 9))
        pytest.fail(f"Wrote {path.name}. Commit it.")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.zlib")), ids=lambda path: path.stem)
def test_a_saved_optimizer_keeps_its_values_and_finishes(path):
    loaded = farm()
    loaded.optimizer = pso.Optimizer.load(zlib.decompress(path.read_bytes()))
    assert loaded.optimizer.result().evaluations == TOLD
    assert (loaded.finish().evaluations, len(loaded.told)) == (BUDGET, BUDGET - TOLD)
