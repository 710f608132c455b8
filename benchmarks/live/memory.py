"""Measures workers' peak memory under the largest requests, and its growth during a long job.

Run, on Linux only: python -m benchmarks memory [--write]
"""

import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.figures import Figure, at_most, report, within
from benchmarks.live.simulator import serving
from benchmarks.live.stack import Stack, running, succeeded
from benchmarks.timing import Comparison
from pso.algorithms.catalogue import VARIANTS
from pso.pareto.archive import MAX_BATCH
from pso.types import Document
from worker.settings import Settings

MAX_GROWTH = 1.1
_CELLS, _VARIABLES = Settings.max_swarm_cells, Settings.max_variables
_MIB = 1 << 20


def peak(worker: psutil.Process) -> int:
    """Return the worker's peak resident memory since the previous call, in bytes."""
    folder = Path(f"/proc/{worker.pid}")
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", (folder / "status").read_text())
    (folder / "clear_refs").write_text("5")
    return int(kib) << 10


def submit_largest(stack: Stack, request: Document) -> str:
    """Submit a job of three iterations with the largest swarm that the service accepts."""
    size = _CELLS // request["problem"]["dimensions"]
    while True:
        parameters = request.get("parameters", {}) | {"swarm_size": size}
        try:
            return stack.submit(request | {"parameters": parameters, "stop": {"max_iterations": 2}})
        except RuntimeError as error:
            named = re.search(r'swarm_size", ?"message": ?"At most (\d+)', str(error))
            size = int(named[1]) if named else size * 9 // 10
            if not size:
                raise


def benchmark_requests() -> Iterator[Document]:
    for name, variant in VARIANTS.items():
        for dimensions in (2, variant.max_dimensions or _VARIABLES):
            for benchmark, objectives in (("ackley", 1), ("zdt1", 2)):
                if variant.algorithm_for(objectives):
                    problem = {"benchmark": benchmark, "dimensions": dimensions}
                    yield {"problem": problem, "variant": name}
    yield {"problem": {"benchmark": "ackley", "dimensions": 1000, "rotate": True}}
    for dimensions in (2, 100):
        problem = {"benchmark": "ackley", "dimensions": dimensions}
        yield {"problem": problem, "variant": "fips", "parameters": {"topology": "global"}}


def measure_benchmarks(stack: Stack) -> Figure:
    (worker,), peaks = stack.parts("compute worker"), []
    for request in benchmark_requests():
        job = _await_and_delete(stack, submit_largest(stack, request))
        peaks.append(peak(worker))
        shape = job["request"]["parameters"]["swarm_size"], request["problem"]["dimensions"]
        print(f"{peaks[-1] // _MIB:5} MiB  {job['request']['variant']}", *shape, file=sys.stderr)
    return _peak_figure(f"The peak over the {len(peaks)} largest benchmark jobs", max(peaks))


def measure_callbacks(stack: Stack) -> Figure:
    """Submit more large jobs at once than the worker may admit."""
    shapes = [(_VARIABLES, 1), (1, 1), (_CELLS // MAX_BATCH, 30), (_VARIABLES, 30)] * 3
    with serving() as simulator:
        problems = (
            {
                "callback": {"url": simulator.url(i / 1000, objectives), "concurrency": 8},
                "bounds": [-5, 5],
                "dimensions": dimensions,
                "objectives": ["minimize"] * objectives,
            }
            for i, (dimensions, objectives) in enumerate(shapes)
        )
        for path in [submit_largest(stack, {"problem": each}) for each in problems]:
            _await_and_delete(stack, path)
    most = peak(stack.parts("callback worker")[0])
    return _peak_figure(f"The peak with the {len(shapes)} largest callback jobs at once", most)


def measure_long_job(stack: Stack) -> Figure:
    (worker,), sizes = stack.parts("compute worker"), {}
    problem, stop = {"benchmark": "sphere", "dimensions": 100}, {"max_iterations": 100_000}
    path = stack.submit(
        {"problem": problem, "variant": "ldiw", "parameters": {"swarm_size": 100}, "stop": stop}
    )
    while not (job := stack.send("GET", path))["finished_at"]:
        sizes[int(job["progress"]["fraction"] * 10)] = worker.memory_info().rss
        time.sleep(0.2)
    found = Comparison.of([(sizes[max(sizes)] / _MIB, sizes[min(sizes)] / _MIB)])
    what = "A job of 100,000 iterations: at its end, vs. in its first tenth"
    return at_most(what, found, MAX_GROWTH, "{:.0f} MiB")


def _await_and_delete(stack: Stack, path: str) -> Document:
    job = succeeded(stack.ended(path))
    stack.send("DELETE", path)
    return job


def _peak_figure(what: str, size: int) -> Figure:
    return within(what, size / _MIB, Settings.worker_memory_bytes / _MIB, "{:.0f} MiB")


def measure() -> Iterator[Figure]:
    with running() as stack:
        yield from (
            each(stack) for each in (measure_long_job, measure_benchmarks, measure_callbacks)
        )


if __name__ == "__main__":
    sys.exit(report("memory", measure()))
