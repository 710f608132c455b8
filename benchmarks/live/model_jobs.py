"""Runs 50 callback jobs that all fit Gaussian processes, and checks that the service stays quick.

Run: python -m benchmarks model-jobs
"""

import sys
import time
from statistics import median, quantiles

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


def main() -> int:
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
        seconds, lost = time.monotonic() - began, stack.log.read_text().count("died or froze")
    print(f"{JOBS} jobs took {seconds:.0f} s, and lost {lost} leases.")
    for name, reads in (("idle", idle), ("busy", busy)):
        slow = quantiles(reads, n=100)[-1]
        print(
            f"A status read, {name}: median {1e3 * median(reads):.1f} ms, 99% {1e3 * slow:.1f} ms"
        )
    return int(lost > 0 or median(busy) > MAX_SLOWDOWN * median(idle))


if __name__ == "__main__":
    sys.exit(main())
