"""What `run` and `evaluate` show on a terminal when their job has ended."""

import json
from collections.abc import Iterator
from math import inf

from pso.client import Job
from pso.problem.codec import PointCodec
from pso.problem.columns import result_numbers, variable_remark
from pso.problem.outputs import Constraint, OutputSpec
from pso.types import Document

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
    yield from _table(_outputs(result, outputs))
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
    yield f"\nThe Pareto front has {len(front)} point{'s' * (len(front) != 1)}, with these outputs:"
    yield from _table(_outputs({"front": front}, outputs))


def _outputs(result: Document, outputs: OutputSpec) -> list[tuple[str, str, str]]:
    """Return each output's name, its range in a result, and its goal or its limits."""
    numbers = result_numbers(outputs, result)
    are_met = outputs.excess(numbers[:, outputs.objectives :]).max(axis=0) <= 0
    remarks = [f"{each.goal}d" for each in outputs.goals] + [
        f"{_limits(limit)}: {'met' if is_met else 'NOT met'}"
        for limit, is_met in zip(outputs.limits, are_met, strict=True)
    ]
    ends = zip(numbers.min(axis=0), numbers.max(axis=0), strict=True)
    values = [f"{low:.10g}" + f" to {high:.10g}" * bool(high > low) for low, high in ends]
    return list(zip(outputs.captions, values, remarks, strict=True))


def _limits(limit: Constraint) -> str:
    if limit.min == limit.max:
        return f"equal to {limit.min:.10g}"
    sides = [f"at least {limit.min:.10g}"] * (limit.min > -inf)
    return " and ".join(sides + [f"at most {limit.max:.10g}"] * (limit.max < inf))


def _table(rows: list[tuple[str, str, str]]) -> Iterator[str]:
    names, values = (max((len(row[column]) for row in rows), default=0) for column in (0, 1))
    for name, value, remark in rows:
        yield f"  {name:{names}}  {value:{values}}  {remark}".rstrip()
