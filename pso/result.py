"""What `pso.minimize` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pso import trace
from pso.errors import NotEnoughDataError
from pso.problem.columns import data_frame
from pso.problem.spec import ProblemSpec
from pso.types import Document


class RowReader(NamedTuple):
    """Reads the evaluations of a result, which is slow enough to wait until they are wanted."""

    problem: ProblemSpec
    read: Callable[[], list[Document]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of a run. Values are as the objective returned them, or means with `noisy`."""

    # These fields are for one objective.
    best_value: float | None = None
    best_point: Any = None  # the best point, as an array or, with `variables`, as a dict
    best_id: int | None = None  # the best evaluation's id, or None for history or a benchmark
    info: Any = None  # what came with the best evaluation beside its outputs
    constraints: list[float] = field(default_factory=list)
    outputs: dict[str, Any] | None = None  # the best point's outputs, if all of them have names
    # With `fit`: simulated, rmse, standard_errors, correlation, at_bound and undetermined.
    fit: Document | None = field(default=None, repr=False)
    # These fields are for a noisy objective.
    standard_error: float | None = None
    repeats: int | None = None
    # These are for several objectives. Rows are {"point", "values"}, sorted by the first objective.
    front: list[Document] | None = field(default=None, repr=False)
    front_size: int | None = None
    hypervolume: float | None = None
    reference_point: list[float] | None = None
    # These fields measure convergence and spread, for a benchmark with a known front.
    gamma: float | None = None
    delta: float | None = None

    feasible: bool
    violation: float
    evaluations: int
    iterations: int
    stop_reason: str | None  # the rule that ended the run; None for an unfinished `Optimizer`
    seed: int
    warnings: list[str]
    packed_trace: bytes = field(default=b"", repr=False)
    trace_columns: Sequence[str] = field(repr=False)
    estimate_importance: Callable[[int], dict[str, float]] | None = field(default=None, repr=False)
    estimate_outputs: Callable[[Any], list[Document]] | None = field(default=None, repr=False)
    row_reader: RowReader | None = field(default=None, repr=False)

    @cached_property
    def rows(self) -> list[Document] | None:
        """Every evaluation in order of arrival, as a row of `history` with its `id`.

        It is None for a benchmark, and if the points and outputs exceed two million numbers.
        """
        return self.row_reader.read() if self.row_reader else None

    def to_dataframe(self, *, series: bool = False) -> Any:
        """Return `rows` as a pandas DataFrame, on request with a fit's `series`."""
        if not self.row_reader or self.rows is None:
            raise NotEnoughDataError(
                "This result has no rows. They are kept for your own function, up to two million "
                "numbers."
            )
        return data_frame(self.row_reader.problem, self.rows, series=series)

    @cached_property
    def trace(self) -> list[Document]:
        """The convergence trace, with the same rows as a job's."""
        return trace.documents(trace.unpack(self.packed_trace), self.trace_columns)

    @cached_property
    def importance(self) -> dict[str, float] | None:
        """Each variable's share of the (first) objective's variance, the largest first.

        It is None for a benchmark, and if there are too few evaluations.
        """
        return self.importance_for(0)

    def importance_for(self, objective: int) -> dict[str, float] | None:
        """Return the `importance` for the objective with this index."""
        count = len(self.front[0]["values"]) if self.front else 1
        if objective not in range(count):
            raise ValueError(f"Expected an objective from 0 to {count - 1}; got {objective}.")
        try:
            return self.estimate_importance(objective) if self.estimate_importance else None
        except NotEnoughDataError:
            return None

    def predict(self, points: Any) -> list[Document]:
        """Return a model's `outputs` for each point, and the chance that it is `feasible`.

        Each output has a `median`, and a 95% interval from `low` to `high`. Raises
        NotEnoughDataError where `importance` is None.
        """
        if not self.estimate_outputs:
            raise NotEnoughDataError("This copy of a result has no evaluations to predict from.")
        return self.estimate_outputs(points)
