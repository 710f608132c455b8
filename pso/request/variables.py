"""Validates a problem's `variables`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from marshmallow import ValidationError

from pso.problem.choices import choice_indices, choice_key
from pso.schema.fields import MAX_BOUND, Boolean, Enum, Items, Real, SchemaField, Text, is_list
from pso.schema.form import Form, Section
from pso.schema.messages import short_repr
from pso.types import Document

# Beyond these limits, a float cannot tell two neighbouring steps from the midpoint between them.
MAX_INTEGER_BOUND, MIN_RELATIVE_STEP = 10**15, 1e-12
MAX_CHOICES, MAX_CHOICE_BYTES, _MAX_NESTING = 10_000, 10_000, 20
MAX_PARENTS, _MAX_NAME = 20, 200

_TYPE_ALIASES = {"float": "real", "int": "integer", "bool": "boolean", "choice": "categorical"}


class Choice(SchemaField[Any]):
    """Any JSON value. Its type is preserved."""

    def __init__(self) -> None:
        super().__init__(f"a JSON value of at most {MAX_CHOICE_BYTES} bytes", {})

    def read(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        try:
            fits = _is_json(value, _MAX_NESTING) and len(orjson.dumps(value)) <= MAX_CHOICE_BYTES
        except TypeError:  # orjson refuses an integer past 64 bits, or half a surrogate pair.
            fits = False
        if not fits:
            self.refuse(value)
        return value


class Category(Choice):
    """Reads a categorical value as the index of its choice."""

    def __init__(self, choices: Sequence[Any]) -> None:
        super().__init__()
        self.expected = f"one of {short_repr(choices)}"
        self._indices = choice_indices(choices)

    def read(self, value: Any) -> int:
        if (index := self._indices.get(choice_key(super().read(value)))) is None:
            self.refuse(value)
        return index


class Choices(Items[Any]):
    """The distinct values that a categorical variable can take."""

    def __init__(self, **options: Any) -> None:
        expected = f"a list of 1 to {MAX_CHOICES} values"
        super().__init__(Choice(), expected, 1, MAX_CHOICES, **options)

    def read(self, value: Any) -> list[Any]:
        choices = super().read(value)
        _refuse_duplicates(dict(enumerate(choices)), "The choice {} is listed twice.")
        return choices


class When(SchemaField[Document]):
    """Only the names are checked here, because each parent decides which values are valid."""

    def __init__(self, **options: Any) -> None:
        expected = f'an object such as {{"kernel": ["rbf", "poly"]}}, with up to {MAX_PARENTS} keys'
        schema = {"type": "object", "maxProperties": MAX_PARENTS, "additionalProperties": True}
        super().__init__(expected, schema, **options)
        self._name = Text(_MAX_NAME, min_length=1)

    def read(self, value: Any) -> Document:
        if not isinstance(value, Mapping) or len(value) > MAX_PARENTS:
            self.refuse(value)
        return {self._name.read(name): values for name, values in value.items()}


class VariableSchema(Form):
    """One variable. Its type decides which of the other fields it may have."""

    name = Text(_MAX_NAME, min_length=1, required=True, about="The variable's key in a point.")
    type = Enum(
        ["real", "integer", "boolean", "categorical"],
        _TYPE_ALIASES,
        advice={"fixed": "Give it equal `min` and `max`.", "log": 'Use "scale": "log".'},
        about="The default is `real`, or `categorical` for a variable with choices.",
    )
    min = Real(-MAX_BOUND, MAX_BOUND, about="The lowest value.")
    max = Real(-MAX_BOUND, MAX_BOUND, about="The highest value. Equal bounds fix the variable.")
    step = Real(high=MAX_BOUND, positive=True, about="Allow only min, min + step, and so on.")
    scale = Enum(["linear", "log"], about="With `log`, each power of ten gets equal weight.")
    choices = Choices(about="The values that a categorical variable can take.")
    ordered = Boolean(about="Whether neighbouring choices are alike, as sizes are.")
    periodic = Boolean(
        about="Whether `max` is the same place as `min`, as with an angle. Points then lie from "
        "`min` up to `max`, and the search passes from one end to the other."
    )
    when = When(
        about="Makes the variable conditional. Each key names an earlier categorical, boolean or "
        "integer variable, which must be active and hold the value, or one of a list of values. "
        "Otherwise this variable is absent from the point."
    )

    def unknown_field(self, key: object) -> str:
        if key in ("value", "fixed"):
            return "Unknown field. To fix a variable, give it equal `min` and `max`."
        return super().unknown_field(key)

    def read(self, value: Any) -> Document:
        given = super().read(value)
        kind = given.get("type", "categorical" if "choices" in given else "real")
        if faults := {field: [message] for field, message in _faults(given, kind)}:
            raise ValidationError(faults)
        variable = {"name": given["name"], "type": kind} | given
        if kind == "integer":
            variable |= {field: int(given.get(field, 1)) for field in ("min", "max", "step")}
        if kind in ("real", "integer"):
            variable.setdefault("scale", "linear")
        return variable


class Variables(Items[Document]):
    """A problem's list of variables, whose names must differ."""

    def __init__(self, **options: Any) -> None:
        expected = 'a list of objects such as {"name": "x", "min": 0, "max": 1}'
        super().__init__(Section(VariableSchema()), expected, 1, **options)

    def read(self, value: Any) -> list[Document]:
        variables = super().read(value)
        names = {f"{index}.name": variable["name"] for index, variable in enumerate(variables)}
        _refuse_duplicates(names, "Another variable is already named {}.")
        return variables


