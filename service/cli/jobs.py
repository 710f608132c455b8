"""The commands that talk to a running service. Their imports are lazy, as in `main`."""

import json
import os
import shlex
import sys
from typing import TYPE_CHECKING, Any, BinaryIO

import click

if TYPE_CHECKING:
    from service.cli.client import Client

_DEFAULT_URL = "http://127.0.0.1:8000"
EXIT_INTERRUPTED = 130


def _normalize_url(_context: click.Context, _option: click.Parameter, url: str) -> str:
    return (url if "://" in url else f"http://{url}").strip().rstrip("/").removesuffix("/v1")


url_option = click.option(
    "--url", envvar="PSO_URL", default=_DEFAULT_URL, callback=_normalize_url, help="The API's URL."
)
history_option = click.option(
    "--history",
    type=click.File("rb"),
    help="A CSV table of earlier results, whose columns are named like the variables and outputs.",
)


@click.command()
@click.argument("file", type=click.File("rb"))
@url_option
@history_option
def submit(file: BinaryIO, url: str, history: BinaryIO | None) -> None:
    """Submit a job or a study, and print it when it ends.

    FILE holds the request as JSON; - means standard input. The exit status is 0 only if the job
    succeeded. PSO_API_KEY is sent if it is set.
    """
    client = connect(url)
    _follow_and_report(
        client, client.submit(_with_history(file, history) if history else file.read())
    )


@click.command()
@click.argument("id")
@url_option
def wait(id: str, url: str) -> None:
    """Follow a job or a study to its end, as `submit` does."""
    client = connect(url)
    _follow_and_report(client, client.find(id))


@click.command()
@click.argument("id")
@url_option
def cancel(id: str, url: str) -> None:
    """Cancel a job or a study, and print it with its result so far."""
    from service.cli.client import path_of

    client = connect(url)
    _print(client.send(f"{path_of(client.find(id))}/cancel", {}))


def connect(url: str, connections: int = 1) -> "Client":
    from service.cli.client import Client

    return Client(url, os.environ.get("PSO_API_KEY"), connections)


def url_arguments(url: str) -> list[str]:
    return ["--url", url] if url != _DEFAULT_URL else []


def announce(url: str, job: dict[str, Any]) -> None:
    """Show a terminal the job's page, and the warnings that should not wait for its end."""
    from service.cli.client import path_of

    if sys.stderr.isatty():
        show_warnings([f"See it at {url}{path_of(job).removeprefix('/v1')}", *job["warnings"]])


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        click.echo(warning, err=True)


def _with_history(file: BinaryIO, history: BinaryIO) -> bytes:
    from service.cli.job_file import JobFile

    job_file = JobFile.read(file)
    job_file.add_history(history)
    return job_file.encode()


def _follow_and_report(client: "Client", job: dict[str, Any]) -> None:
    from service.cli.progress import follow

    try:
        announce(client.url, job)
        job = follow(client, job)
    except KeyboardInterrupt:
        arguments = shlex.join([job["id"], *url_arguments(client.url)])
        click.echo(
            f"\nThe {_noun(job)} keeps running.\n"
            f"To come back to it:  pso-service wait {arguments}\n"
            f"To cancel it:        pso-service cancel {arguments}",
            err=True,
        )
        sys.exit(EXIT_INTERRUPTED)
    report(job)


def report(job: dict[str, Any]) -> None:
    _print(job)
    if job["status"] != "succeeded":
        outcome = f"failed: {job['error']['message']}" if job["error"] else "was cancelled."
        raise click.ClickException(f"The {_noun(job)} {outcome}")


def _print(job: dict[str, Any]) -> None:
    click.echo(json.dumps(job, indent=2))


def _noun(job: dict[str, Any]) -> str:
    return "study" if "runs" in job["links"] else "job"
