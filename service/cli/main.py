"""The commands. Each imports what it needs when it runs, so that `--help` is instant."""

import os
import resource
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from service.cli import remote

if TYPE_CHECKING:
    from worker.jobs.settings import Settings

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OPEN_FILES = 10_240  # a socket or two for each waiting client and each call in flight

_host = click.option("--host", default="127.0.0.1", help="The address to listen on.")
_port = click.option(
    "--port", default=8000, type=click.IntRange(0, 65_535), help="The port; 0 picks a free one."
)


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "pso-service"


@click.group(context_settings={"show_default": True, "help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pso-service")
@click.pass_context
def main(context: click.Context) -> None:
    """Optimize a black box over HTTP. Settings come from PSO_… environment variables."""
    if context.invoked_subcommand == "evaluate":
        return  # the user's command would inherit what is set below
    # There is a worker per core already. This only works before numpy is first imported.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


@main.command()
@_host
@_port
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path),
    default=_default_data_dir,
    show_default="~/.local/share/pso-service",
    help="Where jobs are kept, unless PSO_REDIS_URL is set.",
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    show_default="one per core, up to 8",
    help="Workers for benchmarks. One more serves all other jobs.",
)
def up(host: str, port: int, data_dir: Path, workers: int | None) -> None:
    """Run the store, the API and the workers, until Ctrl-C."""
    from service.cli import listener, machine, stack

    settings = _settings()
    with listener.listen(host, port, settings) as sock:
        stack.run(settings, sock, data_dir, workers or min(machine.cores(), 8))


@main.command()
@_host
@_port
@click.option("--fd", type=int, hidden=True, help="A socket that `up` has opened.")
def api(host: str, port: int, fd: int | None) -> None:
    """Run the API alone, against PSO_REDIS_URL."""
    from service.cli import listener, probe, server

    settings = _settings(needs_store=True)
    if fd is None:
        sock = listener.listen(host, port, settings)
        click.echo(f"pso-service api is at {listener.url(sock)}")
        fd = sock.detach()
    probe.warn_of_weak_store(settings.require_redis_url())
    server.Server(settings, fd).run()


@main.command()
@click.option(
    "--queue",
    type=click.Choice(["compute", "callback"], case_sensitive=False),
    show_default="both",
    help="Take only benchmark jobs, or only callback and external ones.",
)
@click.option("--pulse", type=int, hidden=True, help="A pipe on which `up` listens for life.")
def worker(queue: str | None, pulse: int | None) -> None:
    """Run one worker alone, against PSO_REDIS_URL."""
    from service.cli.pulse import keep_beating

    if pulse is not None:
        keep_beating(pulse)

    from worker.jobs.record import QUEUES
    from worker.main import serve

    sys.exit(serve(_settings(needs_store=True), [queue] if queue else QUEUES))


for command in (remote.submit, remote.wait, remote.cancel, remote.evaluate):
    main.add_command(command)


@main.command()
@remote.url_option
def health(url: str) -> None:
    """Exit 0 if the API answers, or a worker on this host is alive."""
    from service.cli import probe

    if probe.get(f"{url}/healthz"):
        return
    redis_url = _settings().redis_url
    if not (redis_url and probe.StoreProbe(redis_url).has_worker()):
        raise click.ClickException(
            f"No API answers at {url}, and PSO_REDIS_URL shows no worker here."
        )


def _settings(*, needs_store: bool = False) -> "Settings":
    from service.cli import logs
    from worker.jobs.settings import SettingError, Settings

    try:
        settings = Settings.read(os.environ)
        if needs_store:
            settings.require_redis_url()
    except SettingError as error:
        raise click.ClickException(str(error)) from None
    logs.configure(settings.log_format)
    return settings
