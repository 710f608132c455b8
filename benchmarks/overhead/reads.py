"""Status reads, alone and beside a crowd of waiting clients. The load comes from `wrk`."""

import json
import re
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import urllib3

from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import TINY
from benchmarks.overhead.bare import bare_server
from benchmarks.overhead.figure import Figure, at_least
from benchmarks.timing import in_turns, seconds
from pso.types import Document

CONNECTIONS, CROWD, ROUNDS = 16, 500, 7
# It waits for an evaluator that never comes.
IDLE = {"problem": {"external": {}, "bounds": [[0, 1]]}}


def measure() -> Iterator[Figure]:
    with running(2) as stack, bare_server(stack.store_url) as bare:
        job = stack.solve(TINY)
        stack.store.set("job", json.dumps(job))
        urls = stack.url + job["links"]["self"], f"{bare}/job"
        stack.http.request("GET", urls[1])  # waits for its start
        found = in_turns(ROUNDS, lambda: rate(urls[0]), lambda: rate(urls[1]))
        yield at_least("Status reads per second, to a bare Flask route", found, 0.6, "{:,.0f}")

        answers: list[Document | None] = []

        def crowded() -> float:
            with crowd(stack, answers):
                return rate(urls[0])

        found = in_turns(3, crowded, lambda: rate(urls[0]))
        yield at_least(f"… while {CROWD} clients wait, to while none do", found, 0.6, "{:,.0f}")
        yield answered("Waiting clients that are told of their job's end", answers, "cancelled")
        yield rush(stack)


def rate(url: str) -> float:
    options = ["--threads=1", f"--connections={CONNECTIONS}", "--duration=3s"]
    report = subprocess.check_output(["wrk", *options, url], text=True)
    if "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)
    return float(re.findall(r"Requests/sec: *(\S+)", report)[0])


@contextmanager
def crowd(stack: Stack, answers: list[Document | None]) -> Iterator[None]:
    """Clients that each wait for a job of their own, which is cancelled on leaving."""
    paths = [stack.submit(IDLE) for _ in range(CROWD)]
    with ThreadPoolExecutor(CROWD) as clients:
        waits = [clients.submit(once, "GET", f"{stack.url}{path}?wait=60") for path in paths]
        time.sleep(2)  # for them all to connect
        yield
        for path in paths:
            stack.send("POST", f"{path}/cancel")
        answers += [wait.result() for wait in waits]


def rush(stack: Stack) -> Figure:
    answers: list[Document | None] = []
    with ThreadPoolExecutor(CROWD) as clients:
        posts = clients.map(
            lambda _: once("POST", f"{stack.url}/v1/jobs?wait=60", TINY), range(CROWD)
        )
        spent = seconds(answers.extend, posts)
    figure = answered(
        f"{CROWD} tiny jobs that are posted with `wait` at once", answers, "succeeded"
    )
    return figure._replace(measured=f"{figure.measured}, within {spent:.1f} s")


def once(method: str, url: str, body: Document | None = None) -> Document | None:
    """On a connection of its own, with no second try. None unless the status is 2xx."""
    with urllib3.PoolManager(retries=False, timeout=70) as http:
        response = http.request(method, url, json=body)
    return dict(response.json()) if response.status < 300 else None


def answered(what: str, answers: list[Document | None], status: str) -> Figure:
    count = sum(answer is not None and answer["status"] == status for answer in answers)
    return Figure(what, f"**{count} of {len(answers)}**", "all", count == len(answers))
