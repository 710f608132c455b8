"""Compares the duration of a job of slow calls with the minimum that its concurrency allows.

Run: python -m benchmarks slow-calls
"""

import sys
import time
from statistics import median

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


def main() -> int:
    with serving() as simulator, running() as stack:
        alone = median(ratio(stack, simulator) for _ in range(RUNS))
        for _ in range(STUCK_JOBS):
            stack.submit({"problem": {"callback": simulator.url(300), "bounds": [[0, 1]]}})
        beside = median(ratio(stack, simulator) for _ in range(RUNS))
    print(f"{alone:.2f} alone\n{beside:.2f} beside {STUCK_JOBS} jobs stuck in calls")
    return int(max(alone, beside) > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main())
