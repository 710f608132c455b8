"""Measures how costs grow with ten times the iterations, stored jobs or study runs. Linux only."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from benchmarks.figures import Figure, at_most
from benchmarks.live.memory import peak
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import TINY, job, study
from benchmarks.timing import Comparison, alternate, seconds

MAX_TIME_RATIO, MAX_MEMORY_RATIO = 1.3, 1.1
PARTICLES = 40

# A cost function takes a service and a size, and returns the seconds that one item takes.
Cost = Callable[[Stack, int], float]


def measure() -> Iterator[Figure]:
    with pair(20_000, "iterations") as services:
        yield services.time("an iteration", 3, iteration, 1e6, "{:.0f} µs")
        yield services.memory()
    with pair(1000, "stored jobs") as services:
        for stack, size in services.sized:
            with ThreadPoolExecutor(4) as clients:
                list(clients.map(stack.solve, [TINY] * size))
        yield services.time("a tiny job", 100, lambda stack, _: seconds(stack.solve, TINY))
        yield services.time("a list page", 100, partial(page, "/v1/jobs?status=succeeded"))
        yield services.memory()
    with pair(1000, "runs in a study") as services:
        yield services.time("a run", 3, run)
        yield services.time("a page of runs", 100, runs_page)
        yield services.memory()


class ServicePair:
    """Two services, of which the first gets ten times the workload of the second."""

    def __init__(self, large: Stack, small: Stack, size: int, unit: str) -> None:
        self.sized = (large, 10 * size), (small, size)
        self._sizes = f"{10 * size:,} {unit} vs. {size:,}"

    def time(
        self, item: str, rounds: int, cost: Cost, scale: float = 1e3, template: str = "{:.1f} ms"
    ) -> Figure:
        large, small = self.sized
        found = alternate(rounds, lambda: scale * cost(*large), lambda: scale * cost(*small))
        return at_most(f"{self._sizes}: {item}", found, MAX_TIME_RATIO, template)

    def memory(self) -> Figure:
        large, small = (peak(stack.parts("compute worker")[0]) / 2**20 for stack, _ in self.sized)
        found = Comparison.of([(large, small)])
        return at_most(
            f"{self._sizes}: the worker's peak memory", found, MAX_MEMORY_RATIO, "{:.0f} MiB"
        )


@contextmanager
def pair(size: int, unit: str) -> Iterator[ServicePair]:
    with running() as large, running() as small:
        yield ServicePair(large, small, size, unit)


def iteration(stack: Stack, count: int) -> float:
    return seconds(stack.solve, job(PARTICLES * count)) / count


def run(stack: Stack, count: int) -> float:
    return seconds(stack.solve, study(count, 200)) / count


def page(path: str, stack: Stack, _: int = 0) -> float:
    return seconds(stack.send, "GET", path)


def runs_page(stack: Stack, count: int) -> float:
    (latest,) = stack.send("GET", "/v1/studies?limit=1")["rows"]
    return page(f"{latest['links']['runs']}?limit=100&after={count // 2}", stack)
