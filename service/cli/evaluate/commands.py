"""The command line of `evaluate` and `run`. Their imports are lazy, as in `main`."""

import re
import shlex
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeVar

import click

from service.cli import jobs

if TYPE_CHECKING:
    from service.cli.evaluate.command import Command
    from service.cli.evaluate.evaluator import Evaluator

MAX_PARALLEL, MAX_RETRIES = 1024, 100
# Only Unix has SIGHUP, and only Windows has SIGBREAK.
_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]

_F = TypeVar("_F", bound=Callable[..., Any])


class Options(NamedTuple):
    """What the two commands have in common."""

    command: tuple[str, ...]
    url: str
    parallel: int | None
    timeout: float | None
    substitute: bool
    template: Path | None
    match: re.Pattern[str] | None
    retries: int
    fail_fast: bool

    def as_evaluate(self, job_id: str) -> str:
        """Return the `evaluate` command that serves a job in the same way."""
        words = ["pso-service", "evaluate", job_id, *jobs.url_arguments(self.url)]
        words += ["--substitute"] * self.substitute + ["--fail-fast"] * self.fail_fast
        given = self._asdict() | {"match": self.match and self.match.pattern}
        names = "timeout", "template", "match", "retries"
        words += (f"--{name}={given[name]}" for name in names if given[name])
        return shlex.join([*words, "--", *self.command])


def _compile(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else re.compile(text, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise click.BadParameter(f"It is not a regular expression: {error}.") from None


def _options(*, for_run: bool) -> Callable[[_F], _F]:
    parallel = (
        "It sets the job's `parallel`." if for_run else "The default is the job's `parallel`."
    )
    options = [
        click.argument("command", nargs=-1, required=True, metavar="-- COMMAND…"),
        jobs.url_option,
        click.option(
            "--parallel", type=click.IntRange(1, MAX_PARALLEL), help=f"Runs at once. {parallel}"
        ),
        click.option(
            "--timeout",
            type=click.FloatRange(0, min_open=True),
            help="Kill a run after this many seconds. It has then failed.",
        ),
        click.option(
            "--substitute/--no-substitute",
            default=for_run,
            help="Replace {name} in an argument by that variable's value.",
        ),
        click.option(
            "--template",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            help="Fill a copy of this file for each run, and replace {input} by its path.",
        ),
        click.option(
            "--match",
            metavar="REGEX",
            callback=_compile,
            help="Read the value from the last match. Named groups give named outputs.",
        ),
        click.option(
            "--retries",
            type=click.IntRange(0, MAX_RETRIES),
            default=int(for_run),
            help="Try a failed run again so often, before its point counts as invalid.",
        ),
        click.option(
            "--fail-fast/--no-fail-fast",
            default=for_run,
            help="Give the first points back and exit, if they all fail.",
        ),
    ]

    def decorate(function: _F) -> _F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


@click.command()
@click.argument("job_id")
@_options(for_run=False)
def evaluate(job_id: str, **given: Any) -> None:
    """Serve an external job, by running COMMAND once for each point.

    COMMAND gets the point as JSON on standard input. Its last line of output must be a number, an
    object of named outputs, or {"value": …, "constraints": […]}. The job is printed when it ends,
    and the exit status is 0 only if it succeeded. PSO_API_KEY is sent if it is set.
    """
    if not job_id.strip():
        raise click.BadParameter("It is empty. Was the job submitted?", param_hint="JOB_ID")
    command = _command(options := Options(**given))
    evaluator = _evaluator(job_id.strip(), command, options)
    jobs.show_warnings(command.check(evaluator.placeholders))
    if not (job := evaluator.serve())["finished_at"]:
        raise click.ClickException("Stopped. The job is waiting. Run this again to continue.")
    jobs.report(job)


@click.command()
@click.argument("file", type=click.File("rb"))
@jobs.history_option
@_options(for_run=True)
def run(file: BinaryIO, history: BinaryIO | None, **given: Any) -> None:
    """Optimize a program: submit FILE as an external job, and serve it with COMMAND.

    For example: pso-service run job.json -- ./sim --rate {rate} --mesh {mesh}

    COMMAND's last line of output is the value, unless --match finds it. The job is printed when it
    ends, and the exit status is 0 only if it succeeded. PSO_API_KEY is sent if it is set.
    """
    from service.cli.evaluate.placeholders import Placeholders
    from service.cli.job_file import JobFile

    command, job_file = _command(options := Options(**given)), JobFile.read(file)
    job_file.make_external(options.parallel)
    jobs.show_warnings(command.check(Placeholders(job_file.plan.codec.labels)))
    if history:
        job_file.add_history(history)
    job = jobs.connect(options.url).submit(job_file.encode())
    jobs.announce(options.url, job)
    cancel = shlex.join(["pso-service", "cancel", job["id"], *jobs.url_arguments(options.url)])
    how_to_go_on = f"To go on:      {options.as_evaluate(job['id'])}\nTo cancel it:  {cancel}"
    try:
        job = _serve_with_bar(_evaluator(job["id"], command, options), options.url)
    except click.ClickException as error:
        raise click.ClickException(f"{error.message}\n{how_to_go_on}") from None
    if not job["finished_at"]:
        click.echo(f"\nStopped. The job is waiting.\n{how_to_go_on}", err=True)
        sys.exit(jobs.EXIT_INTERRUPTED)
    jobs.report(job)


def _command(options: Options) -> "Command":
    from service.cli.evaluate.command import Command
    from service.cli.evaluate.placeholders import Template

    template = Template.read(options.template) if options.template else None
    return Command(options.command, options.timeout, options.substitute, template, options.match)


def _evaluator(job_id: str, command: "Command", options: Options) -> "Evaluator":
    from service.cli.evaluate.evaluator import Evaluator, Policy

    client = jobs.connect(options.url, (options.parallel or MAX_PARALLEL) + 2)
    policy = Policy(options.parallel, options.retries, options.fail_fast)
    evaluator = Evaluator(client, job_id, command, policy)
    for signum in _STOP_SIGNALS:
        if signal.getsignal(signum) != signal.SIG_IGN:  # keep ignoring a signal, as nohup asks
            signal.signal(signum, lambda *_: evaluator.stop.set())
    return evaluator


def _serve_with_bar(evaluator: "Evaluator", url: str) -> dict[str, Any]:
    from service.cli.progress import ProgressBar

    with ProgressBar(evaluator.job) as bar:
        job = evaluator.serve(bar.poller(jobs.connect(url)))
        bar.show(job)
    return job
