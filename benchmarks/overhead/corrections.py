"""Measures how soon a long job shows a correction, and what a series of corrections costs."""

from collections.abc import Iterator
from functools import partial
from itertools import count

from benchmarks.figures import Figure, at_most, within
from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, running, until
from benchmarks.live.workloads import callback_job
from benchmarks.timing import alternate, seconds
from pso.types import Document

ROWS, VARIABLES, SERIES, ROUNDS = 100_000, 10, 100, 5
MAX_SECONDS, MAX_RATIO = 5, 10

_ever_lower = count(-1, -1)


def measure() -> Iterator[Figure]:
    with serving() as simulator, running() as stack:
        request = callback_job(simulator.url(0), VARIABLES, ROWS)
        front = callback_job(simulator.url(0, objectives=2), VARIABLES, ROWS)
        front["problem"]["objectives"], front["variant"] = ["minimize"] * 2, "hv_mopso"
        yield from _figures(stack, stack.solve(request), "an ended job")
        yield from _figures(stack, stack.solve(front), "an ended job with a front")
        stack.send(
            "POST",
            f"{(job := stack.solve(request))['links']['self']}/resume",
            {"stop": {"max_evaluations": 2 * ROWS}, "callback": simulator.url(3600)},
        )
        yield from _figures(stack, job, "a job with a call in flight")


def _figures(stack: Stack, job: Document, what: str) -> Iterator[Figure]:
    timed = (partial(seconds, _correct, stack, job, rows) for rows in (SERIES, 1))
    found = alternate(ROUNDS, *timed)
    title = f"A correction shows in {what}, with {ROWS:,} rows"
    yield within(title, found.second, MAX_SECONDS, "{:.1f} s")
    yield at_most(f"… {SERIES} corrections in a row, vs. one", found, MAX_RATIO, "{:.1f} s")


def _correct(stack: Stack, job: Document, rows: int) -> None:
    """Make each of some rows the best in turn, and wait until the job shows the last one."""
    path, is_front = job["links"]["self"], "front_size" in job["progress"]
    for row in range(rows):
        value = next(_ever_lower)
        # Only the last correction of a front leaves a single point.
        body = {"value": [value, value if row == rows - 1 else 1e3] if is_front else value}
        stack.send("PATCH", f"{path}/evaluations/{ROWS // 2 + row * ROWS // (2 * SERIES)}", body)

    def shows_it() -> bool:
        if is_front:
            return bool(stack.send("GET", f"{path}/result")["front"][0]["values"] == [value] * 2)
        return bool(stack.send("GET", path)["progress"]["best_value"] == value)

    until(shows_it)
