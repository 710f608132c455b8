"""Times the page of a large job in Chromium, and what loading it does to status reads.

Run: python -m benchmarks page-load [--write]
"""

import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from threading import Event

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks.live.stack import Stack, running
from pso.schema.protocol import UNFINISHED
from scripts.markdown import DOCS, rewrite, table

EVALUATIONS, VARIABLES, BATCH, ROUNDS = 100_000, 20, 2000, 5
MAX_SECONDS, MAX_SLOWDOWN = 2.0, 1.5
_OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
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


def load_seconds(browser: Browser, stack: Stack, path: str) -> float:
    """Time the page, with an empty cache, until its `load` event, which waits for every plot."""
    with browser.new_context() as context:
        page, began = context.new_page(), time.monotonic()
        page.goto(stack.url + path.removeprefix("/v1"))
        seconds = time.monotonic() - began
        if (
            page.evaluate(
                "[...document.querySelectorAll('picture img')].filter(i => i.naturalWidth).length"
            )
            != 5
        ):
            raise RuntimeError("A plot was not drawn.")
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


def main() -> int:
    with running() as stack, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[_OFFLINE]
        )
        cold, *paths = (large_job(stack, seed) for seed in range(1 + 2 * ROUNDS))
        load = partial(load_seconds, browser, stack)
        after_start = load(cold)
        for _ in range(ROUNDS):  # so that every API process has started its helper
            load(cold)
        first, again = (median(map(load, paths[:ROUNDS])) for _ in range(2))
        idle, busy = [], []
        for path in paths[ROUNDS:]:
            idle += reads_while(stack, path, partial(time.sleep, _IDLE_SECONDS))
            busy += reads_while(stack, path, partial(load, path))
    (idle_ms, idle_tail), (busy_ms, busy_tail) = (
        1000 * np.quantile(x, [0.5, 0.99]) for x in (idle, busy)
    )
    rows = [
        ["A job's page, the first time", f"**{first:.2f} s**", "at most 2 s"],
        ["… again", f"{again:.2f} s", ""],
        ["… as the first page after the service's start (one round)", f"{after_start:.2f} s", ""],
        [
            "The median status read meanwhile, vs. idle",
            f"**{busy_ms / idle_ms:.2f}×**: {busy_ms:.1f} vs. {idle_ms:.1f} ms",
            f"at most {MAX_SLOWDOWN}×",
        ],
        ["… the 99th percentile", f"{busy_tail:.1f} vs. {idle_tail:.1f} ms", ""],
    ]
    print(text := table(["", "Measured", "Target"], rows))
    if "--write" in sys.argv:
        rewrite(DOCS / "benchmarks.md", {"page load": text})
    return int(first > MAX_SECONDS or busy_ms / idle_ms > MAX_SLOWDOWN)


if __name__ == "__main__":
    sys.exit(main())
