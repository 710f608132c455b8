"""Measures what each kind of work costs the store in commands, CPU time, disk writes and memory.

Run: python -m benchmarks capacity [--write]
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import ENDLESS, TINY, callback_job, job, study
from pso.types import Document
from scripts.markdown import DOCS, rewrite, short, table

HEADER = ["Each", "Commands", "Store's CPU, ms", "Written to disk, kB", "Kept in memory, kB"]
SECONDS = 20


def store_totals(stack: Stack) -> list[float]:
    """Read the store's totals for the table's columns. Commands include those of Lua scripts."""
    info = stack.store.info()
    milliseconds = 1000 * (info["used_cpu_sys"] + info["used_cpu_user"])
    sizes = info["aof_current_size"] / 1000, info["used_memory"] / 1000
    return [info["total_commands_processed"], milliseconds, *sizes]


def cost(stack: Stack, what: str, count: float, work: Callable[[], object]) -> list[str]:
    before = store_totals(stack)
    work()
    each = [(now - then) / count for now, then in zip(store_totals(stack), before, strict=True)]
    return [what, *(short(max(round(amount, 2), 0)) for amount in each)]


def costs(stack: Stack, url: str) -> Iterator[list[str]]:
    def jobs(what: str, request: Document, count: int) -> list[str]:
        return cost(stack, what, count, lambda: [stack.solve(request) for _ in range(count)])

    def reads(path: str) -> None:
        for _ in range(5000):
            stack.send("GET", path)

    for request in (study(10, 200), callback_job(url, 10, 200)):  # warm up: load the Lua scripts
        stack.solve(request)
    wait = partial(time.sleep, SECONDS)
    yield cost(stack, "Second of an idle worker", 2 * SECONDS, wait)
    yield cost(stack, "Status read", 5000, partial(reads, stack.solve(TINY)["links"]["self"]))
    yield jobs("Benchmark job of 200 evaluations", TINY, 500)
    yield jobs("Benchmark job of 150,000", job(150_000), 50)
    yield cost(stack, "Study's run of 4000", 1000, partial(stack.solve, study(1000, 4000)))
    yield jobs("Callback job of 2000, 40 to a call", callback_job(url, 10, 2000), 50)
    singly = callback_job({"url": url, "batch_size": 1}, 10, 2000) | {"variant": "auto"}
    yield jobs("Callback job of 2000, one to a call, with `auto`", singly, 5)
    stack.submit(ENDLESS)
    time.sleep(SECONDS)  # wait until its trace is being thinned
    # Memory is left out, because it grows in jumps as the store reallocates the job's trace.
    yield [*cost(stack, "Second of a long benchmark job", SECONDS, wait)[:-1], "–"]


def main() -> None:
    with serving() as simulator, running() as stack:
        # Without rewrites the append-only file only grows, so its size measures the writes.
        stack.store.config_set("auto-aof-rewrite-percentage", 0)
        print(report := table(HEADER, costs(stack, simulator.url(0))))
    if "--write" in sys.argv:
        rewrite(DOCS / "reference" / "operations.md", {"capacity": report})


if __name__ == "__main__":
    main()
