"""A problem's `variables`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from marshmallow import ValidationError

from pso.notation import identity
from pso.request.fields import MAX_BOUND, Described, Items, Name, Real, Text, is_list
from pso.request.form import Form, Section
from pso.request.wording import shown
from pso.types import Document

# Beyond these, a float could not tell one step from the next, or the half way between them.
MAX_WHOLE, FINEST_STEP = 10**15, 1e-12
MAX_CHOICES, MAX_CHOICE_BYTES, _MAX_NESTING = 10_000, 10_000, 20

_TYPE_ALIASES = {"float": "real", "int": "integer", "choice": "categorical"}


class Choice(Described[Any]):
    """Any JSON value, which keeps its type."""

    def __init__(self) -> None:
        super().__init__(f"a JSON value of at most {MAX_CHOICE_BYTES} bytes", {})

    def read(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        try:
            fits = _is_json(value, _MAX_NESTING) and len(orjson.dumps(value)) <= MAX_CHOICE_BYTES
        except TypeError:  # an integer past 64 bits, or half of a surrogate pair
            fits = False
        if not fits:
            self.refuse(value)
        return value


class Choices(Items[Any]):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            Choice(), f"a list of 1 to {MAX_CHOICES} values", 1, MAX_CHOICES, **options
        )

    def read(self, value: Any) -> list[Any]:
        choices = super().read(value)
        _refuse_repeats(dict(enumerate(choices)), "Is listed twice.")
        return choices


class Variable(Form):
    name = Text(200, shortest=1, required=True, about="Its key in a point.")
    type = Name(
        ["real", "integer", "categorical"],
        _TYPE_ALIASES,
        advice={"fixed": "Give it equal `min` and `max`.", "log": 'Use "scale": "log".'},
        about="By default `real`, or `categorical` if it has choices.",
    )
    min = Real(-MAX_BOUND, MAX_BOUND, about="The lowest value.")
    max = Real(-MAX_BOUND, MAX_BOUND, about="The highest value. Equal to `min`, it fixes it.")
    step = Real(high=MAX_BOUND, positive=True, about="Its values are min, min + step, and so on.")
    scale = Name(["linear", "log"], about="With `log`, each power of ten is searched alike.")
    choices = Choices(about="Of a categorical variable.")

    def unknown_field(self, key: object) -> str:
        if key in ("value", "fixed"):
            return "Unknown field. To fix a variable, give it equal `min` and `max`."
        return super().unknown_field(key)

    def read(self, value: Any) -> Document:
        given = super().read(value)
        kind = given.get("type", "categorical" if "choices" in given else "real")
        check = _category_faults(given) if kind == "categorical" else _number_faults(given, kind)
        if faults := {field: [message] for field, message in check}:
            raise ValidationError(faults)
        variable = {"name": given["name"], "type": kind} | given
        if kind == "integer":
            variable |= {field: int(given.get(field, 1)) for field in ("min", "max", "step")}
        return (
            variable
            if kind == "categorical"
            else variable | {"scale": given.get("scale", "linear")}
        )


class Variables(Items[Document]):
    def __init__(self, **options: Any) -> None:
        expected = 'a list of objects such as {"name": "x", "min": 0, "max": 1}'
        super().__init__(Section(Variable()), expected, 1, **options)

    def read(self, value: Any) -> list[Document]:
        variables = super().read(value)
        names = {f"{place}.name": variable["name"] for place, variable in enumerate(variables)}
        _refuse_repeats(names, "Another variable has this name.")
        return variables


def _category_faults(given: Document) -> Iterator[tuple[str, str]]:
    if "choices" not in given:
        yield "choices", "Required: give a list of the values to choose from."
    for field in ("min", "max", "step", "scale"):
        if field in given:
            yield field, "A categorical variable has only `choices`. Leave it out."


def _number_faults(given: Document, kind: str) -> Iterator[tuple[str, str]]:
    if "choices" in given:
        yield "choices", "Is for a categorical variable. Leave out `type`: a choice keeps its own."
        return
    if missing := [end for end in ("min", "max") if end not in given]:
        yield from ((end, "Required: give a number.") for end in missing)
        return
    low, high = given["min"], given["max"]
    if low > high:
        yield "max", f"Is {high}, below min, {low}. Swap them."
    if given.get("scale") == "log" and low <= 0:
        yield "min", f"Must be above 0 on a log scale; got {low}."
    if kind == "integer":
        for field in ("min", "max", "step"):
            if (number := given.get(field, 1)) % 1 or abs(number) > MAX_WHOLE:
                yield field, f"Expected a whole number of at most 1e15 in size; got {number}."
    elif given.get("step", np.inf) < FINEST_STEP * max(abs(low), abs(high)):
        yield "step", "Is too fine for a float to tell the steps apart. Leave it out."


def _refuse_repeats(items: dict[Any, Any], message: str) -> None:
    firsts: dict[Any, Any] = {}
    for field, item in items.items():
        if firsts.setdefault(identity(item), field) != field:
            raise ValidationError({field: [f"{shown(item)}: {message}"]})


def _is_json(value: Any, depth: int) -> bool:
    if isinstance(value, dict) or is_list(value):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_json(item, depth - 1) for item in items)
    if isinstance(value, float):
        return bool(np.isfinite(value))
    return value is None or isinstance(value, str | int)
