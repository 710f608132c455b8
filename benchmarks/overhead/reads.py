"""Measures status reads with `wrk`, both alone and while many clients are long polling."""

import json
import re
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import urllib3

from benchmarks.figures import Figure, at_least
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import TINY
from benchmarks.overhead.bare import bare_server
from benchmarks.timing import alternate, seconds
from pso.types import Document

CONNECTIONS, CLIENTS, ROUNDS = 16, 500, 7
# This job never ends by itself, because no evaluator serves it.
IDLE = {"problem": {"external": {}, "bounds": [[0, 1]]}}


def measure() -> Iterator[Figure]:
    with running(2) as stack, bare_server(stack.store_url) as bare_url:
        job = stack.solve(TINY)
        stack.store.set("job", json.dumps(job))
        urls = stack.url + job["links"]["self"], f"{bare_url}/job"
        stack.http.request("GET", urls[1])  # waits until the bare server has started
        found = alternate(ROUNDS, lambda: rate(urls[0]), lambda: rate(urls[1]))
        yield at_least("Status reads per second, vs. a bare Flask route", found, 0.6, "{:,.0f}")

        answers: list[Document | None] = []

        def rate_with_waiting_clients() -> float:
            with waiting_clients(stack, answers):
                return rate(urls[0])

        found = alternate(3, rate_with_waiting_clients, lambda: rate(urls[0]))
        yield at_least(f"… while {CLIENTS} clients wait, vs. while none do", found, 0.6, "{:,.0f}")
        yield answered("Waiting clients that are told of their job's end", answers, "cancelled")
        yield submit_burst(stack)


def rate(url: str) -> float:
    options = ["--threads=1", f"--connections={CONNECTIONS}", "--duration=3s"]
    report = subprocess.check_output(["wrk", *options, url], text=True)
    if "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(report)
    return float(re.findall(r"Requests/sec: *(\S+)", report)[0])


@contextmanager
def waiting_clients(stack: Stack, answers: list[Document | None]) -> Iterator[None]:
    """Have many clients each long-poll their own job. On exit, cancel the jobs to answer them."""
    paths = [stack.submit(IDLE) for _ in range(CLIENTS)]
    with ThreadPoolExecutor(CLIENTS) as clients:
        waits = [clients.submit(send_once, "GET", f"{stack.url}{path}?wait=60") for path in paths]
        time.sleep(2)  # let all the clients connect
        yield
        for path in paths:
            stack.send("POST", f"{path}/cancel")
        answers += [wait.result() for wait in waits]


def submit_burst(stack: Stack) -> Figure:
    answers: list[Document | None] = []
    with ThreadPoolExecutor(CLIENTS) as clients:
        posts = clients.map(
            lambda _: send_once("POST", f"{stack.url}/v1/jobs?wait=60", TINY), range(CLIENTS)
        )
        spent = seconds(answers.extend, posts)
    figure = answered(
        f"{CLIENTS} tiny jobs that are posted with `wait` at once", answers, "succeeded"
    )
    return figure._replace(measured=f"{figure.measured}, within {spent:.1f} s")


def send_once(method: str, url: str, body: Document | None = None) -> Document | None:
    """Send a request on a new connection, without retries. Return None unless it gets a 2xx."""
    with urllib3.PoolManager(retries=False, timeout=70) as http:
        response = http.request(method, url, json=body)
    return dict(response.json()) if response.status < 300 else None


def answered(what: str, answers: list[Document | None], status: str) -> Figure:
    count = sum(answer is not None and answer["status"] == status for answer in answers)
    return Figure(what, f"**{count} of {len(answers)}**", "all", count == len(answers))
