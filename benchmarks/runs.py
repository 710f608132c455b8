"""Many runs of `pso.minimize`, spread over the cores."""

import json
from collections.abc import MutableMapping
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

import pso
from pso.types import Array, Document

FIGURES = "best_value", "gamma", "delta"


class Cell(NamedTuple):
    """One problem under one variant, run with seeds 0, 1, 2 and so on."""

    benchmark: str
    runs: int
    options: Document  # keywords of `pso.minimize`


def figures(benchmark: str, options: Document) -> Document:
    result = pso.minimize(benchmark, **options)
    return {name: getattr(result, name) for name in FIGURES}


class Runner:
    """Makes each run once. `done` holds the figures by request, and may outlive the process."""

    def __init__(self, pool: Executor, done: MutableMapping[str, Document] | None = None) -> None:
        self._pool, self._done = pool, {} if done is None else done

    def measure(self, cell: Cell, figure: str = "best_value") -> Array:
        """The figure of each of the cell's runs."""
        seeded = (cell.options | {"seed": seed} for seed in range(cell.runs))
        runs = {json.dumps([cell.benchmark, each], sort_keys=True): each for each in seeded}
        missing = [key for key in runs if key not in self._done]
        found = self._pool.map(partial(figures, cell.benchmark), [runs[key] for key in missing])
        self._done.update(zip(missing, found, strict=True))
        return np.array([self._done[key][figure] for key in runs])
