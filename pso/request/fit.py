"""Validates a problem's `fit`: the measured series that a model should reproduce."""

from collections.abc import Mapping
from typing import Any

from marshmallow import ValidationError

from pso.request.outputs import NamedList, output_name
from pso.schema.fields import MAX_BOUND, Real, SchemaField, is_list, read_each
from pso.schema.form import Form, Section
from pso.types import Document

MAX_OBSERVATIONS, MAX_SERIES = 10_000, 1000


class NumberList(SchemaField[Any]):
    """A list of numbers, in which null or NaN stands for a missing one."""

    def __init__(self, number: Real, *, may_be_single: bool = False, **options: Any) -> None:
        self.number, self.may_be_single = number, may_be_single
        items = number.json_schema | {"type": ["number", "null"]}
        schema = {"type": "array", "items": items, "minItems": 1, "maxItems": MAX_OBSERVATIONS}
        expected = f"a list of 1 to {MAX_OBSERVATIONS} numbers"
        if may_be_single:
            expected = f"{number.expected}, or a list with one for each observation"
            schema = {"oneOf": [number.json_schema, schema]}
        super().__init__(expected, schema, **options)

    def read(self, value: Any) -> Any:
        if hasattr(value, "tolist"):  # an array, in which a masked number becomes None, or a column
            value = value.tolist()
        if not is_list(value):
            return self.number.read(value) if self.may_be_single else self.refuse(value)
        if not 1 <= len(value) <= MAX_OBSERVATIONS:
            raise ValidationError(f"Expected {self.expected}; got {len(value)}.")
        given = {i: x for i, x in enumerate(value) if x is not None and x == x}  # NaN is unequal
        numbers = read_each(given.values(), [self.number] * len(given), list(given))
        return list(map(dict(zip(given, numbers, strict=True)).get, range(len(value))))


class SeriesSchema(Form):
    """One measured series, in the form {"name", "observed", "sigma"}."""

    name = output_name()
    observed = NumberList(
        Real(-MAX_BOUND, MAX_BOUND), required=True, about="The measurements. A null is left out."
    )
    sigma = NumberList(
        Real(positive=True),
        may_be_single=True,
        about="The standard deviation of the measurements. Without it, it is estimated.",
    )

    def read(self, value: Any) -> Document:
        series = super().read(value)
        observed, sigma = series["observed"], series.get("sigma")
        if all(each is None for each in observed):
            raise ValidationError({"observed": ["Expected some number; got only nulls."]})
        if not isinstance(sigma, list):
            return series
        if len(sigma) != len(observed):
            message = f"Expected {len(observed)} numbers, one per observation; got {len(sigma)}."
            raise ValidationError({"sigma": [message]})
        for index, (number, deviation) in enumerate(zip(observed, sigma, strict=True)):
            if deviation is None and number is not None:
                raise ValidationError({f"sigma.{index}": ["Expected a number above 0; got null."]})
        return series


class Fit(NamedList[Document]):
    """The `fit` field. All its series together may have `MAX_OBSERVATIONS`."""

    def __init__(self, **options: Any) -> None:
        expected = (
            f'a list with {{"name", "observed", "sigma"}} for each of 1 to {MAX_SERIES} series'
        )
        super().__init__(Section(SeriesSchema()), expected, 1, MAX_SERIES, **options)

    def read(self, value: Any) -> list[Document]:
        fit = super().read(value)
        if (count := sum(len(series["observed"]) for series in fit)) > MAX_OBSERVATIONS:
            message = f"Expected at most {MAX_OBSERVATIONS} observations in all; got {count}."
            raise ValidationError(message)
        return fit


def without_objectives(problem: Document, given: Mapping[str, Any]) -> Document:
    """Drop the default `objectives` of a problem that has a `fit`, and refuse any that it gave."""
    if given.get("objectives") is not None:
        message = (
            "Expected `fit` or `objectives`; got both. The objective of a fit is its sum of "
            "squares, so leave `objectives` out."
        )
        raise ValidationError({"fit": [message]})
    return {name: value for name, value in problem.items() if name != "objectives"}
