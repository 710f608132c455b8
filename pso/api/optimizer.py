"""`pso.Optimizer`: a run whose points the caller evaluates, where and in what order it likes."""

import json
from collections.abc import Mapping, Sequence
from numbers import Integral
from threading import Lock
from time import monotonic
from typing import Any, NamedTuple, Self

import numpy as np

from pso import checkpoint, trace
from pso.api.annotations import Annotations
from pso.api.keywords import plan_of
from pso.api.returned import read_observation
from pso.errors import CheckpointError
from pso.request.history import HistoryCounts, read_history, require_usable
from pso.result import Result
from pso.run import blas
from pso.run.loop import Run
from pso.run.pending import LocalCache
from pso.run.plan import Plan
from pso.schema.messages import short_repr
from pso.schema.views import Request
from pso.types import Array, Document, Observation


class Trial(NamedTuple):
    """A point to evaluate, and the id under which its value is told."""

    id: int
    point: Any  # an array, or a dict if the problem has `variables`


class Optimizer:
    """Ask for points, and tell their values in any order. It takes the keywords of `minimize`.

    With `parallel`, each value frees a slot for a new point. Without it, new points come once a
    whole batch is told. Several threads may share one optimizer.
    """

    def __init__(self, bounds: Any = None, **keywords: Any) -> None:
        plan, history = plan_of({"bounds": bounds, **keywords})
        self._begin(plan, 0.0)
        self._cache, self._trace = LocalCache(), b""  # The trace holds the rows from before `load`.
        with self._one_blas_thread:
            self._run = Run(plan, None, self._cache)
        if history:
            self._annotations.add_history(self._run, history)
        self._advance()

    @property
    def stop_reason(self) -> str | None:
        """Why the run has ended, or None while it goes on."""
        with self._lock:
            self._check_time()
            return self._run.stop_reason

    def ask(self, count: int = 1) -> list[Trial]:
        """Return at most `count` trials that have not been handed out. There may be none."""
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise ValueError(f"Expected a count of 0 or more; got {short_repr(count)}.")
        with self._lock:
            self._check_time()
            if self._run.stop_reason:
                return []
            ids, points = self._run.outstanding()
            rows = [row for row, i in enumerate(ids) if i not in self._handed_out][:count]
            self._handed_out |= {ids[row]: points[row] for row in rows}
            arguments = self._run.plan.problem.codec.arguments(points[rows])
            return [Trial(ids[row], point) for row, point in zip(rows, arguments, strict=True)]

    def tell(self, id: int, value: Any) -> None:
        """Report what `f` would return to `minimize`. A value after the end has no effect.

        Raises ValueError for an unknown id, or for a second value that differs from the first, and
        TypeError for a value of the wrong shape. The optimizer is then as it was.
        """
        with self._lock:
            outputs = self._run.plan.problem.outputs
            if isinstance(id, bool) or not isinstance(id, Integral) or not 0 <= id < self._opened:
                raise ValueError(f"No trial has the id {short_repr(id)}. Ids come from `ask`.")
            observation, info = read_observation(value, outputs)
            if id in self._told:
                _check_same(id, self._told[id], observation)
                return
            self._check_time()
            self._told[int(id)] = observation
            point = self._handed_out.pop(int(id), None)
            if not self._run.stop_reason:
                if point is None:  # The trial was handed out before a `load`.
                    ids, points = self._run.outstanding()
                    point = points[ids.index(id)]
                self._annotations.add_evaluation(int(id), point, observation, info)
                self._run.receive({int(id): observation})
                self._advance()

    def add(self, history: Sequence[Mapping[str, Any]]) -> None:
        """Add evaluations that were made elsewhere, as rows of `history`. They cost no budget.

        They take effect at the next proposal, and have none once the run has ended.
        """
        with self._lock:
            rows = read_history(self._run.plan.problem, history)
            require_usable(rows.counts)
            self._check_time()
            if not self._run.stop_reason:
                self._annotations.add_history(self._run, rows)

    def result(self) -> Result:
        """Return the result so far. Raises NoValidPointError until some value is valid."""
        with self._lock:
            self._check_time()
            return self._annotations.result(self._run, self._trace)

    def save(self) -> bytes:
        """Return the whole state, without pickle. The time until `load` is not counted."""
        with self._lock:
            run, plan, kept = self._run, self._run.plan, self._annotations.kept
            return checkpoint.dump(
                {
                    "request": np.frombuffer(json.dumps(plan.request.document).encode(), np.uint8),
                    "default_budget": plan.default_budget,
                    "run": np.frombuffer(run.save(), np.uint8),
                    "trace": np.frombuffer(self._trace + trace.pack(run.trace_rows), np.uint8),
                    "cache": self._cache.observations,
                    "ids": np.array(list(self._told), np.int64),
                    "observations": plan.problem.outputs.stack(list(self._told.values())),
                    "known": run.uncounted_ids,
                    "seconds": self._seconds,
                    "stop_reason": run.stop_reason,
                    "infos": [[i, info.decode()] for i, info in self._annotations.infos.items()],
                    "history": self._annotations.history,
                    # These two hold the kept rows, under the names that format 3 gave them.
                    "sampled_ids": np.array(list(kept.rows), np.int64),
                    "sample": kept.table(kept.rows),
                }
            )

    @classmethod
    def load(cls, saved: bytes) -> Self:
        """Continue from the bytes of `save`. The trials that were out are handed out again.

        Raises a ValueError if the bytes are damaged, or come from a later release.
        """
        optimizer, (state, _) = cls.__new__(cls), checkpoint.load(saved)
        try:
            optimizer._restore(state)
        except (KeyError, TypeError, AttributeError) as error:
            raise CheckpointError("These bytes do not come from `Optimizer.save`.") from error
        return optimizer

    def _begin(self, plan: Plan, seconds: float) -> None:
        self._lock, self._one_blas_thread = Lock(), blas.one_thread(plan)
        self._started, self._annotations = monotonic() - seconds, Annotations(plan, keeps_all=True)
        self._told: dict[int, Observation] = {}
        self._handed_out: dict[int, Array] = {}

    def _restore(self, state: Document) -> None:
        plan = Plan(Request.of(json.loads(state["request"].tobytes())), state["default_budget"])
        self._begin(plan, state["seconds"])
        annotations, kept = self._annotations, self._annotations.kept
        annotations.infos = {i: info.encode() for i, info in state["infos"]}
        annotations.history = HistoryCounts(*state["history"])
        kept.rows = dict(zip(map(int, state["sampled_ids"]), state["sample"], strict=True))
        self._told = dict(zip(state["ids"].tolist(), state["observations"].tolist(), strict=True))
        self._cache, self._trace = LocalCache(state["cache"]), state["trace"].tobytes()
        saved, counted = state["run"].tobytes(), sorted(kept.rows.keys() - set(state["known"]))
        with self._one_blas_thread:
            self._run = Run(plan, saved, self._cache, lambda _: [kept.evaluated(counted)])
        self._run.receive({i: self._told[i] for i in state["known"]})
        if state["stop_reason"]:
            self._run.halt(state["stop_reason"])
            self._run.trace_rows.clear()  # The saved trace has the last row already.

    @property
    def _opened(self) -> int:
        """The number of points that have an id."""
        run = self._run
        return min(run.counted + len(run.pending_ids), run.plan.stop.max_evaluations)

    @property
    def _seconds(self) -> float:
        return monotonic() - self._started

    def _advance(self) -> None:
        run = self._run
        with self._one_blas_thread:
            while not run.stop_reason and run.can_advance():
                run.advance(self._seconds)

    def _check_time(self) -> None:
        run = self._run
        if not run.stop_reason and self._seconds >= run.plan.stop.max_seconds:
            run.halt("max_seconds")


def _check_same(point_id: int, first: Observation, second: Observation) -> None:
    """All invalid values count as the same."""
    is_valid = np.isfinite([first, second]).reshape(2, -1).all(axis=1)
    if is_valid.any() and first != second:
        raise ValueError(f"Trial {point_id} already has the value {first}; got {second}.")
