"""The bytes of `Optimizer.save` from any release must load. A released fixture never changes."""

import zlib
from pathlib import Path

import pytest

import pso
from pso.migrations import FORMAT
from tests.support.farm import Farm, bowl, two_bowls
from tests.support.spaces import CONDITIONAL, conditional, integers

FOLDER = Path(__file__).parent / "optimizers"
GRID = {"variables": integers("abc", 0, 9), "deterministic": True, "variant": "cma_es"}
PLANE = {"bounds": [[-5, 5]] * 2}
SWARM = PLANE | {"variant": "ldiw", "parameters": {"swarm_size": 4}}
HISTORY = [{"point": [3, 3], "value": 8, "info": {"note": "old"}}]


def constrained(point):
    return {"loss": bowl(point), "size": point[0], "host": "a"}


NAMED = PLANE | {"objectives": [{"name": "loss"}], "constraints": [{"name": "size", "max": 0}]}

# Each has an objective, keywords, the values that are told before the save, and the budget.
# Fixtures refer to them by name, so none may ever change.
SCENARIOS = {
    "batches": (bowl, GRID, 10, 30),
    "parallel": (bowl, GRID | {"parallel": 3}, 10, 30),
    "swarm": (bowl, SWARM | {"history": HISTORY}, 10, 30),
    "parallel-swarm": (bowl, SWARM | {"parallel": 3}, 10, 30),
    "polish": (bowl, SWARM | {"polish": True}, 94, 100),
    "opening": (constrained, NAMED, 14, 20),
    "parallel-opening": (bowl, PLANE | {"parallel": 3, "history": HISTORY}, 14, 20),
    "conditional": (conditional, {"variables": CONDITIONAL}, 14, 20),
    "noisy": (bowl, PLANE | {"noisy": True}, 14, 20),
    "gp-front": (two_bowls, PLANE | {"objectives": ["minimize"] * 2, "variant": "gp"}, 14, 20),
    "fit": (list, PLANE | {"fit": [{"name": "y", "observed": [1, 2], "sigma": 1}]}, 24, 30),
    "auto": (bowl, PLANE, 390, 400),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_present_format_has_a_fixture(name):
    if not (path := FOLDER / f"{FORMAT}-{name}.zlib").exists():
        objective, keywords, told, budget = SCENARIOS[name]
        recorded = Farm(objective, max_evaluations=budget, **keywords)
        for _ in range(told):
            recorded.step()
        path.write_bytes(zlib.compress(recorded.optimizer.save(), 9))
        pytest.fail(f"Wrote {path.name}. Commit it.")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.zlib")), ids=lambda path: path.stem)
def test_a_saved_optimizer_keeps_its_values_and_finishes(path):
    objective, keywords, told, budget = SCENARIOS[path.stem.partition("-")[2]]
    loaded = Farm(objective, **keywords)
    loaded.optimizer = pso.Optimizer.load(zlib.decompress(path.read_bytes()))
    assert loaded.optimizer.result().evaluations == told
    assert (loaded.finish().evaluations, len(loaded.told)) == (budget, budget - told)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.zlib")), ids=lambda path: path.stem)
def test_the_best_value_of_a_saved_optimizer_can_be_excluded(path):
    optimizer = pso.Optimizer.load(zlib.decompress(path.read_bytes()))

    def best_ids():
        result = optimizer.result()
        return [row["id"] for row in result.front] if result.front else [result.best_id]

    optimizer.exclude(best := best_ids()[0])
    assert best not in best_ids()
