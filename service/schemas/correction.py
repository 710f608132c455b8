"""The body that corrects a row, and what it makes of that row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pso.errors import invalid_request
from pso.problem.columns import series_of
from pso.problem.named import holds
from pso.problem.outputs import OutputSpec
from pso.problem.replies import ObservationParser, ReplyShapeError
from pso.problem.spec import ProblemSpec
from pso.request.history import MAX_NOTE_CHARACTERS, POINT_SCHEMA
from pso.request.points import read_points
from pso.schema.fields import Boolean, Text, Unchecked
from pso.schema.form import Form
from pso.schema.messages import short_repr, suggestion
from pso.types import Array, Document
from worker.store.corrections import RowState


class CorrectionSchema(Form):
    value = Unchecked(
        "",
        {},
        about="As an evaluator would return it, so null makes the point invalid. An object "
        "replaces only the outputs that it names. In a fit, a number replaces the sum of squares, "
        "and drops the series.",
    )
    constraints = Unchecked("", {"type": "array", "items": {}}, about="A number for each one.")
    point = Unchecked(
        "",
        POINT_SCHEMA,
        about="Where the evaluation was really made. An object replaces only the variables that "
        "it names.",
    )
    excluded = Boolean(about="Whether the row counts for nothing but the budget.")
    note = Text(MAX_NOTE_CHARACTERS, about="For your own use. An empty one removes the note.")

    def read(self, value: Any) -> Document:
        """Here a null `value` is not an absent one."""
        changes = super().read(value)
        return changes | {"value": value["value"]} if "value" in value else changes


def corrected(problem: ProblemSpec, changes: Document, row: RowState) -> RowState:
    """Return the row with these changes. Raises InvalidRequestError if they do not fit it."""
    if "point" in changes:
        row = row._replace(point=_point(problem, changes["point"], row.point))
    if changes.keys() & {"value", "constraints"}:
        row = row._replace(observation=_observation(problem, changes, row.observation))
    return row._replace(**{name: changes[name] for name in changes.keys() & {"excluded", "note"}})


def _point(problem: ProblemSpec, given: Any, old: Array) -> Array:
    if isinstance(given, Mapping):
        (values,) = problem.codec.rows(old[np.newaxis])
        given = dict(zip(problem.codec.labels, values, strict=True)) | dict(given)
    point: Array = read_points(problem, [given], "point", "anywhere")[0]
    return point


def _observation(problem: ProblemSpec, changes: Document, old: Array) -> Array:
    outputs, count = problem.outputs, problem.objectives
    value = changes.get("value", old[:count].squeeze().tolist())
    constraints = changes.get("constraints", old[count : outputs.scalars].tolist())
    if is_by_name := (outputs.names or outputs.fit) and isinstance(value, Mapping):
        kept = series_of(outputs, old) or dict.fromkeys(outputs.fit.sizes if outputs.fit else ())
        if outputs.names and "constraints" not in changes:
            kept, constraints = kept | (outputs.by_name(old.tolist()) or {}), None
        elif not outputs.fit:
            raise invalid_request("constraints", "Give them by name in `value`, like the others.")
        value = {name: x for name, x in kept.items() if not holds(value, [name])} | dict(value)
    new = _parsed(outputs, value, constraints)
    if outputs.fit:
        _keep_sum_or_series(outputs, new, old, is_by_name=bool(is_by_name))
    elif not is_by_name:
        _copy_to_twins(outputs.labels, new, old)
    if np.isfinite(new[:count]).all() and not (outputs.is_valid(new) or outputs.is_valid(old)):
        message = "The row lacks some constraint values, so it would stay invalid. Give them too."
        raise invalid_request("constraints", message)
    return new


def _parsed(outputs: OutputSpec, value: Any, constraints: Any) -> Array:
    parser = ObservationParser(outputs, takes_sums=True)
    try:
        numbers, unknown = parser.parse_one(value, constraints, None)
    except ReplyShapeError as error:
        field = "constraints" if error.field.startswith("constraints") else "value"
        raise invalid_request(field, str(error)) from None
    if (name := next(iter(unknown or ()), None)) is not None:
        hint = suggestion(name, [each.name for each in outputs.members if each.name])
        raise invalid_request("value", f"There is no output {short_repr(name)}. {hint}")
    return np.array(numbers, float, ndmin=1)


def _keep_sum_or_series(outputs: OutputSpec, new: Array, old: Array, *, is_by_name: bool) -> None:
    """A change of only the constraints keeps both. Another sum has no series that go with it."""
    if given := series_of(outputs, new):
        lacking = [name for name, series in given.items() if not any(x is not None for x in series)]
        if lacking and not series_of(outputs, old):
            message = (
                f"The row has no series, so give them all. {short_repr(lacking[0])} is missing."
            )
            raise invalid_request("value", message)
        return
    if np.array_equal(new[0], old[0], equal_nan=True):
        new[outputs.scalars :] = old[outputs.scalars :]
    elif is_by_name and not series_of(outputs, old):
        new[0] = old[0]


def _copy_to_twins(labels: list[str], new: Array, old: Array) -> None:
    """An output that is both an objective and a constraint has one value."""
    is_changed = (new != old) & ~(np.isnan(new) & np.isnan(old))
    changed = {labels[column]: new[column] for column in np.flatnonzero(is_changed)[::-1]}
    new[:] = [changed.get(label, number) for label, number in zip(labels, new, strict=True)]
