"""The commands `evaluate` and `run`. Their imports are lazy, as in `main`."""

import shlex
import sys
from typing import Any, BinaryIO

import click

from service.cli import jobs
from service.cli.evaluate.options import Options, common_options
from worker.startup import loading


@click.command(cls=jobs.ClientCommand)
@click.argument("job_id")
@common_options(parallel="The default is the job's `parallel`.")
def evaluate(job_id: str, **given: Any) -> None:
    """Serve an external job, by running COMMAND once for each point, as `run` does.

    Any number of evaluators may serve one job. The exit status is 0 only if the job succeeded.
    PSO_API_KEY is sent if it is set.
    """
    with loading():
        from pso.benchmarks.catalogue import problem_spec
        from pso.schema.views import Request
        from service.cli.evaluate import serving
        from service.cli.evaluate.command import Command

    options = Options(**given)
    with jobs.connected(options.url) as client:
        job = client.job(job_id)
        request = Request.of(job.document["request"])
        problem = problem_spec(request.problem)
        serving.serve(client, job, Command(options, problem, request.parallel))
        if not job.document["finished_at"]:
            raise click.ClickException("Stopped. The job is waiting. Run this again to continue.")
        serving.report(job, problem, options)


@click.command(cls=jobs.ClientCommand)
@click.argument("file", type=click.File("rb"))
@jobs.history_option
@jobs.observed_option
@common_options(parallel="It sets the job's `parallel`.")
def run(file: BinaryIO, history: BinaryIO | None, observed: BinaryIO | None, **given: Any) -> None:
    """Optimize a program: submit FILE as an external job, and serve it with COMMAND.

    For example: pso-service run job.json -- ./sim --rate {rate} --mesh {mesh}

    COMMAND also gets the point as JSON on standard input. Unless --match or --read is given, its
    last line of output must be a number, an object of named outputs, or {"value": …,
    "constraints": […]}. The exit status is 0 only if the job succeeded. PSO_API_KEY is sent if it
    is set.
    """
    with loading():
        from service.cli.evaluate import serving
        from service.cli.evaluate.command import Command
        from service.cli.job_file import JobFile

    options, job_file = Options(**given), JobFile.read(file, observed)
    job_file.make_external(options.parallel)
    command = Command(options, job_file.problem, job_file.parallel)
    if history:
        job_file.add_history(history)
    with jobs.connected(options.url) as client:
        job = jobs.submit_bytes(client, job_file.encode())
        jobs.announce(job)
        cancel = shlex.join(["pso-service", "cancel", job.id, *jobs.url_arguments(options.url)])
        how_to_go_on = f"To go on:      {options.as_evaluate(job.id)}\nTo cancel it:  {cancel}"
        try:
            serving.serve(client, job, command)
        except click.ClickException as error:
            raise click.ClickException(f"{error.message}\n{how_to_go_on}") from None
        if not job.document["finished_at"]:
            click.echo(f"\nStopped. The job is waiting.\n{how_to_go_on}", err=True)
            sys.exit(jobs.EXIT_INTERRUPTED)
        serving.report(job, job_file.problem, options)
