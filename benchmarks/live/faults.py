"""The faults to inject into a running service. Each function returns when its fault is over."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from random import Random

import psutil

from benchmarks.live.stack import PARTS, Stack, until
from worker.jobs.model import QUEUES
from worker.store.connection import queue_key

LEASE_SECONDS = 2
# A freeze always outlasts a lease, and often the time after which `up` replaces a worker.
_FREEZE_SECONDS = 3.5, 7
_FAULT_SECONDS = 2


@dataclass
class FaultContext:
    stack: Stack
    rng: Random
    # The times at which the callback worker was interrupted. Only calls in flight then may repeat.
    interruptions: list[float] = field(default_factory=list)
    intercepted: Counter[str] = field(default_factory=Counter)

    def note_interruption(self, part: str = "callback worker") -> None:
        if part == "callback worker":
            self.interruptions.append(time.monotonic())


def kill(part: str, context: FaultContext) -> None:
    victims = context.stack.parts(part)
    # A frozen worker may linger after it is replaced, so kill every callback worker, not just one.
    _kill([context.rng.choice(victims)] if part == "compute worker" else victims)
    context.note_interruption(part)
    context.stack.send("GET", "/readyz")


def kill_up(context: FaultContext) -> None:
    up = context.stack.up
    children = psutil.Process(up.pid).children(recursive=True)
    up.kill()
    context.note_interruption()
    up.wait()
    until(lambda: not any(map(_is_alive, children)))
    context.stack.start()


def freeze(part: str, context: FaultContext) -> None:
    victim = max(context.stack.parts(part), key=psutil.Process.create_time)
    victim.suspend()
    context.note_interruption(part)
    time.sleep(context.rng.uniform(*_FREEZE_SECONDS))
    victim.resume()
    context.note_interruption(part)  # the worker may have been about to make a call


def fill_store(context: FaultContext) -> None:
    store = context.stack.store
    limit = store.config_get("maxmemory")["maxmemory"]
    store.config_set("maxmemory", 1)
    time.sleep(_FAULT_SECONDS)
    store.config_set("maxmemory", limit)


def intercept(copies: int, context: FaultContext) -> None:
    """Compete with the workers for tasks, and put `copies` copies of each caught task back."""
    store, began = context.stack.store, time.monotonic()
    caught: list[tuple[bytes, bytes]] = []
    while time.monotonic() - began < _FAULT_SECONDS * (1 if caught else 5):
        if message := store.brpop(list(map(queue_key, QUEUES)), _FAULT_SECONDS):
            caught.append(message)
            for _ in range(copies):
                store.lpush(*message)
            time.sleep(0.05 * copies)  # let a worker take the copies first
    for message in caught if copies else ():
        store.lpush(*message)  # one more copy, which is stale by now
    context.intercepted["tasks duplicated" if copies else "tasks lost"] += len(caught)


FAULTS: dict[str, Callable[[FaultContext], None]] = {
    **{f"kill the {part}": partial(kill, part) for part in PARTS},
    "kill `up`": kill_up,
    **{f"freeze the {part}": partial(freeze, part) for part in PARTS if part != "API"},
    "fill the store": fill_store,
    "lose tasks": partial(intercept, 0),
    "duplicate tasks": partial(intercept, 2),
}


def _kill(victims: list[psutil.Process]) -> None:
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.kill()
    until(lambda: not any(map(_is_alive, victims)))


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
