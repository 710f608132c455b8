"""Checks each variable's `when` against the variables that it names."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from marshmallow import ValidationError

from pso.errors import Fault, invalid_request
from pso.request.variables import Category
from pso.schema.fields import is_list, to_float
from pso.schema.form import raise_if_any
from pso.schema.messages import short_repr, suggestion
from pso.schema.views import Problem, Variable

MAX_LISTED_VALUES = 100_000  # the most values in all the conditions of a problem
_SHOWN_NAMES = 8  # the most names of a cycle that a message shows
_FIELD = "problem.variables"


def resolve_conditions(problem: Problem) -> Problem:
    """Return the problem with a list of distinct values for each parent in a `when`."""
    variables = problem.variables
    if not any(variable.when for variable in variables):
        return problem
    _check_size(variables)
    _refuse_cycle(variables)
    documents = [dict(document) for document in problem.document["variables"]]
    resolved: dict[int, dict[str, list[Any]]] = {}
    raise_if_any(_read_all(variables, resolved))
    for column, when in resolved.items():
        documents[column]["when"] = when
    return problem.replace(variables=documents)


class _Parent:
    """Reads the values that conditions list for one variable."""

    def __init__(self, variable: Variable) -> None:
        self._variable, self._category = variable, Category(variable.choices)

    def read(self, given: Any) -> list[Any]:
        try:
            numbers = self._numbers(given if is_list(given) else [given])
        except ValidationError:
            if (index := self._index_of_list(given)) is None:
                raise
            numbers = [index]
        if choices := self._variable.choices:
            return [choices[index] for index in numbers]
        return numbers

    def _index_of_list(self, given: Any) -> int | None:
        """A list that is not a list of choices may be a single choice itself."""
        with suppress(ValidationError):
            return self._category.read(given)
        return None

    def _numbers(self, values: Sequence[Any]) -> list[int]:
        if not len(values):
            raise ValidationError("The list of values is empty. Give at least one value.")
        readers = {"boolean": self._boolean, "integer": self._integer}
        read = readers.get(self._variable.type, self._category.read)
        return list(dict.fromkeys(map(read, values)))

    def _boolean(self, value: Any) -> int:
        if not isinstance(value, bool | np.bool_):
            raise ValidationError(f"Expected true or false; got {short_repr(value)}.")
        return bool(value)

    def _integer(self, value: Any) -> int:
        low, high, step = self._variable.min, self._variable.max, self._variable.step
        if not ((number := to_float(value)).is_integer() and low <= number <= high):
            expected = f"a whole number from {low} to {high}"
            raise ValidationError(f"Expected {expected}; got {short_repr(value)}.")
        if (number - low) % step:
            message = f"The value {int(number)} is between two steps."
            raise ValidationError(f"{message} The variable starts at {low}, with a step of {step}.")
        return int(number)


def _check_size(variables: Sequence[Variable]) -> None:
    lists = (given for variable in variables for given in (variable.when or {}).values())
    if (count := sum(len(x) if is_list(x) else 1 for x in lists)) > MAX_LISTED_VALUES:
        message = f"The conditions may list at most {MAX_LISTED_VALUES} values in all; got {count}."
        raise invalid_request(_FIELD, message)


def _refuse_cycle(variables: Sequence[Variable]) -> None:
    try:
        TopologicalSorter({v.name: v.when for v in variables if v.when}).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]  # Each variable names the next, and the last is the first.
        column = [variable.name for variable in variables].index(cycle[0])
        names = list(map(short_repr, cycle))
        if len(names) > _SHOWN_NAMES:
            names[_SHOWN_NAMES - 1 : -1] = ["…"]
        message = f"The conditions form a cycle: {' → '.join(names)}."
        if len(cycle) == 2:
            message = f"{message} A variable cannot depend on itself."
        raise invalid_request(f"{_FIELD}.{column}.when.{cycle[1]}", message) from None


def _read_all(
    variables: Sequence[Variable], resolved: dict[int, dict[str, list[Any]]]
) -> Iterator[Fault]:
    """Put each valid condition in `resolved`, under its column, and yield the others' faults."""
    columns = {variable.name: column for column, variable in enumerate(variables)}
    parents: dict[str, _Parent] = {}
    for column, variable in enumerate(variables):
        for name, given in (variable.when or {}).items():
            try:
                _check_parent(name, column, columns, variables)
                if name not in parents:
                    parents[name] = _Parent(variables[columns[name]])
                resolved.setdefault(column, {})[name] = parents[name].read(given)
            except ValidationError as error:
                yield Fault(f"{_FIELD}.{column}.when.{name}", " ".join(error.messages))


def _check_parent(
    name: str, child: int, columns: dict[str, int], variables: Sequence[Variable]
) -> None:
    if name not in columns:
        others = [other for other, column in columns.items() if column != child]
        raise ValidationError(f"Unknown variable. {suggestion(name, others)}")
    if variables[columns[name]].type == "real":
        message = "A condition needs a categorical, boolean or integer variable"
        raise ValidationError(f"{message}; {short_repr(name)} is real.")
    if columns[name] > child:
        message = f"A condition needs an earlier variable; {short_repr(name)} comes later."
        raise ValidationError(f"{message} Move it before {short_repr(variables[child].name)}.")
