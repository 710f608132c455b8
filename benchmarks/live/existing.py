"""Measures a submit with a large history, and a job whose evaluator crashes in one region.

Run: python -m benchmarks existing [--write]
"""

import json
import sys
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from benchmarks.figures import Figure, at_most, report, within
from benchmarks.live.simulator import Simulator, serving
from benchmarks.live.stack import Stack, running
from benchmarks.timing import Comparison
from pso.api.keywords import plan_of
from pso.types import Document

ROWS, VARIABLES, ROUNDS = 10_000, 20, 5
MAX_SUBMIT_SECONDS, MAX_GROWTH, MAX_SLOWDOWN = 2.0, 1.1, 1.3
_VARIABLES = [{"name": f"variable_{i}", "min": 0, "max": 1} for i in range(VARIABLES)]


def _rows(count: int) -> list[Document]:
    names, points = (
        [each["name"] for each in _VARIABLES],
        np.random.default_rng(0).random((count, VARIABLES)),
    )
    return [{"point": dict(zip(names, x, strict=True)), "value": sum(x)} for x in points.tolist()]


def submit_seconds(stack: Stack, rows: list[Document]) -> float:
    body = json.dumps({"problem": {"external": {}, "variables": _VARIABLES}, "history": rows})
    began = time.monotonic()
    job = stack.http.request("POST", f"{stack.url}/v1/jobs", body=body).json()
    seconds = time.monotonic() - began
    stack.send("DELETE", job["links"]["self"])
    return seconds


def bytes_per_row(count: int) -> float:
    """Return the peak memory for parsing and reading a request, as the API does."""
    body = json.dumps({"variables": _VARIABLES, "history": _rows(count)})
    tracemalloc.start()
    plan_of(json.loads(body))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / count


def job_seconds(stack: Stack, simulator: Simulator, failure: str, seed: int) -> float:
    url = simulator.url(0.05, failure=failure)
    callback = {"url": url, "batch_size": 1, "max_attempts": 2, "on_failure": "invalid"}
    problem = {"callback": callback, "bounds": [[-5, 5]] * 4}
    began = time.monotonic()
    stack.solve({"problem": problem, "stop": {"max_evaluations": 100}, "seed": seed})
    return time.monotonic() - began


def measure() -> Iterator[Figure]:
    with serving() as simulator, running() as stack:
        rows = _rows(ROWS)
        seconds = median(submit_seconds(stack, rows) for _ in range(ROUNDS))
        what = f"A submit with {ROWS:,} rows of {VARIABLES} variables"
        yield within(what, seconds, MAX_SUBMIT_SECONDS, "{:.2f} s")
        sizes = Comparison.of([(bytes_per_row(ROWS), bytes_per_row(ROWS // 10))])
        what = f"Its peak memory per row, vs. {ROWS // 10:,} rows"
        yield at_most(what, sizes, MAX_GROWTH, "{:.0f} bytes")
        timed = partial(job_seconds, stack, simulator)
        times = Comparison.of([(timed("500", seed), timed("null", seed)) for seed in range(ROUNDS)])
        what = "A job whose evaluator answers 500 in a region, vs. null"
        yield at_most(what, times, MAX_SLOWDOWN, "{:.1f} s")


if __name__ == "__main__":
    sys.exit(report("existing", measure()))
