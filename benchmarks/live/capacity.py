"""What each kind of work costs the store: commands, processor time, disk writes and memory.

Run: python -m benchmarks.live.capacity [--write]
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import ENDLESS, TINY, calling, job, study
from pso.types import Document
from scripts.markdown import DOCS, rewrite, short, table

HEADS = ["Each", "Commands", "Store's CPU, ms", "Written to disk, kB", "Kept in memory, kB"]
SECONDS = 20


def meters(stack: Stack) -> list[float]:
    """Commands count those that scripts call."""
    info = stack.store.info()
    milliseconds = 1000 * (info["used_cpu_sys"] + info["used_cpu_user"])
    sizes = info["aof_current_size"] / 1000, info["used_memory"] / 1000
    return [info["total_commands_processed"], milliseconds, *sizes]


def cost(stack: Stack, what: str, count: float, work: Callable[[], object]) -> list[str]:
    before = meters(stack)
    work()
    each = [(now - then) / count for now, then in zip(meters(stack), before, strict=True)]
    return [what, *(short(max(round(amount, 2), 0)) for amount in each)]


def costs(stack: Stack, url: str) -> Iterator[list[str]]:
    def jobs(what: str, request: Document, count: int) -> list[str]:
        return cost(stack, what, count, lambda: [stack.solve(request) for _ in range(count)])

    def reads(path: str) -> None:
        for _ in range(5000):
            stack.send("GET", path)

    for request in (study(10, 200), calling(url, 10, 200)):  # the store loads its scripts
        stack.solve(request)
    wait = partial(time.sleep, SECONDS)
    yield cost(stack, "Second of an idle worker", 2 * SECONDS, wait)
    yield cost(stack, "Status read", 5000, partial(reads, stack.solve(TINY)["links"]["self"]))
    yield jobs("Benchmark job of 200 evaluations", TINY, 500)
    yield jobs("Benchmark job of 150,000", job(150_000), 50)
    yield cost(stack, "Study's run of 4000", 1000, partial(stack.solve, study(1000, 4000)))
    yield jobs("Callback job of 2000, 40 to a call", calling(url, 10, 2000), 50)
    singly = calling({"url": url, "batch_size": 1}, 10, 2000) | {"variant": "auto"}
    yield jobs("Callback job of 2000, one to a call, with `auto`", singly, 5)
    stack.submit(ENDLESS)
    time.sleep(SECONDS)  # by when its trace is thinned
    # Its memory grows in leaps, as the store makes room for its trace.
    yield [*cost(stack, "Second of a long benchmark job", SECONDS, wait)[:-1], "–"]


def main() -> None:
    with serving() as simulator, running() as stack:
        stack.store.config_set("auto-aof-rewrite-percentage", 0)  # so that the file only grows
        print(report := table(HEADS, costs(stack, simulator.url(0))))
    if "--write" in sys.argv:
        rewrite(DOCS / "operations.md", {"capacity": report})


if __name__ == "__main__":
    main()
