"""Turns the totals of a run into its trace rows and its result."""

from collections.abc import Callable, Iterator, Sequence
from math import nan
from typing import Any

import numpy as np

from pso import trace
from pso.accel.reductions import diversity, mean
from pso.errors import NoValidPointError
from pso.fit.summary import fit_summary
from pso.pareto import metrics
from pso.pareto.archive import Front
from pso.problem.scores import Scores
from pso.problem.spec import ProblemSpec
from pso.result import Result
from pso.run.plan import Plan
from pso.run.totals import RunTotals
from pso.schema.messages import short_list
from pso.types import Array, Document

Infos = Callable[[Sequence[int]], Sequence[Any]]  # This returns the `info` of each id, or None.


def no_infos(ids: Sequence[int]) -> list[None]:
    """Stand in for `Infos` where no evaluation has an `info`."""
    return [None] * len(ids)


def build_result(
    plan: Plan,
    totals: RunTotals,
    stop_reason: str | None,
    infos: Infos,
    found_noise: bool,
    overruled: Sequence[int],
) -> Result:
    """Return the result of these totals. Raises NoValidPointError if no point was valid."""
    if not (totals.evaluations or totals.found):
        ended = f"The run ended on {stop_reason} before any point was evaluated."
        raise NoValidPointError(ended if stop_reason else "No point has been evaluated yet.")
    if not totals.found:
        also = " with finite constraint values" if plan.problem.outputs.constraints else ""
        kinds = "invalid or excluded" if totals.invalid < totals.evaluations else "invalid"
        message = f"All {totals.evaluations} points were {kinds}: none had a finite value{also}."
        if stop_reason == "failed":
            message += f" To let the search go on, raise {_limits_on_invalid(plan, totals)}."
        raise NoValidPointError(message)
    incumbent, origins = totals.incumbent, _origins(plan.problem, totals, infos)
    if isinstance(incumbent, Front):
        found = _front(plan.problem, totals, incumbent, origins)
        found |= _front_metrics(plan, incumbent.scores.value)
    else:
        (point,) = plan.problem.codec.arguments(incumbent.points)
        found = {"best_value": best_value(plan.problem, totals), "best_point": point}
        found |= {"best_id": origins[0].get("id"), "info": origins[0].get("info")}
        found |= _details(plan.problem, totals, 0)
    warnings = plan.warnings(stop_reason) + overruled_warnings(overruled)
    if plan.problem.outputs.fit and not isinstance(incumbent, Front):
        found["fit"], doubts = fit_summary(plan.problem, incumbent, totals.stencils)
        warnings += doubts
    return Result(
        **found,
        feasible=totals.violation == 0,
        violation=totals.violation,
        evaluations=totals.evaluations,
        iterations=max(totals.iteration, 0),
        stop_reason=stop_reason,
        seed=plan.request.seed,
        warnings=[*warnings, *_warnings(plan, totals, stop_reason, found_noise)],
        trace_columns=trace.columns(plan.problem.outputs),
    )


def overruled_warnings(sequences: Sequence[int]) -> list[str]:
    """Name the rows of history that count for nothing, since their points got other values."""
    if not sequences:
        return []
    listed = short_list(sequences)
    subject = f"Row {listed} is" if len(sequences) == 1 else f"Rows {listed} are"
    return [
        f"{subject} history that is overruled: the same point was evaluated again, with another "
        "outcome. Check whether the other rows of history have the right units."
    ]


def best_value(problem: ProblemSpec, totals: RunTotals) -> float | None:
    """Return the best value in the user's sign, or None for a front or if no point was valid."""
    if isinstance(totals.incumbent, Front) or not totals.found:
        return None
    return problem.outputs.sign.item() * totals.incumbent.value_and_violation[0]


def trace_row(
    problem: ProblemSpec, totals: RunTotals, phase: str, points: Array, scores: Scores
) -> trace.Row:
    """Build the row for a batch that has just been added to `totals`."""
    spread = diversity(np.ascontiguousarray(problem.space.positions(points)))
    iteration, spent, incumbent = totals.iteration, totals.evaluations, totals.incumbent
    if isinstance(incumbent, Front):
        front = len(incumbent.points), incumbent.hypervolume
        return trace.Row(iteration, spent, nan, nan, spread, phase, totals.violation, *front)
    sign, values = problem.outputs.sign.item(), scores.value
    batch_mean = sign * mean(values if scores.all_feasible else values[scores.valid])
    best, violation = incumbent.value_and_violation
    return trace.Row(iteration, spent, sign * best, batch_mean, spread, phase, violation)


