"""A parameter is declared once: as a field of the part that uses it, annotated with its range.

    c1: Annotated[Coefficient, Schedule(0, 10, about="The pull to a particle's own best.")] = 2.0

A variant's parameters are those of its parts, and its defaults are the values that its preset
holds. Validation, the catalogue and the OpenAPI document are all read off these declarations.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

from pso.request.fields import MAX_INTEGER, Described, Name, Real, Schedule, Whole
from pso.types import Document

# A constant, [start, end] over the budget, or [start, end, until] to get there at that share of it.
Coefficient: TypeAlias = float | Sequence[float]

_Part = TypeVar("_Part")


class Parameter(NamedTuple):
    name: str
    field: Described[Any]
    default: Any

    def describe(self) -> Document:
        """The parameter's entry in the catalogue."""
        allowed: list[Any]
        match self.field:
            case Schedule(level=level):
                kind, allowed = "coefficient", [level.low, level.high]
            case Real(low=low, high=high):
                kind, allowed = "number", [low, high]
            case Whole(low=low, high=high):
                kind, allowed = "integer", [low, None if high == MAX_INTEGER else high]
            case Name(meanings=names):
                kind, allowed = "choice", list(names)
            case _:
                kind, allowed = "boolean", [False, True]
        about = self.field.about
        return {"type": kind, "default": self.default, "range": allowed, "description": about}


def at(coefficient: Coefficient, progress: float) -> float:
    """A coefficient's value when the share `progress` of the budget is spent."""
    if isinstance(coefficient, (float, int)):
        return coefficient
    start, end = coefficient[0], coefficient[1]
    share = progress / coefficient[2] if len(coefficient) > 2 else progress
    return start + (end - start) * (share if share < 1 else 1.0)


def declared(part: Any) -> Iterator[Parameter]:
    """The parameters of a part, and of the parts inside it."""
    for member in fields(part):
        value = getattr(part, member.name)
        if is_dataclass(value):
            yield from declared(value)
        for field in getattr(member.type, "__metadata__", ()):
            yield Parameter(member.name, field, value)


def configure(part: _Part, values: Mapping[str, Any]) -> _Part:
    """A copy of a part with these parameters set, wherever inside it they are declared."""
    assert is_dataclass(part)
    assert not isinstance(part, type)
    changes = {}
    for member in fields(part):
        value = getattr(part, member.name)
        if is_dataclass(value):
            changes[member.name] = configure(value, values)
        elif member.name in values:
            changes[member.name] = values[member.name]
    return replace(part, **changes)
