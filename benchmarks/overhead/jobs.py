"""Measures how long jobs and studies take, from the POST to the result."""

from collections.abc import Iterator
from statistics import median, quantiles

from benchmarks.figures import Figure, at_least, at_most
from benchmarks.live.audit import undisturbed
from benchmarks.live.stack import Stack, running, until
from benchmarks.live.workloads import ENDLESS, FIVE_MILLION, TINY, study
from benchmarks.timing import alternate, seconds

WORKERS = 2


def single() -> Iterator[Figure]:
    with running(WORKERS) as stack:
        found = alternate(
            9,
            lambda: seconds(stack.solve, FIVE_MILLION),
            lambda: seconds(undisturbed, FIVE_MILLION),
        )
        yield at_most(
            "A job of five million evaluations, vs. `pso.minimize`", found, 1.1, "{:.1f} s"
        )
        yield tiny(stack, "on idle workers", 200, 0.05)
        paths = [stack.submit(ENDLESS) for _ in range(WORKERS)]
        until(lambda: all(stack.send("GET", path)["started_at"] for path in paths))
        yield tiny(stack, "with every worker on a long job", 20, 3)


def studies() -> Iterator[Figure]:
    with running(1) as one, running(2) as two:
        for runs, evaluations in (100, 150_000), (1000, 10_000):
            yield speed_up(one, two, runs, evaluations)


def speed_up(one: Stack, two: Stack, runs: int, evaluations: int) -> Figure:
    for stack in one, two:
        stack.solve(study(20, 200))
    request = study(runs, evaluations)
    found = alternate(3, lambda: seconds(one.solve, request), lambda: seconds(two.solve, request))
    what = f"A study of {runs} runs of {evaluations:,} evaluations, on one worker vs. two"
    return at_least(what, found, 1.7, "{:.1f} s")


def tiny(stack: Stack, condition: str, tries: int, limit: float) -> Figure:
    times = [1000 * seconds(stack.solve, TINY) for _ in range(tries)]
    shown = f"median **{median(times):.0f} ms**, 95% within {quantiles(times, n=20)[-1]:.0f} ms"
    what, target = f"A job of 200 evaluations, {condition}", f"under {limit * 1000:g} ms"
    return Figure(what, shown, target, median(times) < limit * 1000)
