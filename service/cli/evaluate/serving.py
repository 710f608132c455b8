"""Connects a command to the client's loop, and to the terminal's signals, bar and report."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

import click

from pso.client import Client, EvaluatorError, Job, ServiceError
from pso.client.evaluator import Evaluator, Policy
from pso.problem.spec import ProblemSpec
from service.cli import jobs
from service.cli.evaluate.command import Command
from service.cli.evaluate.folders import RunFolders
from service.cli.evaluate.options import Options
from service.cli.evaluate.runner import CommandRunner
from service.cli.evaluate.summary import summary
from service.cli.progress import POLL_SECONDS, ProgressBar, warn

# Only Unix has SIGHUP, and only Windows has SIGBREAK.
_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def serve(client: Client, job: Job, command: Command) -> None:
    """Run the command on the job's points, until the job ends or a signal arrives."""
    options = command.options
    policy = Policy(options.parallel, options.retries, options.fail_fast, options.retry_seconds)
    with jobs.as_click_errors(options.url):
        evaluator = Evaluator(client.connection, job.document, policy, warn)
        with (
            _stopped_by_signals(evaluator.stop),
            CommandRunner(command, job.id, evaluator.stop) as runner,
        ):
            folders = runner.folders if "best" in options.keep else None
            try:
                with _following(job, folders):
                    evaluator.serve(runner)
            except EvaluatorError as error:
                raise click.ClickException(f"{error} {_advice(error, command)}") from None
            job.refresh()


def report(job: Job, problem: ProblemSpec, options: Options) -> None:
    has_summary = sys.stdout.isatty() and not options.json
    if not (has_summary and sys.stderr.isatty()):  # one terminal need not show them twice
        jobs.show_warnings(job.document["warnings"])
    jobs.report(job, summary(job, problem.outputs, problem.codec) if has_summary else None)


def _advice(error: EvaluatorError, command: Command) -> str:
    if error.code == "outage":
        return "Its points were given back. To wait longer, raise --retry-seconds."
    advice = "If some points are expected to fail, add --no-fail-fast."
    if command.has_folders:
        advice += (
            " Each run starts in a folder of its own: if the program lacks a file there, give it "
            "with --copy or --link, or run it here with --in-place."
        )
    return advice


@contextmanager
def _stopped_by_signals(stop: Event) -> Iterator[None]:
    # A signal that is ignored stays so, as nohup asks.
    signums = [each for each in _STOP_SIGNALS if signal.getsignal(each) != signal.SIG_IGN]
    earlier = {signum: signal.signal(signum, lambda *_: stop.set()) for signum in signums}
    try:
        yield
    finally:
        for signum, handler in earlier.items():
            signal.signal(signum, handler)


@contextmanager
def _following(job: Job, folders: RunFolders | None) -> Iterator[None]:
    """Keep the progress bar up to date, and prune the folders that --keep best no longer needs."""
    done = Event()

    def update() -> None:
        with suppress(ServiceError):  # the evaluator's own requests report an outage
            bar.show(job.refresh().document)
            if folders:
                folders.prune(job)

    def poll() -> None:
        polls_since_end = 0
        while (folders or bar.is_shown) and not done.wait(POLL_SECONDS):
            update()
            polls_since_end = polls_since_end + 1 if job.document["finished_at"] else 0
            if polls_since_end == 2 and bar.is_shown:
                warn("The job has ended. The runs in progress may finish; Ctrl-C stops them.")

    with ProgressBar(job.document) as bar:
        (thread := Thread(target=poll, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            update()
