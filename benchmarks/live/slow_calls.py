"""Compares the duration of a job of slow calls with the minimum that its concurrency allows.

Run: python -m benchmarks slow-calls [--write]
"""

import sys
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.figures import Figure, report, within
from benchmarks.live.simulator import Simulator, serving
from benchmarks.live.stack import Stack, running

CALL_SECONDS, EVALUATIONS, PARTICLES, CONCURRENCY = 0.1, 200, 20, 10
STUCK_JOBS, RUNS, MAX_RATIO = 200, 5, 1.5


def ratio(stack: Stack, simulator: Simulator) -> float:
    callback = {"url": simulator.url(CALL_SECONDS), "batch_size": 1, "concurrency": CONCURRENCY}
    request = {
        "problem": {"callback": callback, "bounds": [[-5, 5]] * 2},
        "variant": "constriction",
        "parameters": {"swarm_size": PARTICLES},
        "stop": {"max_evaluations": EVALUATIONS},
    }
    began = time.monotonic()
    spent: int = stack.solve(request)["result"]["evaluations"]
    return (time.monotonic() - began) / (spent * CALL_SECONDS / CONCURRENCY)


def measure() -> Iterator[Figure]:
    with serving() as simulator, running() as stack:
        alone = median(ratio(stack, simulator) for _ in range(RUNS))
        yield within(
            "A job of slow calls, vs. its least possible time", alone, MAX_RATIO, "{:.2f}×"
        )
        for _ in range(STUCK_JOBS):
            stack.submit({"problem": {"callback": simulator.url(300), "bounds": [[0, 1]]}})
        beside = median(ratio(stack, simulator) for _ in range(RUNS))
        yield within(
            f"… beside {STUCK_JOBS} jobs that are stuck in calls", beside, MAX_RATIO, "{:.2f}×"
        )


if __name__ == "__main__":
    sys.exit(report("slow calls", measure()))
