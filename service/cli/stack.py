"""`up`: the store, the API and the workers, as children of one process."""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from click import ClickException, echo

from service.cli import listener, probe
from service.cli.child import Child
from service.cli.local_store import open_store
from worker.jobs.addresses import LOCAL_USE
from worker.jobs.settings import Settings

_POLL_SECONDS = 0.1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# -P keeps a folder called `service` or `worker` in the user's directory from shadowing ours.
_SELF = [sys.executable, "-P", "-m", "service.cli"]
_EXAMPLE = '{"problem": {"benchmark": "rastrigin", "dimensions": 30}, "variant": "dpso"}'


class _Stopped(Exception):  # noqa: N818
    """A signal asked for the stack to stop."""


class _Signals:
    """Notes a signal for the next pause, so that none can interrupt a start or a stop halfway."""

    def __init__(self) -> None:
        self._received = False
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, lambda *_: setattr(self, "_received", True))

    def pause(self) -> None:
        time.sleep(_POLL_SECONDS)
        if self._received:
            raise _Stopped


def run(settings: Settings, sock: socket.socket, data_dir: Path, workers: int) -> None:
    signals, stores = _Signals(), []
    with suppress(_Stopped), ExitStack() as stack:  # unwinds in reverse, so the store stops last
        if not settings.redis_url:
            store = stack.enter_context(open_store(data_dir))
            settings = replace(settings, redis_url=store.url)
            stores = [Child("store", store.command, inherits=[store.lock])]
            stack.callback(_stop, stores)
            hint = f"See {store.log}."
            _await(lambda: not probe.store_trouble(settings), stores, signals, hint)
        elif trouble := probe.store_trouble(settings):
            raise ClickException(f"Cannot use the store at PSO_REDIS_URL: {trouble}")

        children = _start(settings, sock, workers)
        stack.callback(_stop, children)
        url = listener.url(sock)
        _await(lambda: _ready(settings, url, children[1:]), children, signals, "See above.")
        _announce(settings, url, data_dir if stores else None)
        while True:
            signals.pause()
            for child in stores + children:
                child.revive()


def _start(settings: Settings, sock: socket.socket, workers: int) -> list[Child]:
    """The API, then the workers."""
    environment = os.environ | {"PSO_REDIS_URL": settings.require_redis_url()}
    if listener.is_loopback(sock) and not environment.get("PSO_CALLBACK_ALLOW", "").strip():
        environment["PSO_CALLBACK_ALLOW"] = LOCAL_USE
    fd = sock.fileno()
    return [
        Child("API", [*_SELF, "api", "--fd", str(fd)], environment, inherits=[fd]),
        *(
            Child(f"{queue} worker", [*_SELF, "worker", "--queue", queue], environment)
            for queue in ["callback", *["compute"] * workers]
        ),
    ]


def _ready(settings: Settings, url: str, workers: list[Child]) -> bool:
    alive = " ".join(probe.workers(settings))
    return all(f"-{w.pid}@" in alive for w in workers) and probe.get(f"{url}/readyz") is not None


def _await(ready: Callable[[], bool], children: list[Child], signals: _Signals, hint: str) -> None:
    """With no time limit, since a large store may take minutes to load."""
    while not ready():
        for child in children:
            if not child.alive:
                raise ClickException(f"The {child.name} could not start. {hint}")
        signals.pause()


def _announce(settings: Settings, url: str, data_dir: Path | None) -> None:
    key = ' -H "Authorization: Bearer $PSO_API_KEY"' if settings.api_keys else ""
    kept = f"Jobs are kept in {data_dir}. " if data_dir else ""
    echo(
        f"pso-service is ready at {url}\n\n"
        f"  curl '{url}/v1/jobs?wait=30'{key} -d '{_EXAMPLE}'\n\n"
        f"Explore the API at {url}/docs\n{kept}Stop with Ctrl-C."
    )


def _stop(children: list[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.await_stop()
