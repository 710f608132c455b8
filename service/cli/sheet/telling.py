"""Sends a job what is new in a table, and gives an account of it."""

from collections import defaultdict
from typing import BinaryIO

from pso.benchmarks.catalogue import problem_spec
from pso.client import Job
from pso.client.connection import Connection, path_of
from pso.problem.columns import as_told
from pso.problem.spec import ProblemSpec
from pso.schema.views import Problem
from pso.types import Document
from service.cli.jobs import show_warnings
from service.cli.sheet.entries import Sheet
from service.cli.sheet.news import News, Value
from service.cli.table.history import read_text
from service.cli.table.rows import TableError

# So many fit in a request's body, even with the largest `info`.
_ROWS_PER_REQUEST, _NUMBERS_PER_REQUEST = 500, 50_000


def tell_table(connection: Connection, job: Job, file: BinaryIO, *, may_correct: bool) -> None:
    """Raises TableError before anything is sent. After any other error, it can be repeated."""
    problem = problem_spec(Problem.of(job.document["request"]["problem"]))
    sheet, path = Sheet(read_text(file), problem), path_of(job.document)
    show_warnings(sheet.notes)
    # In this order, a point that someone else tells meanwhile is in at least one of the lists.
    pending = list(connection.rows(f"{path}/pending"))
    news = News(sheet, pending + (rows := job.evaluations(series=True)))
    _check(news, job, may_correct)
    # The job may choose new points as soon as it has values or discards, so those come last.
    for sequence, changes, text in news.corrections:
        job.correct(sequence, **changes)
        show_warnings([f"Corrected: {text}"])
    added = _send(connection, path, problem, news.history)
    told = sum(_send(connection, path, problem, group) for group in _by_word(news.values))
    release = {"ids": news.discards, "discard": True}
    discarded = connection.post(f"{path}/release", release)["accepted"] if news.discards else []
    counts = {
        "told": told,
        "added as history": added,
        "corrected": len(news.corrections),
        "discarded": len(discarded),
        "already known": news.known + len(news.discards) - len(discarded),
        "waiting for outputs": len(sheet.waiting),
    }
    account = ", ".join(f"{n} {what}" for what, n in counts.items() if n or what == "told")
    late = _late_values_notes(job.document, rows, told)
    show_warnings([*news.notes, *late, f"Rows: {account}."])


def _late_values_notes(job: Document, rows: list[Document], told: int) -> list[str]:
    spent = sum(row["id"] is not None for row in rows) + told
    if told and (job["finished_at"] or spent > job["request"]["stop"]["max_evaluations"]):
        return ["The job has ended. Values that came after its end count once it is resumed."]
    return []


def _check(news: News, job: Job, may_correct: bool) -> None:
    if news.corrections and not may_correct:
        advice = (
            "If the table is right, run this again with --correct. If a row without an id is a new "
            "evaluation, keep the earlier one in the table too."
        )
        raise TableError("\n".join([*(each.text for each in news.corrections), advice]))
    if news.history and job.document["finished_at"]:
        raise TableError(
            f"Row {news.history[0].entry.row} has no id, and a job that has ended takes no "
            "history. Resume the job, or leave that row out."
        )


def _by_word(values: list[Value]) -> list[list[Value]]:
    """A tell has one `error`, which only its invalid points keep. Valid ones go with the last."""
    groups = defaultdict[str, list[Value]](list)
    last = max((value.entry.word for value in values), default="")
    for value in values:
        groups[value.entry.word or last].append(value)
    return [groups[word] for word in sorted(groups)]


def _send(connection: Connection, path: str, problem: ProblemSpec, values: list[Value]) -> int:
    """Return how many of the values the job took."""
    count, size = 0, min(_ROWS_PER_REQUEST, _NUMBERS_PER_REQUEST // problem.outputs.width)
    for start in range(0, len(values), size):
        body = _tell_body(problem, values[start : start + size])
        receipt = connection.post(f"{path}/tell", body)
        ignored = [f"The id {id} was closed meanwhile. Tell again." for id in receipt["ignored"]]
        show_warnings(receipt.get("warnings", []) + ignored)
        count += receipt.get("added", len(receipt["accepted"]))
    return count


def _tell_body(problem: ProblemSpec, values: list[Value]) -> Document:
    entries = [value.entry for value in values]
    outputs = [as_told(problem.outputs, entry.outputs) for entry in entries]
    body: Document = {
        "points": [value.point for value in values],
        "values": [each["value"] for each in outputs],
        "info": [entry.info for entry in entries],
    }
    if problem.outputs.constraints:
        body["constraints"] = [each["constraints"] for each in outputs]
    if entries[0].id is not None:
        body["ids"] = [entry.id for entry in entries]
        body["as_made"] = any(value.is_moved for value in values)
        body["error"] = max(entry.word for entry in entries) or None
    return body
