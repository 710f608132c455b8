"""Measures what a run's own folder costs a command, and how busy `Job.serve` keeps its slots.

Run: python -m benchmarks evaluators [--write]
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import Figure, report, within
from benchmarks.live.farm import VARIABLES, Farm, busy_share, slots_busy
from benchmarks.live.stack import Stack, running
from pso.client import Client
from pso.types import Array

RUNS, FOLDER_ROUNDS, MAX_FOLDER_MS = 300, 7, 5
FARM, BUSY_ROUNDS = Farm("auto", 8, 0.4, 300), 3
MODES = {
    "in place": ["--in-place"],
    "a folder that is kept": ["--workdir=runs"],
    "a folder that is removed": ["--workdir=runs", "--keep=none"],
}


def milliseconds_per_run(stack: Stack, options: list[str]) -> float:
    """Time `pso-service run` on a command that writes a file."""
    request = {
        "problem": {"variables": [{"name": "x", "min": 0, "max": 1}]},
        "variant": "random",
        "stop": {"max_evaluations": RUNS},
    }
    command = [sys.executable, "-P", "-m", "service.cli", "run", "-", f"--url={stack.url}"]
    command += [*options, "--", "sh", "-c", "echo {x} | tee out"]
    with TemporaryDirectory() as folder:
        began = time.monotonic()
        subprocess.check_output(command, cwd=folder, input=json.dumps(request).encode())
        return 1e3 * (time.monotonic() - began) / RUNS


def busy(stack: Stack, seed: int) -> float:
    spans: list[tuple[float, float]] = []
    rng = np.random.default_rng(seed)

    def f(x: Array) -> float:
        began = time.monotonic()
        time.sleep(FARM.seconds * rng.lognormal(-0.5, 1))
        spans.append((began, time.monotonic()))
        return float(((x - 1) ** 2).sum())

    bounds = [(-5, 5)] * VARIABLES
    job = Client(stack.url).submit(
        bounds=bounds, parallel=FARM.slots, max_evaluations=FARM.evaluations, seed=seed
    )
    job.serve(f)
    return busy_share(spans, FARM.slots)


def measure() -> Iterator[Figure]:
    with running() as stack:
        rounds = [
            [milliseconds_per_run(stack, options) for options in MODES.values()]
            for _ in range(FOLDER_ROUNDS)
        ]
        yield Figure("A run of a command in place", f"{median(x[0] for x in rounds):.1f} ms")
        for column, mode in list(enumerate(MODES))[1:]:
            added = median(times[column] - times[0] for times in rounds)
            yield within(f"… and what {mode} adds", added, MAX_FOLDER_MS, "{:.1f} ms")
        yield slots_busy("Job.serve", FARM, [busy(stack, seed) for seed in range(BUSY_ROUNDS)])


if __name__ == "__main__":
    sys.exit(report("evaluators", measure()))
