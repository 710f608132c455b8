"""Validates a problem's `objectives` and `constraints`. Each output is one word, or has a name."""

from collections.abc import Mapping
from typing import Any, TypeVar

from marshmallow import ValidationError

from pso.schema.fields import Enum, Integer, Items, Real, SchemaField, Text, is_list
from pso.schema.form import Form
from pso.schema.messages import alnum_key, short_repr
from pso.types import Document

MAX_OBJECTIVES = 30  # the most objectives for which a hypervolume can be estimated
MAX_CONSTRAINTS = 1000
_GOALS = ["minimize", "maximize"]

_T = TypeVar("_T")


def output_name() -> Text:
    """Return the field that reads the name of an objective, a constraint or a series."""
    about = "The output's key in a value that is an object, or a dotted path to it."
    return Text(200, min_length=1, required=True, about=about)


class ConstraintSchema(Form):
    """The base of a constraint's form. It refuses one that has no limit, or min above max."""

    def read(self, value: Any) -> Document:
        given = super().read(value)
        if not given.keys() & {"min", "max"}:
            raise ValidationError("Give min, max or both.")
        if "min" in given and given["min"] > given.get("max", given["min"]):
            message = f"The max, {given['max']}, is below the min, {given['min']}. Swap them."
            raise ValidationError({"max": [message]})
        return given


class NamedObjectiveSchema(Form):
    """An objective in the form {"name", "goal"}."""

    name = output_name()
    goal = Enum(_GOALS, load_default="minimize")


class NamedConstraintSchema(ConstraintSchema):
    """A constraint in the form {"name", "min", "max"}, which needs at least one limit."""

    name = output_name()
    min = Real(about="The lowest value that is feasible.")
    max = Real(about="The highest value that is feasible. Set it equal to `min` for an equality.")
    size = Integer(
        1,
        MAX_CONSTRAINTS,
        about="The value is an array of so many numbers, each within the limits.",
    )


class Output(SchemaField[str | Document]):
    """One objective or constraint, given as a word or as an object with a name."""

    def __init__(self, word: Enum, named: Form) -> None:
        self.word, self.named = word, named
        schema = {"oneOf": [word.json_schema, {"$form": named}]}
        super().__init__(f"{word.expected}, or an object with a name", schema)

    def read(self, value: Any) -> str | Document:
        if not isinstance(value, str | Mapping):
            self.refuse(value)
        return self.word.read(value) if isinstance(value, str) else self.named.read(value)


class NamedList(Items[_T]):
    """A list of outputs with distinct names. A single output needs no list around it."""

    def read(self, value: Any) -> list[_T]:
        outputs, names = super().read([value] if isinstance(value, str | Mapping) else value), set()
        for index, output in enumerate(outputs):
            if isinstance(output, dict):
                if (name := output["name"]) in names:
                    message = f"{short_repr(name)} is listed twice. Describe it in one object."
                    raise ValidationError({f"{index}.name": [message]})
                names.add(name)
        return outputs


class Objectives(NamedList[str | Document]):
    """The `objectives` field, which gives the direction of each objective."""

    def __init__(self, **options: Any) -> None:
        expected = (
            f'a list with "minimize", "maximize" or {{"name", "goal"}} for each of 1 to '
            f"{MAX_OBJECTIVES} values"
        )
        output = Output(Enum(_GOALS), NamedObjectiveSchema())
        super().__init__(output, expected, 1, MAX_OBJECTIVES, **options)


class Constraints(NamedList[str | Document]):
    """The `constraints` field. It refuses a formula, and points the user to linear constraints."""

    def __init__(self, **options: Any) -> None:
        relation = Enum(["<=", ">=", "=="], {"=": "==", "≤": "<=", "≥": ">="})
        expected = (
            f'a list with "<=", ">=", "==" or {{"name", "min", "max"}} for each of up to '
            f"{MAX_CONSTRAINTS} values"
        )
        output = Output(relation, NamedConstraintSchema())
        super().__init__(output, expected, 0, MAX_CONSTRAINTS, **options)

    def read(self, value: Any) -> list[str | Document]:
        given = value if is_list(value) else [value]
        is_formula = (alnum_key(x) if isinstance(x, str) else _has_coefficients(x) for x in given)
        if any(is_formula):
            message = f"Expected {self.expected}, which the evaluator returns."
            raise ValidationError(f"{message} A sum of variables goes in linear_constraints.")
        constraints = super().read(value)
        count = sum(1 if isinstance(x, str) else x.get("size", 1) for x in constraints)
        if count > MAX_CONSTRAINTS:
            message = f"Expected at most {MAX_CONSTRAINTS} values, with every `size`; got {count}."
            raise ValidationError(message)
        return constraints


def _has_coefficients(constraint: Any) -> bool:
    return isinstance(constraint, Mapping) and "coefficients" in constraint
