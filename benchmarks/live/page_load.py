"""Times the page of a large job in Chromium, and what loading it does to status reads.

Run: python -m benchmarks page-load [--write]
"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from threading import Event

import numpy as np
from selenium.webdriver import Chrome

from benchmarks.figures import Figure, report, status_reads, within
from benchmarks.live.browsers import chromium
from benchmarks.live.stack import Stack, running
from pso.schema.protocol import UNFINISHED

EVALUATIONS, VARIABLES, BATCH, ROUNDS = 100_000, 20, 2000, 5
MAX_SECONDS, MAX_SLOWDOWN = 2.0, 1.5
_DRAWN = "return [...document.querySelectorAll('picture img')].filter(i => i.naturalWidth).length"
_PAUSE_SECONDS, _IDLE_SECONDS = 0.01, 2.0


def large_job(stack: Stack, seed: int) -> str:
    """Run an external job to its end, and return its path."""
    problem = {"external": {}, "bounds": [[-5, 5]] * VARIABLES}
    request = {"variant": "ldiw", "parameters": {"swarm_size": BATCH}, "seed": seed}
    path = stack.submit(request | {"problem": problem, "stop": {"max_evaluations": EVALUATIONS}})
    while (asked := stack.send("POST", f"{path}/ask?wait=5", {"count": BATCH}))[
        "status"
    ] in UNFINISHED:
        if asked["ids"]:
            values = np.square(asked["points"]) @ np.arange(VARIABLES)
            stack.send("POST", f"{path}/tell", {"ids": asked["ids"], "values": values.tolist()})
    return path


def load_seconds(browser: Chrome, stack: Stack, path: str) -> float:
    """Time the page, with an empty cache, until its `load` event, which waits for every plot."""
    browser.execute_cdp_cmd("Network.clearBrowserCache", {})
    began = time.monotonic()
    browser.get(stack.url + path.removeprefix("/v1"))
    seconds = time.monotonic() - began
    if browser.execute_script(_DRAWN) != 5:
        raise RuntimeError("A plot was not drawn.")
    browser.get("about:blank")  # The page would go on refreshing itself.
    return seconds


def read_seconds(stack: Stack, path: str, done: Event) -> list[float]:
    seconds = []
    while not done.wait(_PAUSE_SECONDS):
        began = time.monotonic()
        stack.http.request("GET", stack.url + path)
        seconds.append(time.monotonic() - began)
    return seconds


def reads_while(stack: Stack, path: str, work: Callable[[], object]) -> list[float]:
    with ThreadPoolExecutor(1) as thread:
        reads = thread.submit(read_seconds, stack, path, done := Event())
        try:
            work()
        finally:
            done.set()
    return reads.result()


def measure() -> Iterator[Figure]:
    with running() as stack, chromium() as browser:
        cold, *paths = (large_job(stack, seed) for seed in range(1 + 2 * ROUNDS))
        load = partial(load_seconds, browser, stack)
        after_start = load(cold)
        for _ in range(ROUNDS):  # so that every API process has started its helper
            load(cold)
        first, again = (median(map(load, paths[:ROUNDS])) for _ in range(2))
        yield within("A job's page, the first time", first, MAX_SECONDS, "{:.2f} s")
        yield Figure("… again", f"{again:.2f} s")
        yield Figure("… as the first page after the service's start", f"{after_start:.2f} s")
        idle, busy = [], []
        for path in paths[ROUNDS:]:
            idle += reads_while(stack, path, partial(time.sleep, _IDLE_SECONDS))
            busy += reads_while(stack, path, partial(load, path))
        yield from status_reads(busy, idle, MAX_SLOWDOWN)


if __name__ == "__main__":
    sys.exit(report("page load", measure()))
