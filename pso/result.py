"""What a run found."""

from dataclasses import dataclass, field
from functools import cached_property

from pso import trace
from pso.types import Array, Document


@dataclass(frozen=True, eq=False)
class Result:
    """`best_value` is the very value that the objective returned for `best_point`."""

    best_value: float
    best_point: Array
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
        return trace.documents(trace.unpack(self.packed_trace))
