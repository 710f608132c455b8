"""The commands that talk to a running service. Their imports are lazy, as in `main`."""

import json
import os
import shlex
import signal
import sys
from typing import TYPE_CHECKING, Any, BinaryIO

import click

if TYPE_CHECKING:
    from service.cli.client import Client

MAX_PARALLEL = 1024

_DEFAULT_URL = "http://127.0.0.1:8000"
_EXIT_INTERRUPTED = 130
# Only Unix has SIGHUP, and only Windows has SIGBREAK.
_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def _normalize_url(_context: click.Context, _option: click.Parameter, url: str) -> str:
    return (url if "://" in url else f"http://{url}").strip().rstrip("/").removesuffix("/v1")


url_option = click.option(
    "--url", envvar="PSO_URL", default=_DEFAULT_URL, callback=_normalize_url, help="The API's URL."
)


@click.command()
@click.argument("file", type=click.File("rb"))
@url_option
def submit(file: BinaryIO, url: str) -> None:
    """Submit a job or a study, and print it when it ends.

    FILE holds the request as JSON; - means standard input. The exit status is 0 only if the job
    succeeded. PSO_API_KEY is sent if it is set.
    """
    client = _client(url)
    _follow_and_report(client, client.submit(file.read()))


@click.command()
@click.argument("id")
@url_option
def wait(id: str, url: str) -> None:
    """Follow a job or a study to its end, as `submit` does."""
    client = _client(url)
    _follow_and_report(client, client.find(id))


@click.command()
@click.argument("id")
@url_option
def cancel(id: str, url: str) -> None:
    """Cancel a job or a study, and print it with its result so far."""
    from service.cli.client import path_of

    client = _client(url)
    _print(client.send(f"{path_of(client.find(id))}/cancel", {}))


@click.command()
@click.argument("job_id")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND…")
@url_option
@click.option(
    "--parallel",
    type=click.IntRange(1, MAX_PARALLEL),
    help="Runs at once. The default is the job's `parallel`, or else 1.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    help="Kill a run after this many seconds, and count its point as invalid.",
)
def evaluate(
    job_id: str, command: tuple[str, ...], url: str, parallel: int | None, timeout: float | None
) -> None:
    """Serve an external job, by running COMMAND once for each point.

    COMMAND gets the point as JSON on standard input. Its last line of output must be a number, or
    {"value": …, "constraints": […]}. The job is printed when it ends, and the exit status is 0
    only if it succeeded. PSO_API_KEY is sent if it is set.
    """
    from service.cli.evaluate import Command, Evaluator

    if not job_id.strip():
        raise click.BadParameter("It is empty. Was the job submitted?", param_hint="JOB_ID")
    client = _client(url, (parallel or MAX_PARALLEL) + 1)
    evaluator = Evaluator(client, job_id.strip(), Command(command, parallel, timeout))
    for signum in _STOP_SIGNALS:
        if signal.getsignal(signum) != signal.SIG_IGN:  # keep ignoring a signal, as nohup asks
            signal.signal(signum, lambda *_: evaluator.stop.set())
    job = evaluator.serve()
    if not job["finished_at"]:
        raise click.ClickException("Stopped. The job is waiting. Run this again to continue.")
    _report(job)


def _client(url: str, connections: int = 1) -> "Client":
    from service.cli.client import Client

    return Client(url, os.environ.get("PSO_API_KEY"), connections)


def _follow_and_report(client: "Client", job: dict[str, Any]) -> None:
    from service.cli.client import path_of

    url = client.url
    try:
        if sys.stderr.isatty():
            click.echo(f"See it at {url}{path_of(job).removeprefix('/v1')}", err=True)
        job = client.follow(job)
    except KeyboardInterrupt:
        arguments = shlex.join([job["id"], *(["--url", url] if url != _DEFAULT_URL else [])])
        click.echo(
            f"\nThe {_noun(job)} keeps running.\n"
            f"To come back to it:  pso-service wait {arguments}\n"
            f"To cancel it:        pso-service cancel {arguments}",
            err=True,
        )
        sys.exit(_EXIT_INTERRUPTED)
    _report(job)


def _report(job: dict[str, Any]) -> None:
    _print(job)
    if job["status"] != "succeeded":
        outcome = f"failed: {job['error']['message']}" if job["error"] else "was cancelled."
        raise click.ClickException(f"The {_noun(job)} {outcome}")


def _print(job: dict[str, Any]) -> None:
    click.echo(json.dumps(job, indent=2))


def _noun(job: dict[str, Any]) -> str:
    return "study" if "runs" in job["links"] else "job"
