"""Whether a callback job stores its evaluations as fast and as compactly as an earlier release."""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, started
from benchmarks.live.workloads import callback_job
from benchmarks.timing import Comparison, alternate, seconds
from pso.types import Document
from worker.store.connection import job_key

ROUNDS, VARIABLES, LEAST_RATIO = 15, 10, 0.95
MOST_ADDED_BYTES, MEASURED_ROWS = 16, 50_000
# The options of the callback, and the evaluations of a job.
WORKLOADS: dict[str, tuple[Document, int]] = {
    "40 points a call": ({}, 20_000),
    "one point a call": ({"batch_size": 1}, 1500),
    'one point a call, with on_failure "invalid"': (
        {"batch_size": 1, "on_failure": "invalid"},
        1500,
    ),
}


def rates_and_sizes(python: Path) -> tuple[dict[str, Comparison], Comparison]:
    """Compare this checkout with the release, which run side by side and work in turn."""
    with (
        serving() as simulator,
        TemporaryDirectory(dir="/tmp") as our_folder,
        TemporaryDirectory(dir="/tmp") as their_folder,
        started(Stack(Path(our_folder), 1, {}, sys.executable)) as ours,
        started(Stack(Path(their_folder), 1, {}, str(python))) as theirs,
    ):

        def rate(stack: Stack, options: Document, evaluations: int) -> float:
            request = callback_job({"url": simulator.url(0), **options}, VARIABLES, evaluations)
            return evaluations / seconds(stack.solve, request)

        def row_bytes(stack: Stack) -> float:
            job = stack.solve(callback_job(simulator.url(0), VARIABLES, MEASURED_ROWS))
            return float(stack.store.memory_usage(job_key(job["id"], "log"), 0) / MEASURED_ROWS)

        rates = {
            name: alternate(ROUNDS, partial(rate, ours, *load), partial(rate, theirs, *load))
            for name, load in WORKLOADS.items()
        }
        return rates, Comparison.of([(row_bytes(ours), row_bytes(theirs))])
