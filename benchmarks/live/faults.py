"""The faults to inject into a running service. Each function returns when its fault is over."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from random import Random

import numpy as np
import psutil

from benchmarks.live.audit import Interruption
from benchmarks.live.replicated_store import ReplicatedStore
from benchmarks.live.simulator import Simulator, Spell
from benchmarks.live.stack import PARTS, Stack, until
from pso.types import Document
from service.cli.up.append_only_file import command_files
from worker.jobs.model import QUEUES
from worker.store.connection import job_key, queue_key

LEASE_SECONDS = 2
# A freeze always outlasts a lease, and often the time after which `up` replaces a worker.
_FREEZE_SECONDS = 3.5, 7
_FAULT_SECONDS = 2
_SPELL_SECONDS = 2, 5
_UNSYNCED_WRITE = b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$7\r\npso:due\r\n*1\r\n$4\r\nEXEC"


@dataclass
class FaultContext:
    stack: Stack
    simulator: Simulator
    rng: Random
    replicas: ReplicatedStore | None = None  # None if `up` runs its own store
    interruptions: list[Interruption] = field(default_factory=list)
    intercepted: Counter[str] = field(default_factory=Counter)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Record what the store holds as the callback worker is about to be killed or frozen."""
        jobs = {call.job_id for call in list(self.simulator.calls)}
        stored = until(lambda: [{job: self._stored_ids(job) for job in jobs}])[0]
        self.interruptions.append(interruption := Interruption(time.monotonic(), stored))
        yield
        interruption.ended = time.monotonic()

    def _stored_ids(self, job_id: str) -> set[int]:
        bitmap = self.stack.store.get(job_key(job_id, "answered")) or b""
        return set(np.flatnonzero(np.unpackbits(np.frombuffer(bitmap, np.uint8))).tolist())


def kill(part: str, context: FaultContext) -> None:
    victims = context.stack.parts(part)
    with context.interrupting() if part == "callback worker" else nullcontext():
        # A frozen worker may linger after it is replaced, so kill every callback worker.
        _kill([context.rng.choice(victims)] if part == "compute worker" else victims)
    context.stack.send("GET", "/readyz")


def kill_up(context: FaultContext) -> None:
    _kill_all(context)
    context.stack.start()


def cut_power(context: FaultContext) -> None:
    """Leave the start of a write that was never synced, and the zeros that stand for its rest."""
    _kill_all(context)
    torn = _UNSYNCED_WRITE[: context.rng.randrange(len(_UNSYNCED_WRITE))]
    with command_files(context.stack.folder)[-1].open("ab") as file:
        file.write(torn + bytes(context.rng.randint(1, 8192)))
    context.stack.start()


def freeze(part: str, context: FaultContext) -> None:
    victim = max(context.stack.parts(part), key=psutil.Process.create_time)
    with context.interrupting() if part == "callback worker" else nullcontext():
        victim.suspend()
        time.sleep(context.rng.uniform(*_FREEZE_SECONDS))
        victim.resume()


def fail_over(context: FaultContext) -> None:
    """For a moment the store's address still leads to the old primary."""
    assert context.replicas
    context.replicas.fail_over()
    time.sleep(context.rng.uniform(0, _FAULT_SECONDS))
    context.replicas.point_to_primary()
    context.stack.store.connection_pool.disconnect()
    context.stack.send("GET", "/readyz")


def drop_connections(context: FaultContext) -> None:
    """Close every connection to the store and to the evaluator, several times."""
    for _ in range(4):
        context.simulator.drop_connections()
        for kind in ("normal", "pubsub"):
            context.stack.store.client_kill_filter(_type=kind)
        time.sleep(_FAULT_SECONDS / 4)


def refuse_calls(status: int, context: FaultContext) -> None:
    """The spell begins once every job has a value, with which its evaluator can be checked."""

    def lacks_value(job: Document) -> bool:
        return "callback" in job["request"]["problem"] and not job["progress"]["evaluations"]

    until(lambda: not any(map(lacks_value, context.stack.send("GET", "/v1/jobs")["rows"])))
    context.simulator.spell = Spell(status)
    time.sleep(context.rng.uniform(*_SPELL_SECONDS))
    context.simulator.spell = None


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


Faults = dict[str, Callable[[FaultContext], None]]

_OF_ANY_STORE: Faults = {
    **{f"kill the {part}": partial(kill, part) for part in PARTS if part != "store"},
    **{f"freeze the {part}": partial(freeze, part) for part in PARTS if "worker" in part},
    "kill `up`": kill_up,
    "fill the store": fill_store,
    "lose tasks": partial(intercept, 0),
    "duplicate tasks": partial(intercept, 2),
    "drop connections": drop_connections,
    **{f"answer {status}": partial(refuse_calls, status) for status in (500, 503)},
}
# These are keyed by the kind of store: that of `up`, or a primary with a replica.
FAULTS: dict[str, Faults] = {
    "own": {
        **_OF_ANY_STORE,
        "kill the store": partial(kill, "store"),
        "freeze the store": partial(freeze, "store"),
        "cut the power": cut_power,
    },
    "replicated": {**_OF_ANY_STORE, "fail over": fail_over},
}


def _kill_all(context: FaultContext) -> None:
    up = context.stack.up
    children = psutil.Process(up.pid).children(recursive=True)
    with context.interrupting():
        up.kill()
        up.wait()
        until(lambda: not any(map(_is_alive, children)))


def _kill(victims: list[psutil.Process]) -> None:
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            victim.kill()
    until(lambda: not any(map(_is_alive, victims)))


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
