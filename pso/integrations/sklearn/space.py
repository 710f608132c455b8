"""Turns scikit-learn's `param_distributions` into variables, and points back into candidates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import isnan
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pso.request.variables import MAX_CHOICES
from pso.types import Document

Space = Mapping[str, Any]

# So much of each tail is left out. A distribution may be unbounded, and a bound may be a value that
# is never drawn and that the estimator refuses, such as C = 0.
TAIL = 1e-4
QUANTILES, DRAWS = 10_000, 1000  # These stand for a discrete distribution, and for a generator.


class Parameter(NamedTuple):
    """One parameter of one space: its variable, and the function that gives its value."""

    space: int
    name: str
    variable: Document
    value: Callable[[Any], Any]


class SearchSpace:
    """A variable chooses one of the spaces, and each parameter is conditional on it."""

    def __init__(self, spaces: Space | Sequence[Space], rng: np.random.RandomState) -> None:
        self._spaces = [spaces] if isinstance(spaces, Mapping) else spaces
        parameters = (
            Parameter(index, name, *_encoded(name, space[name], rng))
            for index, space in enumerate(self._spaces)
            for name in sorted(space)
        )
        self._parameters = {f"x{i}": each for i, each in enumerate(parameters)}

    @property
    def variables(self) -> list[Document]:
        has_choice = len(self._spaces) > 1 or not self._parameters
        choice = [{"name": "space", "choices": list(range(len(self._spaces)))}] * has_choice
        return choice + [
            {"name": key, **each.variable, "when": {"space": each.space} if has_choice else None}
            for key, each in self._parameters.items()
        ]

    def candidate(self, point: Document) -> dict[str, Any]:
        active = ((each, point[key]) for key, each in self._parameters.items() if key in point)
        return {each.name: each.value(number) for each, number in active}


def _encoded(
    name: str, given: Any, rng: np.random.RandomState
) -> tuple[Document, Callable[[Any], Any]]:
    """A continuous distribution is searched by its quantile, which keeps its scale."""
    if hasattr(given, "pdf") and _has_quantiles(given):
        return {"min": TAIL, "max": 1 - TAIL}, given.ppf
    if isinstance(given, str):
        raise TypeError(f"The parameter {name!r} needs a list of values; got a string.")
    values = _values(given, rng)
    if not values:
        raise ValueError(f"The parameter {name!r} has no values to choose from.")
    if isinstance(values, range) or all(map(_is_number, values)):  # Near numbers score alike.
        values = values if isinstance(values, range) else sorted(_distinct(values))
        return {"type": "integer", "min": 0, "max": len(values) - 1}, values.__getitem__
    if len(values) > MAX_CHOICES:
        raise ValueError(
            f"The parameter {name!r} may have at most {MAX_CHOICES} values that are not numbers."
        )
    return {"choices": list(range(len(values)))}, values.__getitem__


def _values(given: Any, rng: np.random.RandomState) -> Sequence[Any]:
    if hasattr(given, "pmf") and _has_quantiles(given):
        numbers = np.unique(given.ppf(np.linspace(TAIL / 100, 1 - TAIL / 100, QUANTILES))).tolist()
        return [int(x) if float(x).is_integer() else x for x in numbers]
    if hasattr(given, "rvs"):
        return _distinct(given.rvs(random_state=rng) for _ in range(DRAWS))
    return given if isinstance(given, range) else list(given)


def _has_quantiles(given: Any) -> bool:
    """A distribution of vectors has none, nor has one whose arguments scipy refuses."""
    return hasattr(given, "ppf") and _is_number(given.ppf(0.5))


def _distinct(values: Iterable[Any]) -> list[Any]:
    """Values need not be hashable, and 1 may mean something else than 1.0."""
    return list({repr(each): each for each in values}.values())


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not isnan(value)
