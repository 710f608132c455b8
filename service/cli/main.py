"""The `pso-service` entry point, and the commands that run or check the service.

Each command imports what it needs when it runs. That keeps `--help` instant, lets the BLAS threads
be limited before numpy is loaded, and spares the client commands Unix's own modules.
"""

import logging
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from service.cli import jobs
from service.cli.evaluate.commands import evaluate, run
from service.cli.sheet.commands import ask, tell
from worker.startup import loading

if TYPE_CHECKING:
    from worker.settings import Settings

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OPEN_FILES = 10_240  # a socket or two for each waiting client and each call in flight

_host = click.option("--host", default="127.0.0.1", help="The address to listen on.")
_port = click.option(
    "--port", default=8000, type=click.IntRange(0, 65_535), help="The port; 0 picks a free one."
)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "pso-service"


_data_dir = click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=_default_data_dir,
    show_default="~/.local/share/pso-service",
    help="Where jobs are kept, unless PSO_REDIS_URL is set.",
)


@click.group(
    commands=[jobs.submit, jobs.wait, jobs.cancel, run, evaluate, ask, tell, jobs.export],
    context_settings={"show_default": True, "help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="pso-service")
def main() -> None:
    """Optimize a black box over HTTP. Settings come from PSO_… environment variables."""


def _prepare_to_serve() -> None:
    """Set the limits of a server's process. Those of `evaluate` would reach the user's command."""
    if os.name != "posix":
        raise click.ClickException("The service needs Linux or macOS. Its clients run anywhere.")
    import resource

    # There is already one worker per core. BLAS reads these variables when numpy is imported.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


@main.command("up")
@_host
@_port
@_data_dir
@click.option(
    "--workers",
    type=click.IntRange(1),
    show_default="one per core, up to 8",
    help="The number of workers for benchmark jobs. One more worker serves all other jobs.",
)
def run_all(host: str, port: int, data_dir: Path, workers: int | None) -> None:
    """Run the store, the API and the workers, until Ctrl-C."""
    _prepare_to_serve()
    with loading():
        from service.cli import listener
        from service.cli.up import supervisor

    settings = _configure()
    _warn_of_mistakes()
    with listener.listen(host, port, settings) as sock:
        supervisor.run(settings, sock, data_dir, workers or min(cores(), 8))


@main.command("backup", cls=jobs.ClientCommand)
@click.argument("dir", type=click.Path(path_type=Path, file_okay=False))
@_data_dir
def back_up_store(dir: Path, data_dir: Path) -> None:
    """Copy the store of `up`, running or not, to a new or empty folder.

    `up --data-dir` opens the copy. It holds the secrets of callbacks and webhooks.
    """
    if os.environ.get("PSO_REDIS_URL", "").strip():
        raise click.ClickException(
            "PSO_REDIS_URL is set, so the jobs are in that store. Back it up with its own tools. "
            "To copy a data directory all the same, unset PSO_REDIS_URL."
        )
    with loading():
        from service.cli.up.backup import back_up

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a partial copy is removed
    back_up(data_dir.expanduser().resolve(), dir.expanduser().resolve())
    click.echo(f"The store in {data_dir} is copied to {dir}.", err=True)


@main.command("api")
@_host
@_port
@click.option(
    "--published-on-loopback",
    is_flag=True,
    help="In a container: its port is published on loopback only, so --host needs no API keys.",
)
@click.option("--fd", type=int, hidden=True, help="A socket that `up` has opened.")
def run_api(host: str, port: int, published_on_loopback: bool, fd: int | None) -> None:
    """Run the API alone, against PSO_REDIS_URL."""
    _prepare_to_serve()
    with loading():
        from service.cli import health, listener, server

    settings = _configure(needs_store=True)
    health.check_store(settings.require_redis_url(), warn=True)
    if fd is None:
        _warn_of_mistakes()
        sock = listener.listen(host, port, settings, is_confined=published_on_loopback)
        click.echo(f"pso-service api is at {listener.url(sock)}")
        fd = sock.detach()
    server.Server(settings, fd, cores()).run()


@main.command("worker")
@click.option(
    "--queue",
    type=click.Choice(["compute", "callback"], case_sensitive=False),
    show_default="both",
    help="Take only benchmark jobs, or only callback and external ones.",
)
@click.option("--pulse", "heartbeat_fd", type=int, hidden=True, help="A pipe that `up` watches.")
def run_worker(queue: str | None, heartbeat_fd: int | None) -> None:
    """Run one worker alone, against PSO_REDIS_URL."""
    _prepare_to_serve()
    from service.cli.up.process import send_heartbeats

    if heartbeat_fd is not None:  # start before the slow imports below
        send_heartbeats(heartbeat_fd)

    with loading():
        from service.cli import health
        from worker.jobs.model import QUEUES
        from worker.main import serve

    settings = _configure(needs_store=True)
    health.check_store(settings.require_redis_url())
    if heartbeat_fd is None:
        _warn_of_mistakes()
    sys.exit(serve(settings, [queue] if queue else QUEUES))


@main.command("health")
@jobs.url_option
def check_health(url: str) -> None:
    """Exit 0 if the API answers, or a worker on this host is alive."""
    with loading():
        from service.cli import health

    if health.api_is_healthy(url):
        return
    redis_url = _configure().redis_url
    if not (redis_url and health.LiveWorkers(redis_url).include()):
        message = f"No API answers at {url}, and PSO_REDIS_URL shows no worker here."
        raise click.ClickException(message)


def _configure(*, needs_store: bool = False) -> "Settings":
    """Read the settings from the environment, and set up logging."""
    from service.cli import logs
    from worker.settings import SettingError, Settings

    try:
        settings = Settings.read(os.environ)
        if needs_store:
            settings.require_redis_url()
    except SettingError as error:
        raise click.ClickException(str(error)) from None
    logs.configure(settings.log_format)
    return settings


def _warn_of_mistakes() -> None:
    """The processes that `up` starts leave this to `up`."""
    from worker.settings import likely_mistakes

    for warning in likely_mistakes(os.environ):
        logging.getLogger(__name__).warning(warning)
