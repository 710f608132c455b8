"""How a row of a job's log or history is stored, and how the API shows it.

A row holds a number, the observation, the point and a trailer. The number is the point's id, or in
history the length that the log had when the row was added. Rows before format 4 have no trailer.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pso.problem.columns import output_members
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import value_shape
from pso.problem.spec import ProblemSpec
from pso.trace import plain
from pso.types import Array, Document, Observation

NUMBER = np.dtype("<f8")
EXCLUDED, CORRECTED = 1, 2  # the bits of a row's flags
UNKNOWN_SECONDS = -1.0
# A script completes the trailer with the time, in milliseconds. It is 0 in a row without a trailer.
_TRAILER_START = struct.Struct("<fB")
_TRAILER = [("seconds", "<f4"), ("flags", "u1"), ("time", "<i8")]

Records: TypeAlias = NDArray[np.void]


class RowHeader:
    """The start of a row: its number and its observation."""

    def __init__(self, width: int) -> None:
        self._layout = struct.Struct(f"<q{width}d")
        self.size = self._layout.size

    def pack(self, point_id: int, observation: Observation) -> bytes:
        numbers = observation if isinstance(observation, Sequence) else [observation]
        return self._layout.pack(point_id, *numbers)

    def unpack(self, row: bytes) -> tuple[int, Observation]:
        point_id, *numbers = self._layout.unpack_from(row)
        return point_id, numbers if len(numbers) > 1 else numbers[0]

    def new_row(
        self, number: int, observation: Observation, point: Array, seconds: float = UNKNOWN_SECONDS
    ) -> bytes:
        """Return a whole row, apart from its time."""
        return self.pack(number, observation) + packed(point) + _TRAILER_START.pack(seconds, 0)


def index_bytes(problem: ProblemSpec) -> int:
    """Return how much of a row's header the cache of a deterministic job holds."""
    return RowHeader(problem.outputs.scalars).size


def packed(points: Array) -> bytes:
    return points.astype(NUMBER, copy=False).tobytes()


def records_of(problem: ProblemSpec, rows: Sequence[bytes]) -> Records:
    """Parse stored rows. A missing trailer is read as zeros."""
    observation = "observation", NUMBER, (problem.outputs.width,)
    point = "point", NUMBER, (problem.dimensions,)
    layout = np.dtype([("number", "<i8"), observation, point, *_TRAILER])
    return np.array(rows, f"S{layout.itemsize}").view(layout)


def evaluated(records: Records) -> EvaluatedPoints:
    observations = records["observation"].copy()
    shape = value_shape(*observations.shape)
    return EvaluatedPoints(records["point"].copy(), observations.reshape(shape))


def documents_of(problem: ProblemSpec, records: Records, series: bool) -> Iterator[Document]:
    """Yield what the API shows of each row, apart from its numbers and its texts."""
    table, outputs = evaluated(records), problem.outputs
    violations = problem.outputs.score(table.observations).violation
    feasible = (violations == 0) & problem.allows(table.points)
    times = np.datetime_as_string(records["time"].astype("datetime64[ms]"), timezone="UTC")
    shown = records["observation"][:, : outputs.width if series else outputs.scalars]
    columns = shown, feasible, times, records[["seconds", "flags", "time"]]
    for point, numbers, is_feasible, time, (seconds, flags, has_time) in zip(
        problem.codec.documents(table.points), *(column.tolist() for column in columns), strict=True
    ):
        document = {"point": point, **output_members(outputs, numbers)}
        if outputs.names and (named := outputs.by_name([*map(plain, numbers[: outputs.scalars])])):
            document["outputs"] = named
        document |= {"feasible": is_feasible, "time": time if has_time else None}
        document["seconds"] = round(seconds, 3) if has_time and seconds >= 0 else None
        yield document | {"excluded": bool(flags & EXCLUDED)} if flags else document
