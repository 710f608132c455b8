"""Measures how much running studies delay an ordinary job.

Run: python -m benchmarks studies
"""

from statistics import median

from benchmarks.live.stack import Stack, running, until
from benchmarks.live.workloads import FIVE_MILLION, TINY, study
from benchmarks.timing import seconds

JOBS = {"tiny": TINY, "several-second": FIVE_MILLION}
# A short run ends within its first slice, and a long run takes many slices.
RUN_EVALUATIONS = {"short": 10_000, "long": 50_000_000}
TRIES = 5


def time_jobs(stack: Stack, condition: str) -> None:
    for name, job in JOBS.items():
        times = [seconds(stack.solve, job) for _ in range(TRIES)]
        print(f"A {name} job {condition}: median {median(times):.2f} s, longest {max(times):.2f} s")


def time_jobs_beside(stack: Stack, kind: str, count: int) -> None:
    request = study(20_000, RUN_EVALUATIONS[kind])
    paths = [stack.send("POST", "/v1/studies", request)["links"]["self"] for _ in range(count)]
    until(lambda: all(stack.send("GET", path)["progress"]["evaluations"] for path in paths))
    time_jobs(stack, f"beside {count} × 20,000 {kind} runs")
    for path in paths:
        stack.send("DELETE", path)


def main() -> None:
    with running(workers=2) as stack:
        time_jobs(stack, "alone")
        for kind, count in [("short", 1), ("long", 1), ("long", 10)]:
            time_jobs_beside(stack, kind, count)


if __name__ == "__main__":
    main()
