"""Measures how much running studies delay an ordinary job.

Run: python -m benchmarks studies [--write]
"""

import sys
from collections.abc import Iterator
from functools import partial
from statistics import median

from benchmarks.figures import Figure, report
from benchmarks.live.stack import Stack, running, until
from benchmarks.live.workloads import FIVE_MILLION, TINY, study
from benchmarks.timing import seconds

JOBS = {"200": TINY, "five million": FIVE_MILLION}
# A short run ends within its first slice, and a long run takes many slices.
STUDIES = {
    "a study of short runs": (1, 10_000),
    "a study of long runs": (1, 50_000_000),
    "ten studies of long runs": (10, 50_000_000),
}
TRIES = 5


def time_jobs(stack: Stack, condition: str) -> Iterator[Figure]:
    for name, job in JOBS.items():
        times = [seconds(stack.solve, job) for _ in range(TRIES)]
        shown = f"median **{median(times):.2f} s**, longest {max(times):.2f} s"
        yield Figure(f"A job of {name} evaluations, {condition}", shown)


def measure() -> Iterator[Figure]:
    with running(workers=2) as stack:
        yield from time_jobs(stack, "alone")
        for condition, (count, evaluations) in STUDIES.items():
            request = study(20_000, evaluations)
            sent = (stack.send("POST", "/v1/studies", request) for _ in range(count))
            paths = [each["links"]["self"] for each in sent]
            for path in paths:
                until(partial(_evaluations, stack, path))
            yield from time_jobs(stack, f"beside {condition}")
            for path in paths:
                stack.send("DELETE", path)


def _evaluations(stack: Stack, path: str) -> int:
    return int(stack.send("GET", path)["progress"]["evaluations"])


if __name__ == "__main__":
    sys.exit(report("studies", measure()))
