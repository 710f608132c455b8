"""`up`: the store, the API and the workers, as children of one process."""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from click import ClickException, echo

from service.cli import listener, probe
from service.cli.child import Child
from service.cli.local_store import LocalStore, open_store
from service.cli.pulse import Pulse
from worker.jobs.addresses import LOCAL_USE
from worker.jobs.settings import Settings

_POLL_SECONDS = 0.1
_LEAST_PATIENCE_SECONDS = 5.0  # with a silent worker, however short its leases
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# -P keeps a folder called `service` or `worker` in the user's directory from shadowing ours.
_SELF = [sys.executable, "-P", "-m", "service.cli"]
_EXAMPLE = '{"problem": {"benchmark": "rastrigin", "dimensions": 30}, "variant": "dpso"}'


class _Stopped(Exception):  # noqa: N818
    """A signal asked for the stack to stop."""


class _Supervisor:
    """Keeps children alive while it waits. A signal takes effect only then, never in mid-start."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._children: list[Child] = []
        self._signalled = False
        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, lambda *_: setattr(self, "_signalled", True))

    def adopt(self, *children: Child) -> None:
        """They will be stopped together, and before any that were adopted earlier."""
        self._children += children
        self._cleanup.callback(_stop, children)

    def wait(self, until: Callable[[], object]) -> None:
        while not until():
            for child in self._children:
                child.revive()
            time.sleep(_POLL_SECONDS)
            if self._signalled:
                with suppress(OSError):  # after SIGHUP there is no terminal to write to
                    echo("\nStopping. Unfinished jobs go on at the next start.")
                raise _Stopped

    def await_start(self, child: Child, ready: Callable[[], object], hint: str) -> None:
        """With no time limit, since a large store may take minutes to load."""
        self.wait(lambda: child.has_exited or ready())
        if child.has_exited:
            raise ClickException(f"The {child.name} could not start. {hint}")


def run(settings: Settings, sock: socket.socket, data_dir: Path, workers: int) -> None:
    with suppress(_Stopped), ExitStack() as cleanup:
        supervisor = _Supervisor(cleanup)
        redis_url = settings.redis_url or _start_store(
            cleanup.enter_context(open_store(data_dir)), supervisor
        )
        store = probe.StoreProbe(redis_url)
        if store.workers() is None:
            raise ClickException(f"Cannot use the store at PSO_REDIS_URL: {store.trouble}")

        api, crew = _start_services(settings, redis_url, sock, workers)
        supervisor.adopt(api, *crew)
        url = listener.url(sock)
        supervisor.await_start(api, lambda: probe.get(f"{url}/healthz"), "See above.")
        supervisor.wait(lambda: all(store.has_worker(worker.pid) for worker in crew))
        _announce(settings, url, None if settings.redis_url else data_dir)
        supervisor.wait(lambda: False)


def _start_store(store: LocalStore, supervisor: _Supervisor) -> str:
    server, check = (
        Child("store", store.command, inherits=[store.lock]),
        probe.StoreProbe(store.url),
    )
    supervisor.adopt(server)
    supervisor.await_start(server, lambda: check.workers() is not None, f"See {store.log}.")
    return store.url


def _start_services(
    settings: Settings, redis_url: str, sock: socket.socket, workers: int
) -> tuple[Child, list[Child]]:
    environment = os.environ | {"PSO_REDIS_URL": redis_url}
    if listener.is_loopback(sock) and not environment.get("PSO_CALLBACK_ALLOW", "").strip():
        environment["PSO_CALLBACK_ALLOW"] = LOCAL_USE
    fd = sock.fileno()
    api = Child("API", [*_SELF, "api", "--fd", str(fd)], environment, inherits=[fd])
    patience = max(settings.lease_seconds, _LEAST_PATIENCE_SECONDS)
    queues = ["callback", *["compute"] * workers]
    return api, [_start_worker(queue, environment, Pulse(patience)) for queue in queues]


def _start_worker(queue: str, environment: Mapping[str, str], pulse: Pulse) -> Child:
    command = [*_SELF, "worker", "--queue", queue, "--pulse", str(pulse.pipe)]
    return Child(f"{queue} worker", command, environment, [pulse.pipe], pulse)


def _announce(settings: Settings, url: str, data_dir: Path | None) -> None:
    key = ' -H "Authorization: Bearer $PSO_API_KEY"' if settings.api_keys else ""
    kept = f"Jobs are kept in {data_dir}. " if data_dir else ""
    echo(
        f"pso-service is ready at {url}\n\n"
        f"  curl '{url}/v1/jobs?wait=30'{key} -d '{_EXAMPLE}'\n\n"
        f"The dashboard is at {url}/ and the API's explorer at {url}/docs\n{kept}Stop with Ctrl-C."
    )


def _stop(children: Sequence[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.await_stop()
