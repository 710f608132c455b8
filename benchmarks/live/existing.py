"""Measures a submit with a large history, and a job whose evaluator crashes in one region.

Run: python -m benchmarks existing [--write]
"""

import json
import sys
import time
import tracemalloc
from statistics import median

import numpy as np

from benchmarks.live.simulator import Simulator, serving
from benchmarks.live.stack import Stack, running
from pso.api.keywords import plan_of
from pso.types import Document
from scripts.markdown import DOCS, rewrite, table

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


def main() -> int:
    with serving() as simulator, running() as stack:
        rows = _rows(ROWS)
        seconds = median(submit_seconds(stack, rows) for _ in range(ROUNDS))
        slowdown = median(
            job_seconds(stack, simulator, "500", seed) / job_seconds(stack, simulator, "null", seed)
            for seed in range(ROUNDS)
        )
    large, small = bytes_per_row(ROWS), bytes_per_row(ROWS // 10)
    memory = f"**{large / small:.2f}×**: {large:.0f} vs. {small:.0f} bytes"
    figures = [
        [
            f"A submit with {ROWS:,} rows of {VARIABLES} variables",
            f"**{seconds:.2f} s**",
            "at most 2 s",
        ],
        [f"Its peak memory per row, vs. {ROWS // 10:,} rows", memory, "at most 1.1×"],
        [
            "A job whose evaluator answers 500 in a region, vs. null",
            f"**{slowdown:.2f}×**",
            "at most 1.3×",
        ],
    ]
    print(text := table(["", "Measured", "Target"], figures))
    if "--write" in sys.argv:
        rewrite(DOCS / "benchmarks.md", {"existing": text})
    return int(
        seconds > MAX_SUBMIT_SECONDS or large / small > MAX_GROWTH or slowdown > MAX_SLOWDOWN
    )


if __name__ == "__main__":
    sys.exit(main())