def _faults(given: Document, kind: str) -> Iterator[tuple[str, str]]:
    if given.get("periodic") and (kind != "real" or given.get("scale") == "log"):
        advice = (
            'For whole numbers, use a real variable with "step": 1.' if kind == "integer" else ""
        )
        yield (
            "periodic",
            f"Only a real variable on a linear scale can be periodic. {advice}".strip(),
        )
    if kind == "categorical":
        yield from _category_faults(given)
        return
    if "ordered" in given:
        yield "ordered", "Only a categorical variable has choices to order. Leave it out."
    yield from _boolean_faults(given) if kind == "boolean" else _number_faults(given, kind)


def _boolean_faults(given: Document) -> Iterator[tuple[str, str]]:
    for field in ("min", "max", "step", "scale", "choices"):
        if field in given:
            yield field, "A boolean variable is always true or false. Leave it out."


def _category_faults(given: Document) -> Iterator[tuple[str, str]]:
    if "choices" not in given:
        yield "choices", "Required: give a list of the values to choose from."
    for field in ("min", "max", "step", "scale"):
        if field in given:
            yield field, "A categorical variable has only `choices`. Leave it out."


def _number_faults(given: Document, kind: str) -> Iterator[tuple[str, str]]:
    if "choices" in given:
        message = "Only a categorical variable has choices."
        yield "choices", f"{message} Leave out `type`, as each choice keeps its own type."
        return
    if missing := [end for end in ("min", "max") if end not in given]:
        yield from ((end, "Required: give a number.") for end in missing)
        return
    low, high = given["min"], given["max"]
    if low > high:
        yield "max", f"The max, {high}, is below the min, {low}. Swap them."
    if given.get("scale") == "log" and low <= 0:
        yield "min", f"The min must be above 0 on a log scale; got {low}."
    if kind == "integer":
        for field in ("min", "max", "step"):
            if (number := given.get(field, 1)) % 1 or abs(number) > MAX_INTEGER_BOUND:
                yield field, f"Expected a whole number of at most 1e15 in size; got {number}."
    elif given.get("step", np.inf) < MIN_RELATIVE_STEP * max(abs(low), abs(high)):
        yield "step", "The step is too fine for a float to tell the values apart. Leave it out."


def _refuse_duplicates(items: dict[Any, Any], message: str) -> None:
    firsts: dict[Any, Any] = {}
    for field, item in items.items():
        if firsts.setdefault(choice_key(item), field) != field:
            raise ValidationError({field: [message.format(short_repr(item))]})


def _is_json(value: Any, depth: int) -> bool:
    if isinstance(value, dict) or is_list(value):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_json(item, depth - 1) for item in items)
    if isinstance(value, float):
        return bool(np.isfinite(value))
    return value is None or isinstance(value, str | int)
