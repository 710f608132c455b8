"""Reads `history`: evaluations that the user already has, possibly from a different problem."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.problem.choices import choice_indices, choice_key
from pso.problem.named import encode_info
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.request.limits import Limits
from pso.run.history import are_allowed, rows_per_chunk
from pso.run.memory_estimate import stored_bytes
from pso.run.plan import Plan
from pso.schema.fields import (
    MAX_BOUND,
    MAX_FAULTS,
    MAX_INTEGER,
    Boolean,
    SchemaField,
    Unchecked,
    is_list,
    to_float,
)
from pso.schema.form import Form
from pso.schema.messages import short_repr, suggestion
from pso.types import Array, Mask, Observation

MAX_ROWS = 10_000
ROW_MEMBERS = "point", "value", "constraints", "info"
# A row of /evaluations fits as it is.
IGNORED_MEMBERS = "sequence", "id", "source", "folder", "error"
_ALLOWED_MEMBERS = {*ROW_MEMBERS, *IGNORED_MEMBERS}


POINT_SCHEMA = {"oneOf": [{"type": "array", "items": {}}, {"type": "object"}]}


class HistoryRowSchema(Form):
    """This only describes a row. Reading thousands through marshmallow would take seconds."""

    point = Unchecked("a point", POINT_SCHEMA, required=True)
    value = Unchecked("a value", {}, required=True, about="As an evaluator would return it.")
    constraints = Unchecked("a list", {"type": ["array", "null"], "items": {}})
    info = Unchecked("any JSON", {})
    sequence = Unchecked("", {"type": "integer"}, about="Ignored.")
    id = Unchecked("", {"type": ["integer", "null"]}, about="Ignored.")
    source = Unchecked("", {"type": "string"}, about="Ignored.")
    folder = Unchecked("", {"type": "string"}, about="Ignored.")
    error = Unchecked("", {"type": "string"}, about="Ignored.")


class HistoryRows(SchemaField[Any]):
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
    rows: int = 0  # that were kept
    outside: int = 0  # those of them that are not points of the problem
    skipped: int = 0
    reason: str = ""  # why the first one was skipped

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
    points: Array
    observations: Array
    infos: list[bytes]  # as `encode_info` gives them
    counts: HistoryCounts


def read_history(
    plan: Plan, rows: Sequence[Any], field: str = "history", max_numbers: int = MAX_INTEGER
) -> History:
    """Raises InvalidRequestError for a malformed row. One that does not fit is only skipped."""
    reader, faults = _RowReader(plan), list[Fault]()
    for index, row in enumerate(rows):
        try:
            reader.add(row)
        except InvalidRequestError as error:
            faults += (Fault(f"{field}.{index}{part}", text) for part, text in error.faults)
            if len(faults) >= MAX_FAULTS:
                break
        if reader.counts.rows * plan.problem.dimensions > max_numbers:
            message = (
                f"One request may add at most {max_numbers} numbers, counted as rows × variables"
            )
            raise invalid_request(field, f"{message}. Tell the others to the job afterwards.")
    if faults:
        raise InvalidRequestError(faults)
    return reader.history()


def require_usable(counts: HistoryCounts, field: str = "history") -> None:
    if counts.skipped and not counts.rows:
        raise invalid_request(field, f"No row fits this problem. The first {counts.reason}.")


def check_storage(plan: Plan, rows: int, limits: Limits, field: str = "history") -> None:
    size = stored_bytes(plan, plan.stop.max_evaluations + rows)
    if size > limits.stored_bytes:
        message = f"With {rows} rows, this job would store about {size} bytes"
        raise invalid_request(field, f"{message}; at most {limits.stored_bytes} are allowed.")


def with_history(plan: Plan, counts: HistoryCounts) -> Plan:
    """The request holds only the number of rows, since it is shown with every status."""
    require_usable(counts)
    return replace(plan, request=plan.request.replace(history={"count": counts.rows}))


def points_of(plan: Plan, documents: Sequence[Any]) -> Array:
    """Read points as rows of history are read. One that does not fit is a row of NaN."""
    reader, points = _PointReader(plan), np.full((len(documents), plan.problem.dimensions), nan)
    for row, document in enumerate(documents):
        with suppress(InvalidRequestError):
            points[row] = reader.spread(reader.read(document))
    return reader.completed(points)[0]


class _RowReader:
    """A few bytes can stand for a wide row, so rows that do not fit are dropped chunk by chunk."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._point_reader = plan, _PointReader(plan)
        self._parser, self._chunk_size = ObservationParser(plan.outputs), rows_per_chunk(plan)
        self._chunk: list[tuple[Any, Array, Observation, bytes]] = []
        self._points = [np.empty((0, plan.problem.dimensions))]
        self._observations = [plan.outputs.stack([])]
        self._infos: list[bytes] = []
        self.counts = HistoryCounts()  # of the rows before the present chunk

    def add(self, row: Any) -> None:
        if not isinstance(row, Mapping):
            raise invalid_request("", f'Expected {{"point", "value"}}; got {short_repr(row)}.')
        if faults := list(_member_faults(row)):
            raise InvalidRequestError(faults)
        numbers = self._point_reader.read(row["point"])
        try:
            observation, info = self._parser.parse_one(*map(row.get, ROW_MEMBERS[1:]))
        except ReplyShapeError as error:
            part = ".constraints" if error.field.startswith("constraints") else ".value"
            raise invalid_request(part, str(error)) from None
        if self.counts.reason and len(numbers) < self._point_reader.required:
            self.counts = self.counts.plus(HistoryCounts(skipped=1))
            return
        point = self._point_reader.spread(numbers)
        self._chunk.append((row["point"], point, observation, encode_info(info)))
        if len(self._chunk) == self._chunk_size:
            self._keep_fitting_rows()

    def history(self) -> History:
        if self._chunk:
            self._keep_fitting_rows()
        points, observations = np.concatenate(self._points), np.concatenate(self._observations)
        return History(points, observations, self._infos, self.counts)

    def _keep_fitting_rows(self) -> None:
        (given, numbers, observations, infos), self._chunk = zip(*self._chunk, strict=True), []
        points, lacking = self._point_reader.completed(np.array(numbers))
        fits, reason = ~np.logical_or.reduce(lacking, axis=1), ""
        if not fits.all():
            row = int(fits.argmin())
            reason = self._point_reader.describe(given[row], int(lacking[row].argmax()))
        self._points.append(points := points[fits])
        self._observations.append(self._plan.outputs.stack(list(observations))[fits])
        self._infos += compress(infos, fits)
        outside = int(np.count_nonzero(~are_allowed(self._plan, points)))
        counts = HistoryCounts(len(points), outside, len(fits) - len(points), reason)
        self.counts = self.counts.plus(counts)


