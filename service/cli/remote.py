"""The commands that use a running service. Each imports what it needs when it runs."""

import json
import os
import shlex
import signal
import sys
from typing import TYPE_CHECKING, Any, BinaryIO

import click

if TYPE_CHECKING:
    from service.cli.client import Client

_DEFAULT_URL = "http://127.0.0.1:8000"
_INTERRUPTED = 130


def _full_url(_context: click.Context, _option: click.Parameter, url: str) -> str:
    return (url if "://" in url else f"http://{url}").strip().rstrip("/").removesuffix("/v1")


url_option = click.option(
    "--url",
    envvar="PSO_URL",
    default=_DEFAULT_URL,
    callback=_full_url,
    help="The API's address.",
)


@click.command()
@click.argument("file", type=click.File("rb"))
@url_option
def submit(file: BinaryIO, url: str) -> None:
    """Send a job or a study, and print it when it ends. FILE is JSON; - is standard input.

    Exits 0 only if it succeeded. PSO_API_KEY is sent if it is set.
    """
    from service.cli import following

    client = _client(url)
    _see_through(client, following.submit(client, file.read()), url)


@click.command()
@click.argument("id")
@url_option
def wait(id: str, url: str) -> None:
    """Follow a job or a study to its end, as `submit` does."""
    from service.cli import following

    client = _client(url)
    _see_through(client, following.find(client, id), url)


@click.command()
@click.argument("id")
@url_option
def cancel(id: str, url: str) -> None:
    """Cancel a job or a study, and print it with its result so far."""
    from service.cli import following

    client = _client(url)
    _print(client.send(f"{following.find(client, id)['links']['self']}/cancel", {}))


@click.command()
@click.argument("job_id")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND…")
@url_option
@click.option("--parallel", default=1, type=click.IntRange(1, 1024), help="Runs at once.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    help="Seconds after which a run is killed, and its point is invalid.",
)
def evaluate(
    job_id: str, command: tuple[str, ...], url: str, parallel: int, timeout: float | None
) -> None:
    """Serve an external job, by running COMMAND once for each point.

    COMMAND gets the point as JSON on standard input. Its last line of output is a number, or
    {"value": …, "constraints": […]}. Prints the job when it ends; exits 0 if it succeeded.
    PSO_API_KEY is sent if it is set.
    """
    from service.cli.evaluator import Command, Evaluator

    if not job_id.strip():
        raise click.BadParameter("It is empty. Was the job submitted?", param_hint="JOB_ID")
    client = _client(url, parallel + 1)
    evaluator = Evaluator(client, job_id.strip(), Command(command, parallel, timeout))
    for how in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(how) != signal.SIG_IGN:  # as under nohup
            signal.signal(how, lambda *_: evaluator.stop.set())
    job = evaluator.serve()
    if not job["finished_at"]:
        raise click.ClickException("Stopped. The job waits: run this command again to go on.")
    _report(job)


def _client(url: str, connections: int = 1) -> "Client":
    from service.cli.client import Client

    return Client(url, os.environ.get("PSO_API_KEY"), connections)


def _see_through(client: "Client", job: dict[str, Any], url: str) -> None:
    from service.cli import following

    try:
        if sys.stderr.isatty():
            click.echo(f"See it at {url}{job['links']['self'].removeprefix('/v1')}", err=True)
        job = following.follow(client, job)
    except KeyboardInterrupt:
        which = shlex.join([job["id"], *(["--url", url] if url != _DEFAULT_URL else [])])
        click.echo(
            f"\nThe {_noun(job)} goes on.\n"
            f"To come back to it:  pso-service wait {which}\n"
            f"To cancel it:        pso-service cancel {which}",
            err=True,
        )
        sys.exit(_INTERRUPTED)
    _report(job)


def _report(job: dict[str, Any]) -> None:
    _print(job)
    if job["status"] != "succeeded":
        fate = f"failed: {job['error']['message']}" if job["error"] else "was cancelled."
        raise click.ClickException(f"The {_noun(job)} {fate}")


def _print(job: dict[str, Any]) -> None:
    click.echo(json.dumps(job, indent=2))


def _noun(job: dict[str, Any]) -> str:
    return "study" if "runs" in job["links"] else "job"
