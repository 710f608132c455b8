"""The commands that talk to a running service. Their imports are lazy, as in `main`."""

import json
import os
import shlex
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

import click

from worker.startup import loading

if TYPE_CHECKING:
    from pso.client import Client, Job

_DEFAULT_URL = "http://127.0.0.1:8000"
EXIT_INTERRUPTED = 130
_STUDY_FIELDS = "problems", "variants"


class ClientCommand(click.Command):
    """It refuses an option that is given twice, where click would silently drop the first."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, click.Option) and not option.multiple:
                names = " or ".join(option.opts + option.secondary_opts)
                raise click.UsageError(f"{names} is given more than once. Keep one of them.", ctx)
        return super().parse_args(ctx, args)


def _normalize_url(_context: click.Context, _option: click.Parameter, url: str) -> str:
    with loading():
        from pso.client.connection import normalize_url

    return normalize_url(url)


url_option = click.option(
    "--url", envvar="PSO_URL", default=_DEFAULT_URL, callback=_normalize_url, help="The API's URL."
)
history_option = click.option(
    "--history",
    type=click.File("rb"),
    help="A CSV table of earlier results, whose columns are named like the variables and outputs.",
)
observed_option = click.option(
    "--observed",
    type=click.File("rb"),
    help="A CSV table of measurements, whose columns are named like the series of the job's `fit`.",
)


@click.command(cls=ClientCommand)
@click.argument("file", type=click.File("rb"))
@url_option
@history_option
@observed_option
def submit(file: BinaryIO, url: str, history: BinaryIO | None, observed: BinaryIO | None) -> None:
    """Submit a job or a study, and print it when it ends.

    FILE holds the request as JSON; - means standard input. The exit status is 0 only if the job
    succeeded. PSO_API_KEY is sent if it is set.
    """
    body = _with_tables(file, history, observed) if history or observed else file.read()
    with connected(url) as client:
        _follow_and_report(submit_bytes(client, body), url)


@click.command(cls=ClientCommand)
@click.argument("id")
@url_option
def wait(id: str, url: str) -> None:
    """Follow a job or a study to its end, as `submit` does."""
    with connected(url) as client:
        _follow_and_report(_find(client, id), url)


@click.command(cls=ClientCommand)
@click.argument("id")
@url_option
def cancel(id: str, url: str) -> None:
    """Cancel a job or a study, and print it with its result so far."""
    with connected(url) as client:
        _print(_find(client, id).cancel())


@click.command(cls=ClientCommand)
@click.argument("job_id")
@url_option
def export(job_id: str, url: str) -> None:
    """Print a request that continues a job on any installation, with its evaluations as history."""
    with connected(url) as client:
        click.echo(json.dumps(client.job(job_id).export(), indent=2))


@contextmanager
def connected(url: str) -> Iterator["Client"]:
    from pso.client import Client

    with as_click_errors(url):
        yield Client(url)


@contextmanager
def as_click_errors(url: str) -> Iterator[None]:
    """Report the client's errors in one line each, with what to do about them in a shell."""
    from pso import InvalidRequestError
    from pso.client import ServiceError

    has_key = os.environ.get("PSO_API_KEY")
    hints = {
        "unauthorized": "PSO_API_KEY holds a different key." if has_key else "Set PSO_API_KEY.",
        "not_found": f"Check the id, the key, and that the service is at {url}.",
        "redirected": "Pass that as --url.",
    }
    try:
        yield
    except InvalidRequestError as error:
        raise click.ClickException("\n".join(map(str, error.faults))) from None
    except ServiceError as error:
        raise click.ClickException(f"{error} {hints.get(error.code, '')}".strip()) from None


def submit_bytes(client: "Client", body: bytes) -> "Job":
    """Submit a job or a study unparsed, as the service reads any encoding and lists all faults."""
    from pso.client import Job

    path = "/v1/studies" if _is_study(body) else "/v1/jobs"
    return Job(client.connection, client.connection.submit(path, body))


def url_arguments(url: str) -> list[str]:
    return ["--url", url] if url != _DEFAULT_URL else []


def announce(job: "Job") -> None:
    """Show a terminal the job's page, and the warnings that should not wait for its end."""
    if sys.stderr.isatty():
        show_warnings([f"See it at {job.url}", *job.document["warnings"]])


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        click.echo(warning, err=True)


def _with_tables(file: BinaryIO, history: BinaryIO | None, observed: BinaryIO | None) -> bytes:
    from service.cli.job_file import JobFile

    job_file = JobFile.read(file, observed)
    if history:
        job_file.add_history(history)
    return job_file.encode()


def _is_study(body: bytes) -> bool:
    from worker.text import load_json

    try:
        document = load_json(body)
    except (ValueError, RecursionError):
        return False
    return isinstance(document, dict) and any(document.get(k) is not None for k in _STUDY_FIELDS)


def _find(client: "Client", id_or_url: str) -> "Job":
    """A study is followed and cancelled like a job."""
    from pso.client import Job, ServiceError
    from pso.client.client import path_segment

    try:
        return client.job(id_or_url)
    except ServiceError as error:
        if error.code == "not_found":
            with suppress(ServiceError):
                study = client.connection.get(f"/v1/studies/{path_segment(id_or_url)}")
                return Job(client.connection, study)
        raise


def _follow_and_report(job: "Job", url: str) -> None:
    from service.cli.progress import follow

    try:
        announce(job)
        follow(job)
    except KeyboardInterrupt:
        arguments = shlex.join([job.id, *url_arguments(url)])
        click.echo(
            f"\nThe {_noun(job)} keeps running.\n"
            f"To come back to it:  pso-service wait {arguments}\n"
            f"To cancel it:        pso-service cancel {arguments}",
            err=True,
        )
        sys.exit(EXIT_INTERRUPTED)
    report(job)


def report(job: "Job", summary: str | None = None) -> None:
    """Print a job that has ended, or its summary, and fail unless the job succeeded."""
    status, error = job.document["status"], job.document["error"]
    if summary:
        click.echo(summary)
        sys.exit(status != "succeeded")
    _print(job)
    if status != "succeeded":
        outcome = f"failed: {error['message']}" if error else "was cancelled."
        raise click.ClickException(f"The {_noun(job)} {outcome}")


def _print(job: "Job") -> None:
    click.echo(json.dumps(job.document, indent=2))


def _noun(job: "Job") -> str:
    return "study" if "runs" in job.document["links"] else "job"
