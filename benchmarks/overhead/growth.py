"""What ten times the iterations, the stored jobs or a study's runs cost. Linux only."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from benchmarks.live.memory import peak
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import TINY, job, study
from benchmarks.overhead.figure import Figure, at_most
from benchmarks.timing import Comparison, in_turns, seconds

MOST_TIME, MOST_MEMORY = 1.3, 1.1
PARTICLES = 40

# Given a service and a size, the seconds that one item takes.
Cost = Callable[[Stack, int], float]


def measure() -> Iterator[Figure]:
    with pair(20_000, "iterations") as sides:
        yield sides.time("an iteration", 3, iteration, 1e6, "{:.0f} µs")
        yield sides.memory()
    with pair(1000, "stored jobs") as sides:
        for stack, size in sides.sized:
            with ThreadPoolExecutor(4) as clients:
                list(clients.map(stack.solve, [TINY] * size))
        yield sides.time("a tiny job", 100, lambda stack, _: seconds(stack.solve, TINY))
        yield sides.time("a list page", 100, partial(page, "/v1/jobs?status=succeeded"))
        yield sides.memory()
    with pair(1000, "runs in a study") as sides:
        yield sides.time("a run", 3, run)
        yield sides.time("a page of runs", 100, runs_page)
        yield sides.memory()


class Sides:
    """Two services, of which the first gets ten times as much."""

    def __init__(self, large: Stack, small: Stack, size: int, unit: str) -> None:
        self.sized = (large, 10 * size), (small, size)
        self._sizes = f"{10 * size:,} {unit} to {size:,}"

    def time(
        self, item: str, rounds: int, cost: Cost, scale: float = 1e3, form: str = "{:.1f} ms"
    ) -> Figure:
        large, small = self.sized
        found = in_turns(rounds, lambda: scale * cost(*large), lambda: scale * cost(*small))
        return at_most(f"{self._sizes}: {item}", found, MOST_TIME, form)

    def memory(self) -> Figure:
        large, small = (peak(stack.parts("compute worker")[0]) / 2**20 for stack, _ in self.sized)
        found = Comparison.of([(large, small)])
        return at_most(f"{self._sizes}: the worker's peak memory", found, MOST_MEMORY, "{:.0f} MiB")


@contextmanager
def pair(size: int, unit: str) -> Iterator[Sides]:
    with running() as large, running() as small:
        yield Sides(large, small, size, unit)


def iteration(stack: Stack, count: int) -> float:
    return seconds(stack.solve, job(PARTICLES * count)) / count


def run(stack: Stack, count: int) -> float:
    return seconds(stack.solve, study(count, 200)) / count


def page(path: str, stack: Stack, _: int = 0) -> float:
    return seconds(stack.send, "GET", path)


def runs_page(stack: Stack, count: int) -> float:
    (latest,) = stack.send("GET", "/v1/studies?limit=1")["rows"]
    return page(f"{latest['links']['runs']}?limit=100&after={count // 2}", stack)
