"""Checks that injected faults changed no result, and repeated no call needlessly.

An interruption is a kill or a freeze of the callback worker. It excuses the repeat of a call only
if that call had been sent, and the store did not yet hold its reply.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from typing import Any

import numpy as np

import pso
from benchmarks.live.simulator import Call
from benchmarks.live.stack import Stack
from pso.types import Document

_RESULT_FIELDS = "best_value", "evaluations", "iterations", "stop_reason", "front", "hypervolume"
_SENDING_SECONDS = 1.0  # a call that was on its way may reach the simulator this much later


@dataclass(eq=False)
class Interruption:
    began: float
    stored: dict[str, set[int]]  # by job: the ids of the points whose values the store held then
    ended: float = inf

    def excuses(self, call: Call, repeat: Call) -> bool:
        was_lacking = not self.stored.get(call.job_id, set()).issuperset(call.ids)
        was_sent = call.arrived <= self.ended + _SENDING_SECONDS
        return was_sent and was_lacking and repeat.arrived >= self.began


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


def repeated(calls: Sequence[Call]) -> dict[Call, Call]:
    """Map each of one job's calls that was repeated to the next call with one of its points."""
    latest: dict[int, Call] = {}
    repeats: dict[Call, Call] = {}
    for call in sorted(calls, key=attrgetter("arrived")):
        for point in call.ids:
            if earlier := latest.get(point):
                repeats.setdefault(earlier, call)
            latest[point] = call
    return repeats


def needlessly_invalid(invalid_ids: Sequence[int], calls: Sequence[Call]) -> int:
    """Count a job's invalid points beyond two for each spell of 500, unless a call was cut."""
    in_order = sorted(calls, key=attrgetter("arrived"))
    last_calls = {point: call for call in in_order for point in call.ids}
    lost = Counter(last_calls[i].spell for i in invalid_ids if not last_calls[i].dropped)
    return sum(max(n - 2 * bool(spell and spell.status == 500), 0) for spell, n in lost.items())


def unexcused(
    repeats: dict[Call, Call], interruptions: Sequence[Interruption], concurrency: int
) -> int:
    """Count the repeats that no fault explains. An interruption explains at most `concurrency`."""
    used, count = Counter[Interruption](), 0
    for call, repeat in repeats.items():
        if not (call.dropped or call.spell):
            excuses = [
                i for i in interruptions if used[i] < concurrency and i.excuses(call, repeat)
            ]
            used.update(excuses[:1])
            count += not excuses
    return count
