"""The `info` of an in-process run's evaluations, and the history that the run starts from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pso import trace
from pso.problem import named
from pso.request.history import History, HistoryCounts
from pso.result import Result
from pso.run.history import history_ids
from pso.run.loop import Run
from pso.types import ObservationsById


class Annotations:
    """What a job keeps in the store beside its run."""

    def __init__(self) -> None:
        self.infos: dict[int, bytes] = {}  # by point id
        self.history = HistoryCounts()

    def add_info(self, point_id: int, info: Any) -> None:
        if info:
            self.infos[point_id] = named.encode_info(info)

    def add_history(self, run: Run, history: History, known: ObservationsById) -> None:
        ids = history_ids(run.history_rows, len(history.points))
        self.infos |= {i: info for i, info in zip(ids, history.infos, strict=True) if info}
        self.history = self.history.plus(history.counts)
        run.add_history(history.points, history.observations)
        run.halt_if_solved(known)

    def result(self, run: Run, known: ObservationsById, earlier_trace: bytes = b"") -> Result:
        result = run.result(known, self._look_up)
        dropped = [named.INFO_DROPPED] if named.TOO_LARGE in self.infos.values() else []
        warnings = result.warnings + self.history.warnings() + dropped
        packed_trace = earlier_trace + trace.pack(run.trace_rows)
        return replace(result, warnings=warnings, packed_trace=packed_trace)

    def _look_up(self, ids: Sequence[int]) -> list[Any]:
        return [named.decode_info(self.infos.get(point_id)) for point_id in ids]
