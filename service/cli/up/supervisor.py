"""Starts the store, the API and the workers in order, and keeps them running until a signal."""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from click import ClickException, echo

from service.cli import listener
from service.cli.health import LiveWorkers, api_is_healthy, check_store
from service.cli.up import disk_guard
from service.cli.up.append_only_file import describe_damage
from service.cli.up.process import Heartbeat, SupervisedProcess
from service.cli.up.redis_server import LocalStore, open_store
from worker.http.address_policy import LOCAL_USE
from worker.periodic import repeat
from worker.settings import Settings

_POLL_SECONDS = 0.1
_MIN_HEARTBEAT_TIMEOUT = 5.0  # seconds; it applies if leases are shorter than this
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# -P keeps a folder called `service` or `worker` in the user's directory from shadowing ours.
_CLI = [sys.executable, "-P", "-m", "service.cli"]
_EXAMPLE = '{"problem": {"benchmark": "rastrigin", "dimensions": 30}, "variant": "dpso"}'


def run(settings: Settings, sock: socket.socket, data_dir: Path, workers: int) -> None:
    with suppress(_Stopped), ExitStack() as cleanup:
        supervisor = _Supervisor(cleanup)
        if redis_url := settings.redis_url:
            check_store(redis_url, must_answer=True)
        else:
            redis_url = _start_store(cleanup.enter_context(open_store(data_dir)), supervisor)

        api, *worker_processes = _start_api_and_workers(settings, redis_url, sock, workers)
        supervisor.adopt(api, *worker_processes)
        url, live = listener.url(sock), LiveWorkers(redis_url)
        supervisor.await_start(api, lambda: api_is_healthy(url), lambda: "See above.")
        supervisor.wait(lambda: all(live.include(each.pid) for each in worker_processes))
        _announce(settings, url, None if settings.redis_url else data_dir)
        supervisor.wait(lambda: False)


class _Stopped(Exception):  # noqa: N818
    """A signal asked `up` to stop."""


class _Supervisor:
    """Restarts processes and acts on signals only inside `wait`, so no launch is cut short."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._processes: list[SupervisedProcess] = []
        self._signalled = False
        for signum in _STOP_SIGNALS:
            under_nohup = signum == signal.SIGHUP and signal.getsignal(signum) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(signum, lambda *_: setattr(self, "_signalled", True))

    def adopt(self, *processes: SupervisedProcess) -> None:
        """Supervise these processes. They are stopped together, before those adopted earlier."""
        self._processes += processes
        self._cleanup.callback(_stop, processes)

    def wait(self, until: Callable[[], bool], starting: SupervisedProcess | None = None) -> None:
        while not until():
            for process in self._processes:
                if process is not starting:
                    process.keep_alive()
            time.sleep(_POLL_SECONDS)
            if self._signalled:
                with suppress(OSError):  # after SIGHUP there is no terminal to write to
                    echo("\nStopping. Unfinished jobs continue at the next start.")
                raise _Stopped

    def await_start(
        self, process: SupervisedProcess, ready: Callable[[], bool], hint: Callable[[], str]
    ) -> None:
        """Wait with no time limit, because a large store may take minutes to load."""
        self.wait(lambda: process.has_exited or ready(), starting=process)
        if process.has_exited:
            raise ClickException(f"The {process.name} could not start. {hint()}")


def _start_store(store: LocalStore, supervisor: _Supervisor) -> str:
    guard = disk_guard.DiskGuard(store.data_dir, store.url)
    guard.adjust_reserve()
    server = SupervisedProcess("store", store.command, pass_fds=[store.lock_fd])
    supervisor.adopt(server)
    live = LiveWorkers(store.url)
    supervisor.await_start(
        server,
        lambda: live.names() is not None,
        lambda: describe_damage(store.data_dir, store.command[0]) or f"See {store.log}.",
    )
    repeat(guard.check, disk_guard.CHECK_SECONDS)
    return store.url


def _start_api_and_workers(
    settings: Settings, redis_url: str, sock: socket.socket, workers: int
) -> Iterator[SupervisedProcess]:
    environment = os.environ | {"PSO_REDIS_URL": redis_url}
    # API keys mean that other people use the service, perhaps through a proxy on this machine.
    is_private = listener.is_loopback(sock) and not settings.api_keys
    if is_private and not environment.get("PSO_CALLBACK_ALLOW", "").strip():
        environment["PSO_CALLBACK_ALLOW"] = LOCAL_USE
    fd = sock.fileno()
    yield SupervisedProcess("API", [*_CLI, "api", "--fd", str(fd)], environment, [fd])
    for queue in ["callback", *["compute"] * workers]:
        heartbeat = Heartbeat(max(settings.lease_seconds, _MIN_HEARTBEAT_TIMEOUT))
        fd = heartbeat.write_fd
        command = [*_CLI, "worker", "--queue", queue, "--pulse", str(fd)]
        yield SupervisedProcess(f"{queue} worker", command, environment, [fd], heartbeat)


def _announce(settings: Settings, url: str, data_dir: Path | None) -> None:
    key = ' -H "Authorization: Bearer $PSO_API_KEY"' if settings.api_keys else ""
    kept = f"Jobs are kept in {data_dir}. " if data_dir else ""
    echo(
        f"pso-service is ready at {url}\n\n"
        f"  curl '{url}/v1/jobs?wait=30'{key} -d '{_EXAMPLE}'\n\n"
        f"The dashboard is at {url}/ and the API's explorer at {url}/docs\n{kept}Stop with Ctrl-C."
    )


def _stop(processes: Sequence[SupervisedProcess]) -> None:
    for process in processes:
        process.ask_to_stop()
    for process in processes:
        process.await_stop()
