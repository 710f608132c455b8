"""Checks that injected faults changed no result, and repeated no call needlessly.

An interruption is a time at which the callback worker was killed or frozen. Only a call that was in
flight at an interruption may be repeated.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

import pso
from benchmarks.live.simulator import Call
from benchmarks.live.stack import Stack
from pso.types import Document

_RESULT_FIELDS = "best_value", "evaluations", "iterations", "stop_reason", "front", "hypervolume"
# A call is in flight until its reply is stored. The simulator cannot see that, so allow this long.
_STORING_SECONDS = 1.0


def undisturbed(request: Document, objective: Callable[[Any], Any] | None = None) -> pso.Result:
    """Run a job's request through `pso.minimize`, with `objective` in place of its evaluator."""
    keywords = _keywords(request)

    def evaluate(point: Any) -> Any:
        assert objective, "a problem that is not a benchmark needs an objective"
        return objective(as_json(point))

    return pso.minimize(keywords.pop("benchmark", None) or evaluate, **keywords)


def replayed(request: Document, rows: Sequence[Document]) -> pso.Result | None:
    """Tell `pso.Optimizer` a job's logged values. Return None if an id or a point differs."""
    optimizer, points = pso.Optimizer(**_keywords(request)), dict[int, Any]()
    for row in rows:
        points |= {trial.id: as_json(trial.point) for trial in optimizer.ask(len(rows))}
        if points.get(row["id"]) != row["point"]:
            return None
        with_constraints = row["value"], row.get("constraints")
        has_constraints = request["problem"].get("constraints")
        optimizer.tell(row["id"], with_constraints if has_constraints else row["value"])
    return optimizer.result()


def _keywords(request: Document) -> Document:
    problem = {k: v for k, v in request["problem"].items() if k not in ("callback", "external")}
    names = "variant", "parameters", "seed", "polish", "initial_points", "parallel"
    return {**problem, **{name: request.get(name) for name in names}, **request.get("stop", {})}


def as_json(point: Any) -> Any:
    return point.tolist() if isinstance(point, np.ndarray) else point


def is_identical(stack: Stack, job: Document, expected: pso.Result) -> bool:
    result = stack.send("GET", job["links"]["result"])
    trace = stack.send("GET", f"{job['links']['trace']}?limit=20000")["rows"]
    return (
        all(result.get(name) == getattr(expected, name) for name in _RESULT_FIELDS)
        and result["best_point"] == as_json(expected.best_point)
        and trace == expected.trace
    )


def wasted(calls: Sequence[Call], interruptions: Sequence[float]) -> set[Call]:
    """Return the repeats among one job's calls.

    Of the calls for one point, all count as repeats except the one furthest from an interruption.
    """
    by_point = defaultdict(list)
    for call in calls:
        for point in call.ids:
            by_point[point].append(call)
    ranked = (
        sorted(each, key=lambda call: _nearest(call, interruptions)) for each in by_point.values()
    )
    return {call for each in ranked for call in each[:-1]}


def unexcused(repeats: set[Call], interruptions: Sequence[float], concurrency: int) -> int:
    """Count the repeats that no interruption explains. Each explains at most `concurrency`."""
    nearest = [_nearest(call, interruptions) for call in repeats]
    by_interruption = Counter(at for gap, at in nearest if gap <= _STORING_SECONDS)
    return len(repeats) - sum(min(count, concurrency) for count in by_interruption.values())


def _nearest(call: Call, interruptions: Sequence[float]) -> tuple[float, float]:
    """Return the seconds from a call to the nearest interruption, and that interruption's time."""
    gaps = ((max(call.arrived - at, at - call.answered, 0), at) for at in interruptions)
    return min(gaps, default=(inf, inf))
