"""Reads `history`: evaluations that the user already has, possibly from a different problem."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.problem.choices import choice_indices, choice_key
from pso.problem.named import encode_info
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.request.limits import Limits
from pso.run.history import are_allowed
from pso.run.memory_estimate import stored_bytes
from pso.run.plan import Plan
from pso.schema.fields import (
    MAX_BOUND,
    MAX_FAULTS,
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
_ALLOWED_MEMBERS = {*ROW_MEMBERS, "sequence", "id", "source"}  # a row of /evaluations fits as it is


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


def read_history(plan: Plan, rows: Sequence[Any], field: str = "history") -> History:
    """Raises InvalidRequestError for a malformed row. One that does not fit is only skipped."""
    reader, faults = _RowReader(plan), list[Fault]()
    for index, row in enumerate(rows):
        try:
            reader.add(row)
        except InvalidRequestError as error:
            faults += (Fault(f"{field}.{index}{part}", text) for part, text in error.faults)
            if len(faults) >= MAX_FAULTS:
                break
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
            points[row] = reader.read(document)
    return reader.completed(points)[0]


class _RowReader:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._point_reader = plan, _PointReader(plan)
        self._parser = ObservationParser(plan.outputs)
        self._given: list[Any] = []
        self._points: list[Array] = []
        self._observations: list[Observation] = []
        self._infos: list[bytes] = []

    def add(self, row: Any) -> None:
        if not isinstance(row, Mapping):
            raise invalid_request("", f'Expected {{"point", "value"}}; got {short_repr(row)}.')
        if faults := list(_member_faults(row)):
            raise InvalidRequestError(faults)
        point = self._point_reader.read(row["point"])
        try:
            observation, info = self._parser.parse_one(*map(row.get, ROW_MEMBERS[1:]))
        except ReplyShapeError as error:
            part = ".constraints" if error.field.startswith("constraints") else ".value"
            raise invalid_request(part, str(error)) from None
        self._given.append(row["point"])
        self._points.append(point)
        self._observations.append(observation)
        self._infos.append(encode_info(info))

    def history(self) -> History:
        plan = self._plan
        numbers = np.reshape(self._points, (-1, plan.problem.dimensions))
        points, lacking = self._point_reader.completed(numbers)
        fits, reason = ~np.logical_or.reduce(lacking, axis=1), ""
        if not fits.all():
            row = int(fits.argmin())
            reason = self._point_reader.describe(self._given[row], int(lacking[row].argmax()))
        points, observations = points[fits], plan.outputs.stack(self._observations)[fits]
        outside = int(np.count_nonzero(~are_allowed(plan, points)))
        counts = HistoryCounts(len(points), outside, len(fits) - len(points), reason)
        infos = [info for info, is_kept in zip(self._infos, fits, strict=True) if is_kept]
        return History(points, observations, infos, counts)


class _PointReader:
    """Reads an array in the order of the variables, or an object. Other members are ignored."""

    def __init__(self, plan: Plan) -> None:
        self._space, variables = plan.space, plan.codec.variables
        self._names = plan.codec.labels
        self._choices = {i: choice_indices(v.choices) for i, v in enumerate(variables) if v.choices}
        self._booleans = {i for i, variable in enumerate(variables) if variable.type == "boolean"}

    def read(self, point: Any) -> Array:
        """A value that is absent, or is an unknown choice, becomes NaN."""
        values = self._in_order(point)
        return np.array([self._number(column, value) for column, value in enumerate(values)])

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
        name, value = short_repr(self._names[column]), self._in_order(point)[column]
        if is_list(point) and len(point) != len(self._names):
            return f"has {len(point)} values, for {len(self._names)} variables"
        if value is _ABSENT or value is None:
            return f"lacks {name}"
        return f"has the unknown choice {short_repr(value)} for {name}"

    def _in_order(self, point: Any) -> Sequence[Any]:
        if isinstance(point, Mapping):
            return [point.get(name, _ABSENT) for name in self._names]
        if not is_list(point):
            message = f"Expected an object or a list of values; got {short_repr(point)}."
            raise invalid_request(".point", message)
        return point if len(point) == len(self._names) else [_ABSENT] * len(self._names)

    def _number(self, column: int, value: Any) -> float:
        if indices := self._choices.get(column):
            return _choice(value, indices)
        if value is _ABSENT or value is None:
            return nan
        if column in self._booleans:
            return _boolean(value)
        number = value if type(value) is float else to_float(value)
        if not (isfinite(number) and abs(number) <= MAX_BOUND):
            message = f"Expected a number; got {short_repr(value)}."
            raise invalid_request(f".point.{self._names[column]}", message)
        return number


_ABSENT = object()  # not None, which may be a choice


def _choice(value: Any, indices: dict[str, int]) -> float:
    if value is _ABSENT:
        return 0 if len(indices) == 1 else nan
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
