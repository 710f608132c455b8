"""Measures how busy a `parallel` job keeps an evaluator, and how its cost grows with its length.

Run: python -m benchmarks farm [--write]
"""

import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from benchmarks.figures import Figure, at_most, report
from benchmarks.live.simulator import Call, Simulator, serving
from benchmarks.live.stack import Stack, running
from benchmarks.timing import Comparison
from pso.types import Document

VARIABLES, ROUNDS = 6, 3
MIN_BUSY, MAX_GROWTH = 0.85, 1.3
SHORT, LONG = 1000, 10_000  # evaluations


class Farm(NamedTuple):
    variant: str
    slots: int
    seconds: float  # of a call, on average
    evaluations: int


FARMS = [
    Farm("auto", 8, 0.4, 300),
    Farm("auto", 8, 0.4, 600),
    Farm("auto", 64, 5, 300),
    Farm("auto", 64, 5, 600),
    Farm("dpso", 256, 5, 2000),
]


def _request(url: str, variant: str, slots: int, evaluations: int) -> Document:
    problem = {"callback": url, "bounds": [[-5, 5]] * VARIABLES}
    stop = {"max_evaluations": evaluations}
    return {"problem": problem, "variant": variant, "parallel": slots, "stop": stop}


def busy_share(spans: list[tuple[float, float]], slots: int) -> float:
    """Given each call's start and end, count from the first call's start until the last one's."""
    first, last = min(spans)[0], max(spans)[0]
    return sum(min(end, last) - start for start, end in spans) / (slots * (last - first))


def busy(stack: Stack, simulator: Simulator, farm: Farm) -> float:
    url = simulator.url(farm.seconds, uneven=True)
    path = stack.submit(_request(url, farm.variant, farm.slots, farm.evaluations))

    def calls() -> list[Call]:
        return [call for call in simulator.calls if path.endswith(call.job_id)]

    while len(calls()) < farm.evaluations:
        if (job := stack.send("GET", f"{path}?wait=1"))["error"]:
            raise RuntimeError(job["error"])
    stack.send("DELETE", path)  # the slowest calls would take long, and no longer count
    return busy_share([(call.arrived, call.answered) for call in calls()], farm.slots)


def cost(stack: Stack, simulator: Simulator, variant: str, evaluations: int) -> tuple[float, float]:
    """Return the milliseconds and the stored bytes for each value of an instant evaluator."""
    began = time.monotonic()
    job = stack.solve(_request(simulator.url(0), variant, 8, evaluations))
    seconds, keys = time.monotonic() - began, stack.store.keys(f"pso:job:{job['id']}*")
    stored = sum(stack.store.memory_usage(key, samples=0) for key in keys)
    return 1e3 * seconds / evaluations, stored / evaluations


def slots_busy(who: str, farm: Farm, shares: list[float]) -> Figure:
    case = f"{farm.slots} slots of {farm.seconds:g} s, {farm.evaluations} evaluations"
    share, target = median(shares), f"at least {MIN_BUSY:.0%}"
    return Figure(f"Slots busy: `{who}`, {case}", f"**{share:.0%}**", target, share >= MIN_BUSY)


def measure() -> Iterator[Figure]:
    with serving() as simulator, running() as stack:
        for farm in FARMS:
            yield slots_busy(
                farm.variant, farm, [busy(stack, simulator, farm) for _ in range(ROUNDS)]
            )
        for variant in ("auto", "dpso"):
            rounds = [
                [cost(stack, simulator, variant, n) for n in (LONG, SHORT)] for _ in range(ROUNDS)
            ]
            for i, what in enumerate(["ms", "stored bytes"]):
                found = Comparison.of([(long[i], short[i]) for long, short in rounds])
                case = f"`{variant}`, {LONG:,} evaluations vs. {SHORT:,}: {what} per value"
                yield at_most(case, found, MAX_GROWTH, "{:.3g}")


if __name__ == "__main__":
    sys.exit(report("live farm", measure()))
