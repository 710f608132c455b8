"""Measures what a run's own folder costs a command, and how busy `Job.serve` keeps its slots.

Run: python -m benchmarks evaluators [--write]
"""

import json
import subprocess
import sys
import time
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.live.farm import MIN_BUSY, VARIABLES, busy_share
from benchmarks.live.stack import Stack, running
from pso.client import Client
from pso.types import Array
from scripts.markdown import DOCS, rewrite, table

RUNS, FOLDER_ROUNDS, MAX_FOLDER_MS = 300, 7, 5
SLOTS, SECONDS, EVALUATIONS, BUSY_ROUNDS = 8, 0.4, 300, 3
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
    command = [
        sys.executable,
        "-P",
        "-m",
        "service.cli",
        "run",
        "-",
        f"--url={stack.url}",
        *options,
    ]
    command += ["--", "sh", "-c", "echo {x} | tee out"]
    with TemporaryDirectory() as folder:
        began = time.monotonic()
        subprocess.check_output(command, cwd=folder, input=json.dumps(request).encode())
        return 1e3 * (time.monotonic() - began) / RUNS


def busy(stack: Stack, seed: int) -> float:
    spans: list[tuple[float, float]] = []
    rng = np.random.default_rng(seed)

    def f(x: Array) -> float:
        began = time.monotonic()
        time.sleep(SECONDS * rng.lognormal(-0.5, 1))
        spans.append((began, time.monotonic()))
        return float(((x - 1) ** 2).sum())

    bounds = [(-5, 5)] * VARIABLES
    job = Client(stack.url).submit(
        bounds=bounds, parallel=SLOTS, max_evaluations=EVALUATIONS, seed=seed
    )
    job.serve(f)
    return busy_share(spans, SLOTS)


def main() -> int:
    rows, met = [], True
    with running() as stack:
        rounds = [
            [milliseconds_per_run(stack, options) for options in MODES.values()]
            for _ in range(FOLDER_ROUNDS)
        ]
        in_place = median(times[0] for times in rounds)
        for column, mode in list(enumerate(MODES))[1:]:
            added = median(times[column] - times[0] for times in rounds)
            measured = f"**{added:.1f} ms**, on top of {in_place:.1f} ms"
            rows.append([f"A run in {mode}, vs. one in place", measured, "at most 5 ms"])
            met &= added <= MAX_FOLDER_MS
        share = median(busy(stack, seed) for seed in range(BUSY_ROUNDS))
    case = f"Slots busy: `Job.serve`, {SLOTS} slots of {SECONDS:g} s, {EVALUATIONS} evaluations"
    rows.append([case, f"**{share:.0%}**", "85%"])
    print(text := table(["", "Measured", "Target"], rows))
    if "--write" in sys.argv:
        rewrite(DOCS / "benchmarks.md", {"evaluators": text})
    return int(not met or share < MIN_BUSY)


if __name__ == "__main__":
    sys.exit(main())
