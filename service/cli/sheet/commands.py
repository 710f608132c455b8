"""The commands `ask` and `tell`. Their imports are lazy, as in `main`."""

from typing import BinaryIO

import click

from service.cli import jobs
from worker.startup import loading


@click.command(cls=jobs.ClientCommand)
@click.argument("job_id")
@click.option("--count", default=1, type=click.IntRange(1), help="How many points to ask for.")
@jobs.url_option
def ask(job_id: str, count: int, url: str) -> None:
    """Print points of an external job as a CSV table, with an empty column for each output.

    The points stay out until `tell` reports or discards them.
    """
    with loading():
        from service.cli.sheet.asking import print_points

    with jobs.connected(url) as client:
        print_points(client.connection, client.job(job_id).document, count)


@click.command(cls=jobs.ClientCommand)
@click.argument("job_id")
@click.argument("file", type=click.File("rb"))
@click.option("--correct", is_flag=True, help="Correct the rows that differ from what was told.")
@jobs.url_option
def tell(job_id: str, file: BinaryIO, correct: bool, url: str) -> None:
    """Tell a job what is new in a table that `ask` printed and you filled in.

    In place of the outputs, write `failed` for an invalid point, or `discard` for one that will not
    be made. A changed variable is told as made, and a row without an id is added as history.
    """
    with loading():
        from service.cli.sheet.telling import tell_table
        from service.cli.table.rows import TableError

    with jobs.connected(url) as client:
        try:
            tell_table(client.connection, client.job(job_id), file, may_correct=correct)
        except TableError as error:
            raise click.ClickException(f"{file.name}: Nothing was told.\n{error}") from None