class _PointReader:
    """Reads an array in the order of the variables, or an object. Other members are ignored."""

    def __init__(self, plan: Plan) -> None:
        self._space, variables = plan.space, plan.codec.variables
        self._names = plan.codec.labels
        self._columns = {name: column for column, name in enumerate(self._names)}
        self._choices = {i: choice_indices(v.choices) for i, v in enumerate(variables) if v.choices}
        self._booleans = {i for i, variable in enumerate(variables) if variable.type == "boolean"}
        self._defaults = np.full(len(self._names), nan)
        self._defaults[[i for i, indices in self._choices.items() if len(indices) == 1]] = 0
        is_conditional = [bool(variable.when) for variable in variables] or False
        # No point with fewer values than this can fit.
        self.required = int(np.count_nonzero(plan.space.free & np.logical_not(is_conditional)))

    def read(self, point: Any) -> dict[int, float]:
        """Return the given values by column. A null or an unknown choice becomes NaN."""
        return {column: self._number(column, value) for column, value in self._given(point).items()}

    def spread(self, numbers: dict[int, float]) -> Array:
        """Return a whole row, in which an absent value is NaN unless it is the only choice."""
        row = self._defaults.copy()
        row[list(numbers)] = list(numbers.values())
        return row

    def completed(self, numbers: Array) -> tuple[Array, Mask]:
        """Fill in fixed and inactive variables. Also mark the values that are still lacking."""
        space = self._space
        is_fixed = ~space.free
        is_fixed[list(self._choices)] = False  # NaN may stand for a choice that is unknown
        points = np.where(np.isnan(numbers) & is_fixed, space.bounds.lower, numbers)
        nearest = space.rounded(points)
        # A spreadsheet's 0.30000000000000004 is the step 0.3.
        points = np.where(space.is_on_grid(points, nearest), nearest, points)
        points = np.where(space.active(points), points, space.bounds.lower) + 0.0
        return points, np.isnan(points)

    def describe(self, point: Any, column: int) -> str:
        name, value = short_repr(self._names[column]), self._given(point).get(column)
        if is_list(point) and len(point) != len(self._names):
            return f"has {len(point)} values, for {len(self._names)} variables"
        if value is None:
            return f"lacks {name}"
        return f"has the unknown choice {short_repr(value)} for {name}"

    def _given(self, point: Any) -> dict[int, Any]:
        if isinstance(point, Mapping):
            return {self._columns[name]: point[name] for name in point if name in self._columns}
        if not is_list(point):
            message = f"Expected an object or a list of values; got {short_repr(point)}."
            raise invalid_request(".point", message)
        return dict(enumerate(point)) if len(point) == len(self._names) else {}

    def _number(self, column: int, value: Any) -> float:
        if indices := self._choices.get(column):
            return _choice(value, indices)
        if value is None:
            return nan
        if column in self._booleans:
            return _boolean(value)
        number = value if type(value) is float else to_float(value)
        if not (isfinite(number) and abs(number) <= MAX_BOUND):
            message = f"Expected a number; got {short_repr(value)}."
            raise invalid_request(f".point.{self._names[column]}", message)
        return number


def _choice(value: Any, indices: dict[str, int]) -> float:
    with suppress(TypeError, ValueError, RecursionError):  # it is not JSON, so it is no choice
        return indices.get(
            choice_key(value.item() if isinstance(value, np.generic) else value), nan
        )
    return nan


def _boolean(value: Any) -> float:
    with suppress(ValidationError):
        return Boolean().read(value)
    return nan


def _member_faults(row: Mapping[Any, Any]) -> Iterator[Fault]:
    if unknown := row.keys() - _ALLOWED_MEMBERS:
        name = min(map(str, unknown))[:100]
        yield Fault(f".{name}", f"Unknown field. {suggestion(name, ROW_MEMBERS)}")
    for name in ("point", "value"):
        if name not in row:
            yield Fault(f".{name}", f"Required: give the row's {name}.")


def _rows_are(count: int) -> str:
    return "1 row of history is" if count == 1 else f"{count} rows of history are"