def _limits_on_invalid(plan: Plan, totals: RunTotals) -> str:
    rule = f"stop.first_valid_within, which is {plan.stop.first_valid_within}"
    is_spent = totals.evaluations >= plan.stop.max_evaluations
    return f"{rule}, and stop.{plan.stop.budget_rule}" if is_spent else rule


def _origins(problem: ProblemSpec, totals: RunTotals, infos: Infos) -> list[Document]:
    """Return the `id` and any `info` of each incumbent point. A row of history shows no id."""
    count = len(totals.incumbent.points)
    if problem.benchmark:
        return [{}] * count
    ids = totals.ids or [None] * count
    known = [point_id for point_id in ids if point_id is not None]
    info_of = dict[int | None, Any](zip(known, infos(known), strict=True))
    return [
        {"id": None if point_id is None or point_id < 0 else point_id}
        | ({} if (info := info_of.get(point_id)) is None else {"info": info})
        for point_id in ids
    ]


def _details(problem: ProblemSpec, totals: RunTotals, row: int) -> Document:
    """Return the fields that constraints, names and noise add to one point of the result."""
    details: Document = {}
    if (constraints := totals.incumbent.scores.constraints) is not None:
        details["constraints"] = constraints[row].tolist()
    if problem.outputs.names:
        observation = problem.outputs.observations(totals.incumbent.scores.take(np.array([row])))
        if by_name := problem.outputs.by_name(observation.ravel().tolist()):
            details["outputs"] = by_name
    if problem.noisy:
        details |= {"standard_error": None, "repeats": 0}
    if estimates := totals.estimates:
        error = estimates.standard_errors[row]
        details["standard_error"] = error.tolist() if np.isfinite(error).all() else None
        details["repeats"] = estimates.repeats[row]
    return details


def _warnings(
    plan: Plan, totals: RunTotals, stop_reason: str | None, found_noise: bool
) -> Iterator[str]:
    if isinstance(totals.incumbent, Front):
        yield from _reference_warnings(totals.incumbent)
    if totals.violation and totals.estimates:
        yield "On average over its repeats, the result violates the constraints."
    elif totals.violation:
        yield "No point was found that satisfies the constraints. The result violates them least."
    if found_noise and not plan.problem.noisy:
        yield (
            "The same point gave different values, so the result is probably a lucky draw. "
            "Set `noisy` to true, and the best points will be measured several times."
        )
    if plan.problem.noisy and not totals.estimates:
        yield "No repeat was measured, so the result is the luckiest of single noisy draws."
    if stop_reason == "target" and totals.incumbent.loss > plan.stop.target:
        yield (
            "A single noisy draw met the target, but the mean of the repeats does not."
            if totals.estimates
            else "The value that met the target has since been corrected. Resume the job to go on."
        )


def _front(
    problem: ProblemSpec, totals: RunTotals, front: Front, origins: list[Document]
) -> Document:
    sign, points = problem.outputs.sign, problem.codec.documents(front.points)
    values = (sign * front.scores.value).tolist()
    return {
        "front": [
            {"point": points[row], "values": values[row], **_details(problem, totals, row)}
            | origins[row]
            for row in np.lexsort(front.scores.value.T[::-1])
        ],
        "front_size": len(points),
        "hypervolume": trace.plain(front.hypervolume),
        "reference_point": None if front.reference is None else (sign * front.reference).tolist(),
    }


def _reference_warnings(front: Front) -> Iterator[str]:
    if front.reference is None:
        return
    if outside := np.count_nonzero((front.scores.value >= front.reference).any(axis=1)):
        yield (
            f"{outside} of the front's {len(front.points)} points add nothing to its "
            "hypervolume. Give a reference_point that is worse than they are in every objective."
        )


def _front_metrics(plan: Plan, values: Array) -> Document:
    if not plan.problem.benchmark or not (true_front := plan.benchmark.benchmark.true_front):
        return {}
    truth = true_front()
    return {"gamma": metrics.gamma(values, truth), "delta": metrics.delta(values, truth)}
