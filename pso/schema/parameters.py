"""Declares each hyperparameter once, as an annotated field of the component that uses it.

    c1: Annotated[Coefficient, Schedule(0, 10, about="The cognitive coefficient.")] = 2.0

A variant's parameters are those of its components, and its defaults are the values in its preset.
Validation, the catalogue and the OpenAPI document are all derived from these declarations.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pso.schema.fields import MAX_INTEGER, Enum, Integer, Real, Schedule, SchemaField
from pso.types import Array, Document

# A coefficient is a constant, or a linear ramp [start, end] over the budget. With a third
# number, `until`, the ramp ends once that fraction of the budget is spent.
Coefficient: TypeAlias = float | Sequence[float]

_Component = TypeVar("_Component")


class Parameter(NamedTuple):
    """A hyperparameter, with the field that validates it and its value in a preset."""

    name: str
    field: SchemaField[Any]
    default: Any

    def describe(self) -> Document:
        """Return the parameter's entry in the catalogue."""
        allowed: list[Any]
        match self.field:
            case Schedule(number=number):
                kind, allowed = "coefficient", [number.low, number.high]
            case Real(low=low, high=high):
                kind, allowed = "number", [low, high]
            case Integer(low=low, high=high):
                kind, allowed = "integer", [low, None if high == MAX_INTEGER else high]
            case Enum(canonical=names):
                kind, allowed = "choice", list(names)
            case _:
                kind, allowed = "boolean", [False, True]
        about = self.field.about
        return {"type": kind, "default": self.default, "range": allowed, "description": about}


def at(coefficient: Coefficient, progress: float) -> float:
    """Return a coefficient's value when the fraction `progress` of the budget is spent."""
    if isinstance(coefficient, (float, int)):
        return coefficient
    start, end = coefficient[0], coefficient[1]
    fraction = progress / coefficient[2] if len(coefficient) > 2 else progress
    return start + (end - start) * (fraction if fraction < 1 else 1.0)


def at_each(coefficient: Coefficient, progress: Array) -> Array | float:
    """Return what `at` does, for each of several fractions of the budget."""
    if isinstance(coefficient, (float, int)):
        return coefficient
    start, end = coefficient[0], coefficient[1]
    fractions = progress / coefficient[2] if len(coefficient) > 2 else progress
    return np.array(start + (end - start) * fractions.clip(max=1.0))


def declared(component: Any) -> Iterator[Parameter]:
    """Yield the parameters of a component and of the components nested in it."""
    for member in fields(component):
        value = getattr(component, member.name)
        if is_dataclass(value):
            yield from declared(value)
        for field in getattr(member.type, "__metadata__", ()):
            yield Parameter(member.name, field, value)


def configure(component: _Component, values: Mapping[str, Any]) -> _Component:
    """Return a copy of a component with these parameters set, at whatever depth they are."""
    assert is_dataclass(component)
    assert not isinstance(component, type)
    changes = {}
    for member in fields(component):
        value = getattr(component, member.name)
        if is_dataclass(value):
            changes[member.name] = configure(value, values)
        elif member.name in values:
            changes[member.name] = values[member.name]
    return replace(component, **changes)
