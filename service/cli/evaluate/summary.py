"""What `run` and `evaluate` show on a terminal when their job has ended."""

import json
from collections.abc import Iterator, Sequence

from pso.client import Job
from pso.problem.codec import PointCodec
from pso.problem.columns import variable_remark
from pso.problem.outputs import OutputSpec
from pso.types import Document
from service.analysis.verdict import noise_remark, output_lines
from service.titles import counted

_MAX_VARIABLES = 50  # the page has the others


def summary(job: Job, outputs: OutputSpec, codec: PointCodec) -> str:
    document, rows = job.document, job.evaluations()
    result, progress = document["result"], document["progress"]
    failed = sum("error" in row for row in rows)
    lines = [
        _status(document),
        f"Evaluations: {progress['evaluations']}. "
        f"Invalid points: {progress['invalid']}. Failed runs: {failed}.",
    ]
    if result and outputs.objectives > 1:
        lines += _front(job.front(), outputs)
    elif result:
        lines += _best(result, outputs, codec)
        best = (row for row in rows if row["id"] is not None and row["id"] == result["best_id"])
        if folder := next(best, {}).get("folder"):
            lines.append(f"Its files are in {folder}")
    lines += ["", f"See the job at {job.url}"]
    return "\n".join(lines + [f"Warning: {warning}" for warning in document["warnings"]])


def _status(job: Document) -> str:
    if job["error"]:
        return f"The job failed: {job['error']['message']}"
    if job["status"] == "cancelled":
        return "The job was cancelled."
    return f"The job succeeded, and stopped on {job['result']['stop_reason']}."


def _best(result: Document, outputs: OutputSpec, codec: PointCodec) -> Iterator[str]:
    best = result["best_point"]
    point = best if codec.names else dict(zip(codec.labels, best, strict=True))
    yield "\nThe best point" + (":" if result["feasible"] else ", which is not feasible:")
    fit = result.get("fit")
    shown = [
        (name, json.dumps(value, ensure_ascii=False), _uncertainty(name, fit) if fit else "")
        for name, value in point.items()
    ]
    yield from _table(shown[:_MAX_VARIABLES])
    if len(shown) > _MAX_VARIABLES:
        yield f"  and {len(shown) - _MAX_VARIABLES} more variables"
    yield "Its outputs:"
    yield from _table(output_lines(outputs, result))
    yield from filter(None, [noise_remark(result)])
    if fit:
        yield "The root mean square error of each series:"
        yield from _table(
            [
                (name, "none" if rmse is None else f"{rmse:.4g}", "")
                for name, rmse in fit["rmse"].items()
            ]
        )


def _uncertainty(name: str, fit: Document) -> str:
    error = fit["standard_errors"][name]
    return variable_remark(fit, name) if error is None else f"± {error:.2g}"


def _front(front: list[Document], outputs: OutputSpec) -> Iterator[str]:
    yield f"\nThe Pareto front has {counted(len(front), 'point')}, with these outputs:"
    yield from _table(output_lines(outputs, {"front": front}))


def _table(rows: Sequence[tuple[str, str, str, *tuple[bool, ...]]]) -> Iterator[str]:
    names, values = (max((len(row[:2][i]) for row in rows), default=0) for i in (0, 1))
    for name, value, remark, *_ in rows:
        yield f"  {name:{names}}  {value:{values}}  {remark}".rstrip()
