"""What a run has found: after each batch, and at its end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Any

import numpy as np

from pso import trace
from pso.errors import NoValidPointError
from pso.evaluation import Scores
from pso.multi import metrics
from pso.multi.front import Front
from pso.plan import Plan
from pso.tally import Tally
from pso.types import Array, Document


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Values are the very ones that the objective returned, or with `noisy` means of them."""

    # For one objective.
    best_value: float | None = None
    best_point: Any = None  # an array; with `variables`, a dict
    constraints: list[float] = field(default_factory=list)
    # For a noisy one.
    standard_error: float | None = None
    repeats: int | None = None
    # For several. The front's rows are {"point", "values"}, best first in the first objective.
    front: list[Document] | None = field(default=None, repr=False)
    front_size: int | None = None
    hypervolume: float | None = None
    reference_point: list[float] | None = None
    # For a benchmark with a known front.
    gamma: float | None = None
    delta: float | None = None

    feasible: bool
    violation: float
    evaluations: int
    iterations: int
    stop_reason: str
    seed: int
    warnings: list[str]
    packed_trace: bytes = field(default=b"", repr=False)
    trace_columns: Sequence[str] = field(repr=False)

    @cached_property
    def trace(self) -> list[Document]:
        """The same rows as a job's trace has."""
        return trace.documents(trace.unpack(self.packed_trace), self.trace_columns)


def conclude(plan: Plan, tally: Tally, stop_reason: str) -> Result:
    if not tally.found:
        raise NoValidPointError(
            f"All {tally.evaluations} points were invalid: none had a finite value"
            f"{' with finite constraint values' * bool(plan.outputs.constraints)}."
            if tally.evaluations
            else f"The run ended on {stop_reason} before any point was evaluated."
        )
    elite, warnings = tally.elite, plan.warnings(stop_reason)
    if isinstance(elite, Front):
        found = _front(plan, tally, elite) | _distance_from_truth(plan, elite.scores.value)
        warnings += _left_out(elite)
    else:
        (point,) = plan.notation.arguments(elite.points)
        found = {
            "best_value": best_value(plan, tally),
            "best_point": point,
            **_details(plan, tally, 0),
        }
    return Result(
        **found,
        feasible=tally.violation == 0,
        violation=tally.violation,
        evaluations=tally.evaluations,
        iterations=tally.iteration,
        stop_reason=stop_reason,
        seed=plan.request["seed"],
        warnings=[*warnings, *_doubts(plan, tally, stop_reason)],
        trace_columns=trace.columns(plan.outputs),
    )


def best_value(plan: Plan, tally: Tally) -> float | None:
    """In the user's sign. A front has none."""
    if isinstance(tally.elite, Front) or not tally.found:
        return None
    return plan.outputs.sign.item() * tally.elite.figures[0]


def trace_row(plan: Plan, tally: Tally, phase: str, points: Array, scores: Scores) -> trace.Row:
    """For a batch that has just been counted."""
    spread = trace.diversity(np.ascontiguousarray(plan.space.positions(points)))
    iteration, spent, elite = tally.iteration, tally.evaluations, tally.elite
    if isinstance(elite, Front):
        front = len(elite.points), elite.hypervolume
        return trace.Row(iteration, spent, nan, nan, spread, phase, tally.violation, *front)
    sign, values = plan.outputs.sign.item(), scores.value
    mean = sign * trace.mean(values if scores.sound else values[scores.valid])
    best, violation = elite.figures
    return trace.Row(iteration, spent, sign * best, mean, spread, phase, violation)


def _details(plan: Plan, tally: Tally, row: int) -> Document:
    """What a problem with constraints or noise adds about one of the best points."""
    details: Document = {}
    if (constraints := tally.elite.scores.constraints) is not None:
        details["constraints"] = constraints[row].tolist()
    if plan.noisy:
        details |= {"standard_error": None, "repeats": 0}
    if estimates := tally.estimates:
        error = estimates.standard_errors[row]
        details["standard_error"] = error.tolist() if np.isfinite(error).all() else None
        details["repeats"] = estimates.repeats[row]
    return details


def _doubts(plan: Plan, tally: Tally, stop_reason: str) -> Iterator[str]:
    if tally.violation and tally.estimates:
        yield "On average over its repeats, the result breaks the constraints."
    elif tally.violation:
        yield "No point was found to keep the constraints. The result is what violates them least."
    if plan.noisy and not tally.estimates:
        yield "No repeat was measured, so the result is the luckiest of single noisy draws."
    if stop_reason == "target" and tally.elite.level > plan.stop.target:
        yield "A single noisy draw met the target, but the mean of the repeats does not."


def _front(plan: Plan, tally: Tally, front: Front) -> Document:
    sign, points = plan.outputs.sign, plan.notation.documents(front.points)
    values = (sign * front.scores.value).tolist()
    return {
        "front": [
            {"point": points[row], "values": values[row], **_details(plan, tally, row)}
            for row in np.lexsort(front.scores.value.T[::-1])
        ],
        "front_size": len(points),
        "hypervolume": trace.plain(front.hypervolume),
        "reference_point": None if front.reference is None else (sign * front.reference).tolist(),
    }


def _left_out(front: Front) -> Iterator[str]:
    if front.reference is None:
        return
    if outside := np.count_nonzero((front.scores.value >= front.reference).any(axis=1)):
        yield (
            f"{outside} of the front's {len(front.points)} points add nothing to its "
            "hypervolume. Give a reference_point that is worse than they are in every objective."
        )


def _distance_from_truth(plan: Plan, values: Array) -> Document:
    if "benchmark" not in plan.problem or not (true_front := plan.benchmark.benchmark.true_front):
        return {}
    truth = true_front()
    return {"gamma": metrics.gamma(values, truth), "delta": metrics.delta(values, truth)}
