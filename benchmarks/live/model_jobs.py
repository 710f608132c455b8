"""Runs 50 callback jobs that all fit Gaussian processes, and checks that the service stays quick.

Run: python -m benchmarks model-jobs [--write]
"""

import sys
import time
from collections.abc import Iterator

from benchmarks.figures import Figure, report, status_reads, within
from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, running, succeeded

JOBS, EVALUATIONS, VARIABLES = 50, 100, 10
LEASE_SECONDS = "2"  # far below the default, so that even a short stall loses a lease
MAX_SLOWDOWN = 3.0  # of the median status read


def read_seconds(stack: Stack, path: str) -> float:
    time.sleep(0.02)
    began = time.monotonic()
    stack.send("GET", path)
    return time.monotonic() - began


def measure() -> Iterator[Figure]:
    with serving() as simulator, running(PSO_LEASE_SECONDS=LEASE_SECONDS) as stack:
        problem = {"callback": simulator.url(0), "bounds": [[-5, 5]] * VARIABLES}
        first = stack.solve({"problem": problem, "stop": {"max_evaluations": 1}})["links"]["self"]
        idle = [read_seconds(stack, first) for _ in range(200)]
        request = {"problem": problem, "stop": {"max_evaluations": EVALUATIONS}}
        began, busy = time.monotonic(), []
        for path in [stack.submit(request | {"seed": seed}) for seed in range(JOBS)]:
            while not (job := stack.send("GET", path))["finished_at"]:
                busy.append(read_seconds(stack, path))
            succeeded(job)
        yield Figure(f"{JOBS} jobs that fit models, at once", f"{time.monotonic() - began:.0f} s")
        yield within("Leases lost", stack.log.read_text().count("died or froze"), 0, "{}")
        yield from status_reads(busy, idle, MAX_SLOWDOWN)


if __name__ == "__main__":
    sys.exit(report("model jobs", measure()))
