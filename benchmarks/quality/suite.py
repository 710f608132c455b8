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

    def seeds(self, count: int) -> range:
        return range(self.first, self.first + count)

    def grid(self, run: Callable[..., Any], *axes: Sequence[Any]) -> Array:
        """Call `run` on every combination of arguments. The result begins with an axis for each."""
        results = self.pool.map(run, *zip(*product(*axes), strict=True))
        flat = np.array(list(results))
        return flat.reshape([len(axis) for axis in axes] + list(flat.shape[1:]))
