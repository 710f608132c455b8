"""What a run found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pso import trace
from pso.errors import NoValidPointError
from pso.multi import metrics
from pso.multi.front import Front
from pso.plan import Plan
from pso.tally import Tally
from pso.types import Array, Document


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Values are the very ones that the objective returned for their points."""

    # For one objective.
    best_value: float | None = None
    best_point: Array | None = None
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

    @cached_property
    def trace(self) -> list[Document]:
        """The same rows as a job's trace has."""
        columns = trace.columns(front=self.front is not None)
        return trace.documents(trace.unpack(self.packed_trace), columns)


def conclude(plan: Plan, tally: Tally, stop_reason: str) -> Result:
    if not tally.found:
        raise NoValidPointError(
            f"All {tally.evaluations} points were invalid: none had a finite value."
            if tally.evaluations
            else f"The run ended on {stop_reason} before any point was evaluated."
        )
    elite, warnings = tally.elite, plan.warnings(stop_reason)
    if isinstance(elite, Front):
        found = _front(plan, elite) | _distance_from_truth(plan, elite.scores.value)
        warnings += _left_out(elite)
    else:
        point = plan.space.points(elite.positions)[0].copy()
        found = {"best_value": best_value(plan, tally), "best_point": point}
    violation = float(elite.scores.violation[0])
    return Result(
        **found,
        feasible=violation == 0,
        violation=violation,
        evaluations=tally.evaluations,
        iterations=tally.iteration,
        stop_reason=stop_reason,
        seed=plan.request["seed"],
        warnings=warnings,
    )


def best_value(plan: Plan, tally: Tally) -> float | None:
    """In the user's sign. A front has none."""
    if isinstance(tally.elite, Front) or not tally.found:
        return None
    return float(plan.sign * tally.elite.level)


def _front(plan: Plan, front: Front) -> Document:
    assert front.reference is not None
    order = np.lexsort(front.scores.value.T[::-1])
    points = plan.space.points(front.positions[order]).tolist()
    values = (plan.sign * front.scores.value[order]).tolist()
    return {
        "front": [{"point": p, "values": v} for p, v in zip(points, values, strict=True)],
        "front_size": len(points),
        "hypervolume": trace.plain(front.hypervolume),
        "reference_point": (plan.sign * front.reference).tolist(),
    }


def _left_out(front: Front) -> Iterator[str]:
    assert front.reference is not None
    if outside := np.count_nonzero((front.scores.value >= front.reference).any(axis=1)):
        yield (
            f"{outside} of the front's {len(front.positions)} points add nothing to its "
            "hypervolume. Give a reference_point that is worse than they are in every objective."
        )


def _distance_from_truth(plan: Plan, values: Array) -> Document:
    if "benchmark" not in plan.problem or not (true_front := plan.benchmark.benchmark.true_front):
        return {}
    truth = true_front()
    return {"gamma": metrics.gamma(values, truth), "delta": metrics.delta(values, truth)}
