"""Whether every named variant gives the bits of an earlier release, in every mode."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from pso.algorithms.catalogue import VARIANTS, asynchronous
from pso.benchmarks.catalogue import BENCHMARKS
from pso.types import Document

Run = tuple[str, Document]  # an objective's name, and the other arguments of `pso.minimize`

_MAY_IMPROVE = {"auto", "gp"}  # and so may `polish`
_BOX = {"bounds": [[-5, 5]] * 3}
_INTEGERS = [{"name": name, "type": "integer", "min": 0, "max": 5} for name in "abc"]
_MIXED = {
    "variables": [
        {"name": "x", "min": -5, "max": 5},
        {"name": "n", "type": "integer", "min": 1, "max": 9},
        {"name": "rate", "min": 1e-3, "max": 10, "scale": "log"},
        {"name": "kind", "choices": ["a", "bb", "ccc"]},
    ],
    "constraints": ["<="],
    "linear_constraints": [{"coefficients": {"x": 1, "n": 1}, "max": 8}],
    "initial_points": [[1, 1, 1, "bb"]],
}
_HISTORY = [{"point": [x, 0, 1], "value": 8 * abs(x - 1) + 8} for x in (-3, 2, 7)]
_ONE_OBJECTIVE: list[Run] = [
    ("rastrigin", {"dimensions": 10, "max_evaluations": 6010}),
    ("ackley", {"dimensions": 4, "shift": 0.2, "rotate": True, "max_iterations": 40}),
    ("rosenbrock", {"dimensions": 4, "max_evaluations": 2000}),
    ("pressure_vessel", {"max_evaluations": 1500}),
    ("noisy", _BOX | {"noisy": True, "max_evaluations": 500}),
    ("partly invalid", _BOX | {"stall_iterations": 60, "max_evaluations": 900}),
    ("integers", {"variables": _INTEGERS, "deterministic": True, "max_evaluations": 216}),
    ("mixed", _MIXED | {"max_evaluations": 300}),
    ("stairs", _BOX | {"history": _HISTORY, "max_evaluations": 300}),
]
_FRONTS: list[Run] = [
    ("zdt1", {"dimensions": 5, "max_evaluations": 2000}),
    ("dtlz2", {"max_evaluations": 1000}),
    ("noisy front", _BOX | {"objectives": ["minimize"] * 2, "noisy": True, "max_evaluations": 500}),
]


def differing_runs(python: Path) -> tuple[int, list[Run]]:
    """Return how many runs were compared with those of another Python, and the ones that differ."""
    runs, differing = list(_runs()), []
    for engine in ({}, {"NUMBA_DISABLE_JIT": "1"}):  # the second turns the kernels off
        with ThreadPoolExecutor() as pool:
            then, now = pool.map(partial(_digests, runs, engine), [python, Path(sys.executable)])
        differing += [run for run, old, new in zip(runs, then, now, strict=True) if old != new]
    return 2 * len(runs), differing


def _runs() -> Iterator[Run]:
    for name in sorted(VARIANTS.keys() - _MAY_IMPROVE):
        variant = VARIANTS[name]
        runs = _ONE_OBJECTIVE * bool(variant.algorithm) + _FRONTS * bool(variant.multi_objective)
        for seed, (objective, arguments) in enumerate(runs):
            yield objective, (keywords := arguments | {"variant": name, "seed": seed})
            if asynchronous(variant.algorithm, 1):
                # With more slots, a function's values would arrive in no fixed order.
                yield objective, keywords | {"parallel": 4 if objective in BENCHMARKS else 1}


def _digests(runs: list[Run], engine: dict[str, str], python: Path) -> list[str]:
    command = [str(python), "-P", str(Path(__file__).with_name("digests.py"))]
    output = subprocess.check_output(
        command, input=json.dumps(runs).encode(), env=os.environ | engine
    )
    return list(json.loads(output))
