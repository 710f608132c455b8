"""Measures how fast the API rejects oversized input, and answers when the store is unavailable.

Run, on Linux only: python -m benchmarks refusals [--write]
"""

import json
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import psutil

from benchmarks.figures import Figure, report
from benchmarks.live.stack import Stack, running
from pso.types import Document
from service.app import STORE_TIMEOUT_SECONDS

MEMORY_CAP = 512 << 20  # limits the data segment of each API process
MAX_SECONDS = 1.0
_CLIENTS = 12
_MAX_BYTES = (4 << 20) - 200  # the body limit, less room for the rest of the request


class Answer(NamedTuple):
    status: int
    detail: str
    seconds: float


def _longest_array(item: str) -> str:
    return f"[{','.join([item] * (_MAX_BYTES // (len(item) + 1)))}]"


def _request(value: str = "", problem: Document | None = None, **fields: object) -> str:
    """Build a body with `value` in place of "@". It is rejected, so its callback is never used."""
    base = {"callback": "http://127.0.0.1:1", "bounds": [[0, 1]]}
    return json.dumps({"problem": base | (problem or {}), **fields}).replace('"@"', value)


def bodies() -> dict[str, str]:
    keys = json.dumps(dict.fromkeys(map(str, range(_MAX_BYTES // 14)), 1))
    wide = {"bounds": [0, 1], "dimensions": 10_000}
    return {
        "64 MiB": " " * (64 << 20),
        "arrays nested 4 million deep": "[" * _MAX_BYTES,
        "objects nested 800,000 deep": '{"a":' * (_MAX_BYTES // 5),
        "a field nested 900 deep": _request("[" * 900 + "]" * 900, seed="@"),
        "a number of 4 million digits": _request("9" * _MAX_BYTES, seed="@"),
        "a variant's name of 4 MiB": _request(variant="x" * _MAX_BYTES),
        "a URL of 4 MiB": _request(problem={"callback": "http://" + "a" * _MAX_BYTES}),
        "a million empty objects": _request(_longest_array("{}"), name="@"),
        "300,000 unknown fields": keys,
        "300,000 unknown parameters": _request(keys, parameters="@"),
        "300,000 labels": _request(keys, labels="@"),
        "700,000 pairs of bounds": _request(_longest_array("[0,1]"), {"bounds": "@"}),
        "10,000 faulty bounds": _request(problem={"bounds": [["a", "b"]] * 10_000}),
        "a pair of 2 million bounds": _request(_longest_array("0"), {"bounds": ["@"]}),
        "380,000 objectives": _request(_longest_array('"minimize"'), {"objectives": "@"}),
        "a reference point of 2 million": _request(_longest_array("0"), {"reference_point": "@"}),
        "a schedule of 2 million": _request(
            _longest_array("0"), variant="ldiw", parameters={"inertia": "@"}
        ),
        "10¹² variables": _request(problem=wide | {"dimensions": 1e12}),
        "10¹² particles": _request(parameters={"swarm_size": 1e12}),
        "80 GB of evaluations": _request(problem=wide, stop={"max_evaluations": 1e6}),
    }


def post(stack: Stack, body: str) -> Answer:
    data, began = body.encode(), time.monotonic()
    response = stack.http.request("POST", f"{stack.url}/v1/jobs", body=data)
    return Answer(response.status, response.json().get("detail", ""), time.monotonic() - began)


def cap_memory(stack: Stack) -> None:
    for process in stack.parts("API")[0].children():
        process.rlimit(psutil.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))


def crowd(stack: Stack) -> Answer:
    """Send the most memory-hungry body from many clients at once, and return the worst answer."""
    with ThreadPoolExecutor(_CLIENTS) as threads:
        return max(
            threads.map(partial(post, stack), [_request(_longest_array("[]"), name="@")] * _CLIENTS)
        )


def outages(stack: Stack) -> Iterator[tuple[str, Answer]]:
    body, store = json.dumps({"problem": {"benchmark": "sphere"}}), stack.parts("store")[0]
    stack.store.config_set("maxmemory", 1)
    yield "a full store", post(stack, body)
    supervisor = psutil.Process(stack.up.pid)
    supervisor.suspend()  # otherwise it would restart the store too soon
    try:
        store.suspend()
        yield "a frozen store", post(stack, body)
        store.kill()
        yield "a dead store", post(stack, body)
    finally:
        supervisor.resume()


def measure() -> Iterator[Figure]:
    with running() as stack:
        cap_memory(stack)
        answers = {name: post(stack, body) for name, body in bodies().items()}
        # An answer that is no refusal is worse than any slow one.
        worst = max(answers, key=lambda x: (answers[x].status // 100 != 4, answers[x].seconds))
        yield _figure(f"The slowest of {len(answers)} refusals: {worst}", answers[worst], "4")
        what = f"The last of {_CLIENTS} bodies of a million arrays, sent at once"
        yield _figure(what, crowd(stack), "4", _CLIENTS * MAX_SECONDS)
        for name, answer in outages(stack):
            timeout = STORE_TIMEOUT_SECONDS if "frozen" in name else 0
            yield _figure(f"A submit to {name}", answer, "503", timeout + MAX_SECONDS)


def _figure(what: str, answer: Answer, status: str, seconds: float = MAX_SECONDS) -> Figure:
    """The answer's status must begin with `status`."""
    is_met = str(answer.status).startswith(status) and answer.seconds <= seconds
    target = f"{status:x<3} within {seconds:g} s"
    return Figure(what, f"{answer.status} after **{answer.seconds:.2f} s**", target, is_met)


if __name__ == "__main__":
    sys.exit(report("refusals", measure()))
