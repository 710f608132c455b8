"""What a study costs a job that is submitted beside it, and what it leaves in the store.

Run: python -m benchmarks.live.studies
"""

import time
from statistics import median

from benchmarks.live.stack import Stack, running, until
from pso.types import Document

PROBLEM = {"benchmark": "rastrigin", "dimensions": 30}
JOBS = {"tiny": 200, "several-second": 1_000_000}  # by their evaluations
# Of each run: one that ends within its first slice, and one that takes many.
RUNS = {"short": 10_000, "long": 10_000_000}
TRIES = 5


def study(runs: int, evaluations: int) -> Document:
    variants, stop = ["ldiw", "dpso"], {"max_evaluations": evaluations}
    return {"problems": [PROBLEM], "variants": variants, "runs": runs // 2, "stop": stop, "seed": 0}


def seconds(stack: Stack, path: str, request: Document) -> float:
    began = time.monotonic()
    status = stack.ended(stack.send("POST", f"{path}?wait=60", request)["links"]["self"])["status"]
    if status != "succeeded":
        raise RuntimeError(f"A request to {path} ended as {status}.")
    return time.monotonic() - began


def time_jobs(stack: Stack, company: str) -> None:
    for name, evaluations in JOBS.items():
        job = {"problem": PROBLEM, "variant": "ldiw", "stop": {"max_evaluations": evaluations}}
        times = [seconds(stack, "/v1/jobs", job) for _ in range(TRIES)]
        print(f"A {name} job {company}: median {median(times):.2f} s, longest {max(times):.2f} s")


def time_jobs_beside(stack: Stack, kind: str, count: int) -> None:
    request = study(20_000, RUNS[kind])
    paths = [stack.send("POST", "/v1/studies", request)["links"]["self"] for _ in range(count)]
    until(lambda: all(stack.send("GET", path)["progress"]["evaluations"] for path in paths))
    time_jobs(stack, f"beside {count} × 20,000 {kind} runs")
    for path in paths:
        stack.send("DELETE", path)


def weigh(stack: Stack, runs: int = 2000) -> None:
    before = stack.store.info("memory")["used_memory"]
    seconds(stack, "/v1/studies", study(runs, 4000))
    print(f"{(stack.store.info('memory')['used_memory'] - before) / runs:.0f} bytes stored per run")


def main() -> None:
    with running(workers=2) as stack:
        time_jobs(stack, "alone")
        for kind, count in [("short", 1), ("long", 1), ("long", 10)]:
            time_jobs_beside(stack, kind, count)
        weigh(stack)


if __name__ == "__main__":
    main()
