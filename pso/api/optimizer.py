"""`pso.Optimizer`: a run whose points the caller evaluates, where and in what order it likes."""

import json
from collections.abc import Mapping, Sequence
from numbers import Integral
from threading import Lock
from time import monotonic
from typing import Any, NamedTuple, Self

import numpy as np

from pso import checkpoint
from pso.api.annotations import Annotations
from pso.api.keywords import plan_of
from pso.api.returned import read_observation
from pso.errors import CheckpointError
from pso.request.history import HistoryCounts, read_history, require_usable
from pso.request.limits import Limits
from pso.request.parallel import with_parallel
from pso.request.points import read_points
from pso.result import Result
from pso.run import blas
from pso.run.loop import Run
from pso.run.pending import LocalCache, fingerprint
from pso.run.plan import Plan
from pso.schema.fields import MAX_INTEGER, Integer
from pso.schema.form import Form
from pso.schema.messages import short_repr
from pso.schema.views import Request
from pso.types import Document, Observation


class _SlotsSchema(Form):
    parallel = Integer(1, MAX_INTEGER, required=True)


class Trial(NamedTuple):
    """A point to evaluate, and the id under which its value is told."""

    id: int
    point: Any  # an array, or a dict if the problem has `variables`


class Optimizer:
    """Ask for points, and tell their values in any order. It takes the keywords of `minimize`.

    With `parallel`, each value frees a slot for a new point. Without it, new points come once a
    whole batch is told. Several threads may share one optimizer.
    """

    _handed_out: set[int]
    _unused_id: int  # No id from this one on has been handed out or told.

    def __init__(self, bounds: Any = None, **keywords: Any) -> None:
        plan, history = plan_of({"bounds": bounds, **keywords})
        self._begin(plan, 0.0)
        self._cache = LocalCache()
        with self._one_blas_thread:
            self._run = Run(plan, None, self._cache, self._annotations.kept)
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
            if slots := self._run.plan.request.parallel:
                count = min(count, max(slots - len(self._handed_out), 0))
            ids, points = self._run.outstanding()
            rows = [row for row, i in enumerate(ids) if i not in self._handed_out][:count]
            self._handed_out |= {ids[row] for row in rows}
            self._unused_id = max(self._unused_id, ids[rows[-1]] + 1 if rows else 0)
            arguments = self._run.plan.problem.codec.arguments(points[rows])
            return [Trial(ids[row], point) for row, point in zip(rows, arguments, strict=True)]

    def tell(self, id: int, value: Any) -> None:
        """Report what `f` would return to `minimize`. A value after the end has no effect.

        Raises ValueError for an unknown id, or for a second value that differs from the first, and
        TypeError for a value of the wrong shape. The optimizer is then as it was.
        """
        with self._lock:
            point_id = self._checked_id(id)
            outputs = self._run.plan.problem.outputs
            observation, info = read_observation(value, outputs)
            if point_id in self._told:
                if outputs.are_same(first := self._told[point_id], observation):
                    return
                old, new = short_repr(first), short_repr(observation)
                message = f"Trial {id} already has the value {old}; got {new}."
                raise ValueError(f"{message} To replace it, call `correct`.")
            self._check_time()
            self._told[point_id], self._unused_id = observation, max(self._unused_id, point_id + 1)
            self._handed_out.discard(point_id)
            if not self._run.stop_reason:
                self._receive(point_id, info)
                self._advance()

    def correct(self, id: int, value: Any) -> None:
        """Replace a trial's value, and restore the trial if it was excluded.

        The result follows at once, and the search restarts from the corrected rows. Raises
        ValueError if the trial has no value yet, or if its point is no longer kept.
        """
        with self._lock:
            point_id, kept = self._correctable_id(id), self._annotations.kept
            observation, info = read_observation(value, self._run.plan.problem.outputs)
            self._annotations.add_info(point_id, info)
            # The constraint values of an invalid point count too, since a model steers by them.
            is_same = np.array_equal(observation, self._told[point_id], equal_nan=True)
            if not is_same or point_id in kept.excluded:
                self._told[point_id] = observation
                kept.correct(point_id, observation)
                kept.excluded.discard(point_id)
                self._take_correction(point_id)

    def exclude(self, id: int) -> None:
        """Let a trial's value count for nothing but the budget. It raises as `correct` does."""
        with self._lock:
            point_id, kept = self._correctable_id(id), self._annotations.kept
            if point_id not in kept.excluded:
                kept.excluded.add(point_id)
                self._take_correction(point_id)

    def discard(self, id: int) -> None:
        """Close a trial with no value and at no cost. Its point is not proposed again.

        Raises ValueError for an unknown id, and for a trial that has a value.
        """
        with self._lock:
            if isinstance(id, Integral) and id in self._run.discarded_ids:
                return
            if (point_id := self._checked_id(id)) in self._told:
                raise ValueError(f"Trial {point_id} already has a value. Use `exclude`.")
            self._handed_out.discard(point_id)
            with self._one_blas_thread:
                self._run.discard(point_id)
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

    def add_pending(self, points: Sequence[Any]) -> list[Trial]:
        """Take points that are being evaluated elsewhere as trials that are out.

        The search keeps away from them, and their values are told as any others. Each goes to the
        nearest point of the space, and costs a slot and an evaluation.
        """
        with self._lock:
            run, problem = self._run, self._run.plan.problem
            if not run.plan.request.parallel or problem.deterministic or problem.noisy:
                raise ValueError("This needs `parallel`, and neither `deterministic` nor `noisy`.")
            table = problem.space.nearest(read_points(problem, points, "points.{}", "anywhere"))
            if not problem.allows(table).all():
                raise ValueError("A point violates the linear constraints.")
            if run.stop_reason or self._unused_id + len(table) > run.plan.stop.max_evaluations:
                raise ValueError(f"The run has no budget left for {len(table)} points.")
            with self._one_blas_thread:
                ids = run.add_pending(table, self._unused_id)
            self._handed_out.update(ids)
            self._unused_id = max(self._unused_id, ids.stop)
            self._advance()
            return list(map(Trial, ids, problem.codec.arguments(table)))

    def update(self, *, parallel: int) -> None:
        """Change the number of slots. The trials that are out stay out, however many they are."""
        with self._lock:
            run, slots = self._run, _SlotsSchema().parse({"parallel": parallel})["parallel"]
            if slots == run.plan.request.parallel:
                return
            plan = with_parallel(run.plan, slots, Limits())
            self._annotations.kept.trace = run.whole_trace()
            self._continue(plan, run.save(), run.uncounted_ids, run.stop_reason)
            self._advance()

    def result(self) -> Result:
        """Return the result so far. Raises NoValidPointError until some value is valid."""
        with self._lock:
            self._check_time()
            return self._annotations.result(self._run)

    def save(self) -> bytes:
        """Return the whole state, without pickle. The time until `load` is not counted."""
        with self._lock:
            run, plan, kept = self._run, self._run.plan, self._annotations.kept
            return checkpoint.dump(
                {
                    "request": np.frombuffer(json.dumps(plan.request.document).encode(), np.uint8),
                    "default_budget": plan.default_budget,
                    "run": np.frombuffer(run.save(), np.uint8),
                    "trace": np.frombuffer(run.whole_trace(), np.uint8),
                    "cache": self._cache.observations,
                    "ids": np.array(list(self._told), np.int64),
                    "observations": plan.problem.outputs.stack(list(self._told.values())),
                    "known": run.uncounted_ids,
                    "seconds": self._seconds,
                    "stop_reason": run.stop_reason,
                    "infos": [[i, info.decode()] for i, info in self._annotations.infos.items()],
                    "history": self._annotations.history,
                    # These two hold the kept rows, under the names that format 3 gave them.
                    "sampled_ids": kept.ids.astype(np.int64),
                    "sample": kept.table,
                    "excluded": sorted(kept.excluded),
                    "unused_id": self._unused_id,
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

    def __getstate__(self) -> tuple[bytes, list[int]]:
        """Unlike a loaded optimizer, a copy knows which trials are out."""
        return self.save(), sorted(self._handed_out)

    def __setstate__(self, state: tuple[bytes, list[int]]) -> None:
        self._restore(checkpoint.load(state[0])[0])
        self._handed_out = set(state[1])

    def _begin(self, plan: Plan, seconds: float) -> None:
        self._lock, self._one_blas_thread = Lock(), blas.one_thread(plan)
        self._started, self._annotations = monotonic() - seconds, Annotations(plan)
        self._told: dict[int, Observation] = {}
        self._handed_out = set()
        self._unused_id = 0

    def _restore(self, state: Document) -> None:
        plan = Plan(Request.of(json.loads(state["request"].tobytes())), state["default_budget"])
        self._begin(plan, state["seconds"])
        annotations, kept = self._annotations, self._annotations.kept
        annotations.infos = {i: info.encode() for i, info in state["infos"]}
        annotations.history = HistoryCounts(*state["history"])
        kept.extend(state["sampled_ids"], state["sample"])
        self._told = dict(zip(state["ids"].tolist(), state["observations"].tolist(), strict=True))
        kept.excluded, kept.trace = set(state.get("excluded", ())), state["trace"].tobytes()
        self._cache = LocalCache(state["cache"])
        self._continue(plan, state["run"].tobytes(), state["known"], state["stop_reason"])
        self._unused_id = state.get("unused_id", self._opened)

    def _continue(
        self, plan: Plan, saved: bytes, uncounted_ids: list[int], stop_reason: str | None
    ) -> None:
        with self._one_blas_thread:
            self._run = Run(plan, saved, self._cache, self._annotations.kept)
        self._run.receive({i: self._told[i] for i in uncounted_ids})
        if stop_reason:
            self._run.halt(stop_reason)
            self._run.trace_rows, self._run.replaces_trace = [], False  # The kept trace is whole.

    @property
    def _opened(self) -> int:
        """The number of points that have an id."""
        run, discards = self._run, len(self._run.discarded_ids)
        return min(run.counted + len(run.pending_ids), run.plan.stop.max_evaluations) + discards

    @property
    def _seconds(self) -> float:
        return monotonic() - self._started

    def _checked_id(self, given: Any) -> int:
        is_id = isinstance(given, Integral) and not isinstance(given, bool)
        if not (is_id and 0 <= (point_id := int(given)) < self._opened):
            raise ValueError(f"No trial has the id {short_repr(given)}. Ids come from `ask`.")
        if point_id in self._run.discarded_ids:
            raise ValueError(f"Trial {point_id} has been discarded.")
        return point_id

    def _correctable_id(self, given: Any) -> int:
        point_id, kept = self._checked_id(given), self._annotations.kept
        if point_id not in self._told:
            raise ValueError(f"Trial {point_id} has no value yet. Use `tell` or `discard`.")
        kept.keep_best(self._run.totals)
        if point_id not in kept.ids:
            cause = "came after the end" if point_id in self._run.pending_ids else "is not kept"
            raise ValueError(f"Trial {point_id} {cause}, so it cannot be changed.")
        return point_id

    def _receive(self, point_id: int, info: Any) -> None:
        (point,), observation = self._run.points_of([point_id]), self._told[point_id]
        self._annotations.add_evaluation(point_id, point, observation, info)
        self._run.receive({point_id: observation})

    def _take_correction(self, point_id: int) -> None:
        """A run that has ended goes on if the rule that ended it is no longer met."""
        run, kept = self._run, self._annotations.kept
        row = run.plan.problem.outputs.without_series(kept.evaluated(kept.ids == point_id))
        had_ended = run.stop_reason
        self._cache.observations.pop(fingerprint(row.points[0]), None)
        if point_id in run.uncounted_ids:
            run.receive({point_id: self._told[point_id]})
        elif run.plan.problem.deterministic and point_id not in kept.excluded:
            self._cache.add(row.points, row.observations)
        with self._one_blas_thread:
            run.take_corrections(run.corrections + 1, self._unused_id)
        if had_ended and (reason := run.rule_met(self._seconds)):
            run.halt(reason)
            return
        for late in (self._told.keys() & run.pending_ids) - set(run.uncounted_ids):
            self._receive(late, None)
        run.halt_if_solved()
        self._advance()

    def _advance(self) -> None:
        run = self._run
        with self._one_blas_thread:
            while not run.stop_reason and run.can_advance():
                run.advance(self._seconds)

    def _check_time(self) -> None:
        run = self._run
        if not run.stop_reason and self._seconds >= run.plan.stop.max_seconds:
            run.halt("max_seconds")
