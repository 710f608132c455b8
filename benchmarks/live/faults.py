"""The ways to hurt a running service. Each returns once its cause is gone."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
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


@dataclass
class Scene:
    stack: Stack
    rng: Random
    # When the process that makes calls was cut off. Only a call in flight then may be repeated.
    cuts: list[float] = field(default_factory=list)
    caught: Counter[str] = field(default_factory=Counter)

    def note_cut(self, part: str = "callback worker") -> None:
        if part == "callback worker":
            self.cuts.append(time.monotonic())


def kill(part: str, scene: Scene) -> None:
    victims = scene.stack.parts(part)
    # A worker that was frozen and replaced may linger, so for callbacks take them all.
    _kill([scene.rng.choice(victims)] if part == "compute worker" else victims)
    scene.note_cut(part)
    scene.stack.send("GET", "/readyz")


def kill_up(scene: Scene) -> None:
    up = scene.stack.up
    children = psutil.Process(up.pid).children(recursive=True)
    up.kill()
    scene.note_cut()
    up.wait()
    until(lambda: not any(map(_lives, children)))
    scene.stack.start()


def freeze(part: str, scene: Scene) -> None:
    victim = max(scene.stack.parts(part), key=psutil.Process.create_time)
    victim.suspend()
    scene.note_cut(part)
    time.sleep(scene.rng.uniform(*_FREEZE_SECONDS))
    victim.resume()
    scene.note_cut(part)  # it may have been about to make a call


def fill_store(scene: Scene) -> None:
    store = scene.stack.store
    limit = store.config_get("maxmemory")["maxmemory"]
    store.config_set("maxmemory", 1)
    time.sleep(_SPELL_SECONDS)
    store.config_set("maxmemory", limit)


def intercept(copies: int, scene: Scene) -> None:
    """Vie with the workers for wake-ups, and pass on so many copies of each that is caught."""
    store, began = scene.stack.store, time.monotonic()
    caught: list[tuple[bytes, bytes]] = []
    while time.monotonic() - began < _SPELL_SECONDS * (1 if caught else 5):
        if message := store.brpop(list(map(queue_key, QUEUES)), _SPELL_SECONDS):
            caught.append(message)
            for _ in range(copies):
                store.lpush(*message)
            time.sleep(0.05 * copies)  # or it would catch its own
    for message in caught if copies else ():
        store.lpush(*message)  # once more, by now out of date
    scene.caught["wake-ups repeated" if copies else "wake-ups lost"] += len(caught)


FAULTS: dict[str, Callable[[Scene], None]] = {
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
