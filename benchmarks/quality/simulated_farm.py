"""Runs an ask-and-tell solver on a farm with a simulated clock, whose run times are log-normal."""

from collections.abc import Callable, Sequence
from functools import partial
from heapq import heappop, heappush
from typing import Any, NamedTuple

import numpy as np

SLOTS, SIGMA = 8, 1.0

# Each starts up to so many evaluations, and returns for each a function that reports its value.
Ask = Callable[[int], Sequence[Callable[[], object]]]


class Usage(NamedTuple):
    busy: float  # the share of the slots that were busy, until the last start
    seconds: float


def simulate(
    ask: Ask, seed: int, slots: int = SLOTS, is_done: Callable[[], bool] = lambda: False
) -> Usage:
    """Run until nothing is left to do, or until `is_done` after some value."""
    rng, now, busy = np.random.default_rng([seed, 2]), 0.0, 0.0
    running: list[tuple[float, Callable[[], object]]] = []
    share = 1.0
    while True:
        for report in ask(slots - len(running)):
            heappush(running, (now + rng.lognormal(0, SIGMA), report))
            share = busy / (slots * now) if now else 1.0
        if not running:
            return Usage(share, now)
        count, (end, report) = len(running), heappop(running)
        now, busy = end, busy + count * (end - now)
        report()
        if is_done():
            return Usage(share, now)


def asking(optimizer: Any, f: Callable[[Any], Any]) -> Ask:
    """Adapt a `pso.Optimizer`."""
    return lambda count: [
        partial(optimizer.tell, trial.id, f(trial.point)) for trial in optimizer.ask(count)
    ]
