"""Reads `history`: evaluations that the user already has, possibly from a different problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar, NamedTuple

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.named import encode_info
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.problem.spec import ProblemSpec
from pso.request.limits import Limits
from pso.run.history import rows_per_chunk
from pso.run.memory_estimate import stored_bytes
from pso.run.plan import Plan
from pso.schema.fields import (
    MAX_BOUND,
    MAX_FAULTS,
    MAX_INTEGER,
    Boolean,
    SchemaField,
    Text,
    Unchecked,
    is_list,
)
from pso.schema.form import Form, flatten
from pso.schema.messages import short_repr, suggestion
from pso.types import Observation

MAX_ROWS = 10_000
MAX_NOTE_CHARACTERS = 1000
ROW_MEMBERS = "point", "value", "constraints", "info"
VOID_MARKS = "excluded", "overruled"  # A row with one of these is left out.
# A row of /evaluations fits as it is. These of its members say nothing of the objective.
IGNORED_MEMBERS = (
    *("sequence", "id", "source", "folder", "error"),
    *("outputs", "feasible", "time", "seconds", "corrections", *VOID_MARKS),
)
_ALLOWED_MEMBERS = {*ROW_MEMBERS, *IGNORED_MEMBERS, "series", "note"}
POINT_SCHEMA = {"oneOf": [{"type": "array", "items": {}}, {"type": "object"}]}


class HistoryRowSchema(Form):
    """Describes a row for the OpenAPI document. Marshmallow is too slow to read thousands."""

    point = Unchecked("a point", POINT_SCHEMA, required=True)
    value = Unchecked(
        "a value",
        {},
        about="As an evaluator would return it. In a fit, the sum of squares will do.",
    )
    series = Unchecked(
        "an object",
        {"type": ["object", "null"]},
        about="In a fit: the simulated series by name. The value is then worked out from them.",
    )
    constraints = Unchecked("a list", {"type": ["array", "null"], "items": {}})
    info = Unchecked("any JSON", {})
    note = Text(MAX_NOTE_CHARACTERS, about="A job's row keeps it.")
    excluded = Boolean(about="If it is true, the row is left out.")
    overruled = Boolean(about="If it is true, the row is left out.")

    class Meta:
        include: ClassVar = {
            name: Unchecked("", {}, about="Ignored.", allow_none=True)
            for name in IGNORED_MEMBERS
            if name not in VOID_MARKS
        }


_CHECKED: dict[str, Any] = HistoryRowSchema(only=("note", *VOID_MARKS)).fields


class HistoryRows(SchemaField[Any]):
    """The `history` field. Only the list is checked here, and `read_history` reads its rows."""

    def __init__(self, **options: Any) -> None:
        schema = {"type": "array", "items": {"$form": HistoryRowSchema()}, "maxItems": MAX_ROWS}
        super().__init__(f'a list of at most {MAX_ROWS} {{"point", "value"}}', schema, **options)

    def read(self, value: Any) -> Any:
        if not is_list(value):
            self.refuse(value)
        if len(value) > MAX_ROWS:
            raise ValidationError(f"At most {MAX_ROWS} rows are allowed; got {len(value)}.")
        return value


class HistoryCounts(NamedTuple):
    """How many rows of history were kept or skipped, for the warnings of a job."""

    rows: int = 0  # the number of rows that were kept
    outside: int = 0  # the number of kept rows that are not points of the problem
    skipped: int = 0
    reason: str = ""  # why the first skipped row did not fit

    def plus(self, other: "HistoryCounts") -> "HistoryCounts":
        sums = self.rows + other.rows, self.outside + other.outside, self.skipped + other.skipped
        return HistoryCounts(*sums, self.reason or other.reason)

    def warnings(self) -> list[str]:
        warnings = []
        if self.outside:
            warnings.append(
                f"{_rows_are(self.outside)} out of bounds, between steps or against a linear "
                "constraint. Such a row informs the search, but is never the result."
            )
        if self.skipped:
            warnings.append(f"{_rows_are(self.skipped)} skipped. The first {self.reason}.")
        return warnings


@dataclass(frozen=True)
class History:
    """The rows that a request has given, and how many of them did not fit."""

    rows: EvaluatedPoints
    infos: list[bytes]  # each row's `info`, as `encode_info` gives it
    notes: list[str]
    counts: HistoryCounts


def read_history(
    problem: ProblemSpec,
    rows: Sequence[Any],
    field: str = "history",
    max_numbers: int = MAX_INTEGER,
) -> History:
    """Read rows, and skip those that do not fit. A malformed one raises InvalidRequestError."""
    reader, faults = _RowReader(problem), list[Fault]()
    for index, row in enumerate(rows):
        try:
            reader.add(row)
        except InvalidRequestError as error:
            faults += (Fault(f"{field}.{index}{part}", text) for part, text in error.faults)
            if len(faults) >= MAX_FAULTS:
                break
        if reader.counts.rows * problem.dimensions > max_numbers:
            message = (
                f"One request may add at most {max_numbers} numbers, counted as rows × variables"
            )
            raise invalid_request(field, f"{message}. Tell the others to the job afterwards.")
    if faults:
        raise InvalidRequestError(faults)
    return reader.history()


def is_void(row: Mapping[str, Any]) -> bool:
    """Whether a row of `/evaluations` is excluded or overruled."""
    return any(map(row.get, VOID_MARKS))


def require_usable(counts: HistoryCounts, field: str = "history") -> None:
    """Raise InvalidRequestError if history was given and every row of it was skipped."""
    if counts.skipped and not counts.rows:
        raise invalid_request(field, f"No row fits this problem. The first {counts.reason}.")


def check_storage(plan: Plan, rows: int, limits: Limits, field: str = "history") -> None:
    """Raise InvalidRequestError if so many rows of history put the job over its storage limit."""
    size = stored_bytes(plan, plan.stop.max_evaluations + rows)
    if excess := limits.storage_excess(size, f"With {rows} rows, this job"):
        raise invalid_request(field, excess)


def with_history(plan: Plan, counts: HistoryCounts) -> Plan:
    """The request holds only the number of rows, since it is shown with every status."""
    require_usable(counts)
    return replace(plan, request=plan.request.replace(history={"count": counts.rows}))


class _RowReader:
    """A few bytes can stand for a wide row, so rows that do not fit are dropped chunk by chunk."""

    def __init__(self, problem: ProblemSpec) -> None:
        self._problem, self._reader = problem, problem.reader
        self._parser = ObservationParser(problem.outputs, takes_sums=True)
        self._chunk_size = rows_per_chunk(problem)
        # No point with fewer values than this can fit.
        self._required = np.count_nonzero(problem.space.free & ~problem.space.conditional)
        self._chunk: list[tuple[Any, dict[int, float], Observation, bytes, str]] = []
        self._rows = problem.no_rows
        self._infos: list[bytes] = []
        self._notes: list[str] = []
        self.counts = HistoryCounts()  # These cover the rows before the present chunk.

    def add(self, row: Any) -> None:
        if not isinstance(row, Mapping):
            raise invalid_request("", f'Expected {{"point", "value"}}; got {short_repr(row)}.')
        if faults := list(_member_faults(row)):
            raise InvalidRequestError(faults)
        marks = _checked_members(row)
        if is_void(marks):
            return
        numbers = self._numbers(row["point"])
        observation, info = self._outputs(row)
        if self.counts.reason and len(numbers) < self._required:
            self.counts = self.counts.plus(HistoryCounts(skipped=1))
            return
        self._chunk.append(
            (row["point"], numbers, observation, encode_info(info), marks.get("note", ""))
        )
        if len(self._chunk) == self._chunk_size:
            self._keep_fitting_rows()

    def history(self) -> History:
        if self._chunk:
            self._keep_fitting_rows()
        return History(self._rows, self._infos, self._notes, self.counts)

    def _outputs(self, row: Mapping[str, Any]) -> tuple[Observation, Any]:
        member = "value" if row.get("series") is None else "series"
        if member == "series" and not self._problem.outputs.fit:
            if "value" not in row:
                raise invalid_request(".value", "Required, since the problem has no `fit`.")
            member = "value"
        try:
            return self._parser.parse_one(*map(row.get, (member, "constraints", "info")))
        except ReplyShapeError as error:
            part = "constraints" if error.field.startswith("constraints") else member
            raise invalid_request(f".{part}", str(error)) from None

    def _numbers(self, point: Any) -> dict[int, float]:
        if not (isinstance(point, Mapping) or is_list(point)):
            message = f"Expected an object or a list of values; got {short_repr(point)}."
            raise invalid_request(".point", message)
        numbers = self._reader.numbers(given := self._reader.given(point))
        for column, number in numbers.items():
            if abs(number) > MAX_BOUND:
                message = f"Expected a number; got {short_repr(given[column])}."
                raise invalid_request(f".point.{self._problem.codec.labels[column]}", message)
        return numbers

    def _why_skipped(self, point: Any, column: int) -> str:
        names, value = self._problem.codec.labels, self._reader.given(point).get(column)
        if is_list(point) and len(point) != len(names):
            return f"has {len(point)} values, for {len(names)} variables"
        if value is None:
            return f"lacks {short_repr(names[column])}"
        return f"has the unknown choice {short_repr(value)} for {short_repr(names[column])}"

    def _keep_fitting_rows(self) -> None:
        given, numbers, observations, infos, notes = zip(*self._chunk, strict=True)
        self._chunk = []
        lacking = np.isnan(points := self._reader.completed(numbers))
        fits, reason = ~np.logical_or.reduce(lacking, axis=1), ""
        if not fits.all():
            row = int(fits.argmin())
            reason = self._why_skipped(given[row], int(lacking[row].argmax()))
        rows = EvaluatedPoints(points, self._problem.outputs.stack(observations)).take(fits)
        self._rows = self._rows.plus(rows)
        self._infos += compress(infos, fits)
        self._notes += compress(notes, fits)
        outside = int(np.count_nonzero(~self._problem.allows(rows.points)))
        counts = HistoryCounts(len(rows), outside, len(fits) - len(rows), reason)
        self.counts = self.counts.plus(counts)


def _member_faults(row: Mapping[Any, Any]) -> Iterator[Fault]:
    if unknown := row.keys() - _ALLOWED_MEMBERS:
        name = min(map(str, unknown))[:100]
        yield Fault(f".{name}", f"Unknown field. {suggestion(name, ROW_MEMBERS)}")
    for name in ("point", "value"):
        if name not in row and not (name == "value" and row.get("series") is not None):
            yield Fault(f".{name}", f"Required: give the row's {name}.")


def _checked_members(row: Mapping[Any, Any]) -> dict[str, Any]:
    found = {}
    for name in (name for name in _CHECKED if row.get(name) is not None):
        try:
            found[name] = _CHECKED[name].read(row[name])
        except ValidationError as error:
            raise InvalidRequestError(flatten(error.messages, f".{name}")) from None
    return found


def _rows_are(count: int) -> str:
    return "1 row of history is" if count == 1 else f"{count} rows of history are"
