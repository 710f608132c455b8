"""What the suites share: their options, their report, and running a grid of cases."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pso.types import Array


class Report(NamedTuple):
    table: str
    met: bool  # whether `auto` meets the suite's targets


@dataclass(frozen=True)
class Bench:
    pool: Executor
    first: int  # the first seed; instances begin at one more
    nist: Path | None

    def seeds(self, count: int) -> range:
        return range(self.first, self.first + count)

    def grid(self, run: Callable[..., float], *axes: Sequence[Any]) -> Array:
        """`run` for every combination, in an array with one axis for each of its arguments."""
        figures = self.pool.map(run, *zip(*product(*axes), strict=True))
        return np.array(list(figures)).reshape([len(axis) for axis in axes])
