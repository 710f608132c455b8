"""Asks a job for points, and prints them as a table to fill in."""

import csv
import io

import click

from pso.benchmarks.catalogue import problem_spec
from pso.client.connection import Connection, path_of
from pso.schema.protocol import ENDED
from pso.schema.views import Problem
from pso.types import Document
from service.cli.jobs import show_warnings
from service.schemas.cells import as_cell

_FIRST_WAIT_SECONDS, _FURTHER_WAIT_SECONDS = 30, 5


def print_points(connection: Connection, job: Document, count: int) -> None:
    path, points = path_of(job), dict[int, Document]()
    wait = 0  # A request that waits would also delay the warning that all points are out.
    try:
        while len(points) < count:
            body = {"count": count - len(points), "hold": True}
            reply = connection.post(f"{path}/ask", body, wait=wait)
            points.update(zip(reply["ids"], reply["points"], strict=True))
            show_warnings(warnings := reply.get("warnings", []))
            if warnings or reply["status"] in ENDED or (wait and not reply["ids"]):
                break
            wait = _FURTHER_WAIT_SECONDS if points else _FIRST_WAIT_SECONDS
    finally:  # Points that are held must reach the user, even if a later request fails.
        if points:
            click.echo(_table(job, points).encode(), nl=False)
    if not points:
        raise click.ClickException(_why_no_points(connection, path, reply["status"]))
    if len(points) < count:
        show_warnings([f"The job has only {len(points)} of the {count} points to give now."])


def _table(job: Document, points: dict[int, Document]) -> str:
    problem = problem_spec(Problem.of(job["request"]["problem"]))
    names, outputs = problem.codec.labels, problem.outputs
    labels = dict.fromkeys(outputs.columns[place] for place in outputs.returned)
    # A prefix tells a column from another with the same name, as in the CSV of evaluations.
    header = [
        "id",
        *(f"point.{name}" if name == "id" or name in labels else name for name in names),
    ]
    header += (f"output.{label}" if label == "id" else label for label in labels)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_cell, header))
    for id, point in points.items():
        values = map(point.get, names) if problem.codec.names else point
        writer.writerow(map(as_cell, [id, *values, *[None] * len(labels)]))
    return text.getvalue()


def _why_no_points(connection: Connection, path: str, status: str) -> str:
    if status in ENDED:
        return f"There are no points, because the job has ended ({status}). Resume it to go on."
    if connection.get(f"{path}/pending")["rows"]:
        return (
            "There are no new points until those that are out are told or discarded. "
            f"They are listed at {connection.url}{path}/pending?format=csv"
        )
    return f"There are no points yet, and the job is {status}. Ask again later."
