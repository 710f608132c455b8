"""What an in-process run keeps of its evaluations: their `info`, their rows, and its history."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pso.analysis.importance import importance
from pso.analysis.prediction import predict
from pso.api.kept_rows import KeptRows
from pso.benchmarks.catalogue import problem_spec
from pso.problem import named
from pso.problem.columns import output_members
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.spec import ProblemSpec
from pso.request.history import History, HistoryCounts
from pso.request.prediction import read_prediction_points
from pso.result import Result, RowReader
from pso.run.history import history_ids
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.types import Array, Document, Observation


class Annotations:
    """What a job keeps in the store beside its run."""

    def __init__(self, plan: Plan) -> None:
        self.infos: dict[int, bytes] = {}  # the encoded `info` for each point id
        self.history, self.kept = HistoryCounts(), KeptRows(plan.problem)

    def add_evaluation(self, point_id: int, point: Array, value: Observation, info: Any) -> None:
        self.kept.add(point_id, point[np.newaxis], np.array([value]))
        self.add_info(point_id, info)

    def add_info(self, point_id: int, info: Any) -> None:
        if info:
            self.infos[point_id] = named.encode_info(info)

    def add_history(self, run: Run, history: History) -> None:
        first, rows = run.history_rows, history.rows
        ids = history_ids(first, len(rows))
        self.infos |= {i: info for i, info in zip(ids, history.infos, strict=True) if info}
        self.history = self.history.plus(history.counts)
        self.kept.add(first, rows.points, rows.observations, history=True)
        run.add_history(rows)
        run.halt_if_solved()

    def result(self, run: Run) -> Result:
        result = run.result(self._look_up)
        dropped = [named.INFO_DROPPED] if named.TOO_LARGE in self.infos.values() else []
        warnings = result.warnings + self.history.warnings() + dropped
        packed_trace, sample = run.whole_trace(), self.kept.sample(run.overruled)
        self.kept.keep_best(totals := run.totals_so_far())
        with_best = self.kept.sample(run.overruled, totals.ids)
        # A new spec has nothing cached, so the result stays small and can be pickled.
        problem = problem_spec(run.plan.request.problem)
        return replace(
            result,
            warnings=warnings,
            packed_trace=packed_trace,
            estimate_importance=partial(importance, problem, sample),
            estimate_outputs=partial(_predict, problem, with_best),
            row_reader=self._row_reader(problem, result.evaluations),
        )

    def _row_reader(self, problem: ProblemSpec, evaluations: int) -> RowReader | None:
        """Copy the run's own rows, if none is lost. They are turned into dicts on first use."""
        kept = self.kept
        ids = kept.ids[is_own := kept.ids >= 0]
        if problem.benchmark or evaluations > min(len(ids), kept.room):
            return None
        marks = dict(self.infos), frozenset(kept.excluded)
        return RowReader(problem, partial(rows_of, problem, ids, kept.evaluated(is_own), *marks))

    def _look_up(self, ids: Sequence[int]) -> list[Any]:
        return [named.decode_info(self.infos.get(point_id)) for point_id in ids]


def rows_of(
    problem: ProblemSpec,
    ids: Iterable[int],
    rows: EvaluatedPoints,
    infos: Mapping[int, bytes],
    excluded: Container[int] = (),
) -> list[Document]:
    """Give evaluations the form of `history`, with their ids."""
    numbers = rows.observations.reshape(len(rows), problem.outputs.width).tolist()
    points, documents = problem.codec.documents(rows.points), []
    for point_id, point, observation in zip(map(int, ids), points, numbers, strict=True):
        row = {"id": point_id, "point": point, **output_members(problem.outputs, observation)}
        if not problem.outputs.constraints:
            del row["constraints"]
        if (info := named.decode_info(infos.get(point_id))) is not None:
            row["info"] = info
        documents.append(row | {"excluded": True} if point_id in excluded else row)
    return documents


def _predict(problem: ProblemSpec, sample: EvaluatedPoints, points: Any) -> list[Document]:
    return predict(problem, sample, read_prediction_points(problem, {"points": points}))
