"""The ways to hurt a running service. Each returns once the cause is gone.

Each returns the moments at which it cut off the process that makes calls. Only a call that is in
flight at one of those may be repeated.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from random import Random

import psutil

from benchmarks.live.stack import PARTS, Stack, until
from worker.jobs.connection import queue_key
from worker.jobs.record import QUEUES

LEASE_SECONDS = 2
# Always past a lease, and often past the time after which `up` replaces a worker.
_FREEZE_SECONDS = 3.5, 7
_SPELL_SECONDS = 2

Fault = Callable[[Stack, Random], list[float]]


def kill(part: str, stack: Stack, rng: Random) -> list[float]:
    victims = stack.parts(part)
    # A worker that was frozen and replaced may linger, so for callbacks take them all.
    _kill([rng.choice(victims)] if part == "compute worker" else victims)
    moment = time.monotonic()
    stack.send("GET", "/readyz")
    return [moment] if part == "callback worker" else []


def kill_up(stack: Stack, rng: Random) -> list[float]:
    children = psutil.Process(stack.up.pid).children(recursive=True)
    stack.up.kill()
    moment = time.monotonic()
    stack.up.wait()
    until(lambda: not any(map(_lives, children)))
    stack.start()
    return [moment]


def freeze(part: str, stack: Stack, rng: Random) -> list[float]:
    victim = max(stack.parts(part), key=psutil.Process.create_time)
    victim.suspend()
    began = time.monotonic()
    time.sleep(rng.uniform(*_FREEZE_SECONDS))
    victim.resume()
    return [began, time.monotonic()] if part == "callback worker" else []


def fill_store(stack: Stack, rng: Random) -> list[float]:
    limit = stack.store.config_get("maxmemory")["maxmemory"]
    stack.store.config_set("maxmemory", 1)
    time.sleep(_SPELL_SECONDS)
    stack.store.config_set("maxmemory", limit)
    return []


def intercept(copies: int, stack: Stack, rng: Random) -> list[float]:
    """Vie with the workers for wake-ups, and pass on so many copies of each that is caught."""
    caught: list[tuple[bytes, bytes]] = []
    began = time.monotonic()
    while time.monotonic() - began < _SPELL_SECONDS * (1 if caught else 5):
        if message := stack.store.brpop(list(map(queue_key, QUEUES)), 0.1):
            caught.append(message)
            for _ in range(copies):
                stack.store.lpush(*message)
            time.sleep(0.05 * copies)  # or it would catch its own
    for message in caught if copies else ():
        stack.store.lpush(*message)  # once more, by now out of date
    return []


FAULTS: dict[str, Fault] = {
    **{f"kill the {part}": partial(kill, part) for part in PARTS},
    "kill `up`": kill_up,
    **{f"freeze the {part}": partial(freeze, part) for part in PARTS if part != "API"},
    "fill the store": fill_store,
    "lose wake-ups": partial(intercept, 0),
    "repeat wake-ups": partial(intercept, 2),
}


def _kill(victims: list[psutil.Process]) -> None:
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.kill()
    until(lambda: not any(map(_lives, victims)))


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
