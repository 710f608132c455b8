"""Many runs of `pso.minimize`, spread over the cores."""

import json
from collections.abc import Iterable, MutableMapping
from concurrent.futures import Executor, Future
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
        self._started: dict[str, Future[Document]] = {}

    def measure(self, cell: Cell, figure: str = "best_value") -> Array:
        """The figure of each of the cell's runs."""
        keys = [self._start(cell.benchmark, cell.options | {"seed": s}) for s in range(cell.runs)]
        return np.array([run[figure] for run in self._finish(keys)])

    def _start(self, benchmark: str, options: Document) -> str:
        key = json.dumps([benchmark, options], sort_keys=True)
        if key not in self._done:
            self._started[key] = self._pool.submit(figures, benchmark, options)
        return key

    def _finish(self, keys: list[str]) -> Iterable[Document]:
        for key in keys:
            if key in self._started:
                self._done[key] = self._started.pop(key).result()
            yield self._done[key]
