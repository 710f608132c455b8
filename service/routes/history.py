"""Takes a submit's `history`, whether as rows or from an earlier job, into the store."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

from pso.errors import InvalidRequestError, invalid_request
from pso.problem.spec import ProblemSpec
from pso.request.history import (
    History,
    HistoryCounts,
    check_storage,
    is_void,
    read_history,
    with_history,
)
from pso.run.history import rows_per_chunk
from pso.run.plan import Plan
from pso.types import Document
from service.web.auth import own_job
from service.web.context import services
from service.web.errors import ApiError
from worker.jobs.model import Job

_FIELD = "history.job"


def staged(job: Job, given: Any) -> Job:
    """Store the rows ahead of the job, and return the job with their counts."""
    counts = HistoryCounts()
    for history in _parts(job.plan, given):
        counts = counts.plus(history.counts)
        check_storage(job.plan, counts.rows, services().settings.limits)
        services().backend.history.stage(job, history)
    if counts == HistoryCounts():
        return job
    shown = with_history(job.plan, counts).request.document["history"]
    return replace(job, request=job.request | {"history": shown}, history=counts._asdict())


def _parts(plan: Plan, given: Any) -> Iterator[History]:
    if not isinstance(given, Mapping):
        limits = services().settings.limits
        yield read_history(plan.problem, given, max_numbers=limits.history_numbers)
        return
    earlier, problem = _earlier_job(given["job"], plan), plan.problem
    rows = (_for(problem, earlier.problem, row) for row in _rows_that_count(earlier, plan))
    while chunk := list(islice(rows, rows_per_chunk(problem))):
        try:
            yield read_history(problem, chunk)
        except InvalidRequestError as error:
            message = f"That job's outputs do not fit this problem. {error.faults[0].message}"
            raise invalid_request(_FIELD, message) from None


def _earlier_job(job_id: str, plan: Plan) -> Job:
    try:
        earlier = own_job(job_id.strip())
    except ApiError as error:
        raise invalid_request(_FIELD, error.detail) from None
    if not earlier.kind.has_evaluator:
        raise invalid_request(_FIELD, "That is a benchmark job, whose evaluations are not logged.")
    backend = services().backend
    rows = earlier.history_counts.rows + backend.log.length(earlier.id)
    if not rows:
        raise invalid_request(_FIELD, "That job has no evaluations yet.")
    check_storage(plan, rows, services().settings.limits)
    return earlier


def _for(problem: ProblemSpec, earlier: ProblemSpec, row: Document) -> Document:
    """If both jobs name their outputs, match them by name. A new one may come from the `info`."""
    is_sum = problem.outputs.fit and _has_only_sum(row)
    if is_sum or not (problem.outputs.names and earlier.outputs.names):
        return row
    outputs = (row.get("outputs") or {}) | (row.get("series") or {})
    if row["value"] is None:  # an invalid point may lack an output that was only its info
        outputs = dict.fromkeys(problem.outputs.names) | outputs
    info, kept = row.get("info"), {"point": row["point"], "note": row.get("note")}
    if isinstance(info, dict):
        return kept | {"value": info | outputs}
    return kept | {"value": outputs, "info": info}


def _rows_that_count(earlier: Job, plan: Plan) -> Iterator[Document]:
    """A sum of squares says nothing about a fit to other measurements. Only its series do."""
    old, new = earlier.plan.request.problem.fit, plan.request.problem.fit
    is_other_fit = old and new and old != new
    for row in services().backend.log.rows(earlier, series=bool(new)):
        if not (is_void(row) or (is_other_fit and _has_only_sum(row))):
            yield row


def _has_only_sum(row: Document) -> bool:
    return row["value"] is not None and not row.get("series")
