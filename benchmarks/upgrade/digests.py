"""Reads runs as JSON on standard input, and prints a digest of each one's result and trace.

The Python of another release runs this file too, so it uses only what `pso` exports.
"""

import json
import sys
from collections.abc import Callable
from hashlib import sha256
from typing import Any

import numpy as np

import pso


def objective(name: str) -> Callable[[Any], Any] | str:
    """One of the functions here, or else the name of a benchmark."""
    noise = np.random.default_rng(0)
    functions: dict[str, Callable[[Any], Any]] = {
        "noisy": lambda x: ((x - 1) ** 2).sum() + noise.normal(),
        "noisy front": lambda x: [(x**2).sum() + noise.normal(), ((x - 1) ** 2).sum()],
        "partly invalid": lambda x: np.abs(x - 1).sum() if x[0] + x[1] < 1.5 else None,
        "stairs": lambda x: np.floor(8 * np.abs(x - 1).sum()),
        "integers": lambda p: sum((n - 3) ** 2 for n in p.values()),
        "mixed": lambda p: (-p["x"] * p["n"] + len(p["kind"]) * p["rate"], [p["x"] - p["rate"]]),
    }
    return functions.get(name, name)


def digest(name: str, arguments: dict[str, Any]) -> str:
    result = pso.minimize(objective(name), **arguments)
    figures = result.best_value, result.best_point, result.front, result.standard_error
    shown = [*figures, result.constraints, result.stop_reason, result.trace]
    return sha256(json.dumps(shown, default=np.ndarray.tolist, sort_keys=True).encode()).hexdigest()


if __name__ == "__main__":
    print(json.dumps([digest(*run) for run in json.load(sys.stdin)]))
