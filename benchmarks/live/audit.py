"""Whether a job came through its faults unharmed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

import pso
from benchmarks.live.simulator import Call
from benchmarks.live.stack import Stack
from pso.types import Document

_FIGURES = "best_value", "evaluations", "iterations", "stop_reason", "front", "hypervolume"
# A call is in flight until its reply is stored, which the simulator cannot see.
_STORING_SECONDS = 1.0


def undisturbed(request: Document, objective: Callable[[Any], Any] | None = None) -> pso.Result:
    """What `pso.minimize` makes of a job's request, with `objective` in its callback's place."""
    problem = dict(request["problem"])
    for evaluator in ("callback", "external"):
        problem.pop(evaluator, None)

    def evaluate(point: Any) -> Any:
        assert objective, "only a benchmark evaluates itself"
        return objective(as_json(point))

    f = problem.pop("benchmark", None) or evaluate
    choices: Document = {
        name: request.get(name)
        for name in ("variant", "parameters", "seed", "polish", "initial_points")
    }
    return pso.minimize(f, **problem, **choices, **request.get("stop", {}))


def as_json(point: Any) -> Any:
    return point.tolist() if isinstance(point, np.ndarray) else point


def is_identical(stack: Stack, job: Document, expected: pso.Result) -> bool:
    result = stack.send("GET", job["links"]["result"])
    trace = stack.send("GET", f"{job['links']['trace']}?limit=20000")["rows"]
    return (
        all(result.get(name) == getattr(expected, name) for name in _FIGURES)
        and result["best_point"] == as_json(expected.best_point)
        and trace == expected.trace
    )


def wasted(calls: Sequence[Call], cuts: Sequence[float]) -> set[Call]:
    """Of one job's calls for the same point, all but the one that is furthest from a cut."""
    by_point = defaultdict(list)
    for call in calls:
        for point in call.ids:
            by_point[point].append(call)
    ranked = (sorted(each, key=lambda call: _nearest(call, cuts)) for each in by_point.values())
    return {call for each in ranked for call in each[:-1]}


def unexcused(repeats: set[Call], cuts: Sequence[float], concurrency: int) -> int:
    """Those not in flight at a cut, or beyond the number that a job may have in flight."""
    nearest = [_nearest(call, cuts) for call in repeats]
    by_cut = Counter(cut for gap, cut in nearest if gap <= _STORING_SECONDS)
    return len(repeats) - sum(min(count, concurrency) for count in by_cut.values())


def _nearest(call: Call, cuts: Sequence[float]) -> tuple[float, float]:
    """The seconds between a call and the nearest cut, and that cut."""
    gaps = ((max(call.arrived - cut, cut - call.answered, 0), cut) for cut in cuts)
    return min(gaps, default=(inf, inf))
