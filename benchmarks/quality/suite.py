"""The options and the report that all suites share, and the runner for a grid of cases."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pso.types import Array

CACHE = Path(".quality_cache")  # the peers' runs, which take hours and do not depend on our code


class Report(NamedTuple):
    table: str
    met: bool  # whether `auto` meets the suite's targets
    figure: str | None = None  # an SVG


@dataclass(frozen=True)
class Bench:
    pool: Executor
    first: int  # the first seed; a run's instance is its seed plus one
    nist: Path | None
    release: Path | None  # a clone of the release to compare with

    def seeds(self, count: int) -> range:
        return range(self.first, self.first + count)

    def grid(self, run: Callable[..., float], *axes: Sequence[Any]) -> Array:
        """Call `run` on every combination of arguments. The result has one axis per argument."""
        results = self.pool.map(run, *zip(*product(*axes), strict=True))
        return np.array(list(results)).reshape([len(axis) for axis in axes])
