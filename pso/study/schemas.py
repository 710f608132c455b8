"""The fields of a study's request."""

from collections.abc import Container, Mapping
from typing import Any

from marshmallow import ValidationError

from pso.algorithms.catalogue import PARAMETER_NAMES
from pso.request.schemas import (
    BenchmarkProblemSchema,
    Parameters,
    ProblemField,
    StopRulesSchema,
    variant_name,
)
from pso.schema.fields import Boolean, Integer, Items, SchemaField, Text
from pso.schema.form import Form, Section
from pso.types import Document

NO_PARALLEL = "A study does not take parallel, since its runs must not depend on timing."
MAX_VARIANTS = 64  # The limit is low, as every pair of variants is tested on every problem.


class WithOwnStopSchema(Form):
    """Adds the `stop` field, with which one problem of a study sets its own stop rules."""

    stop = Section(
        StopRulesSchema(),
        about="This problem's stop rules, in place of the study's. If they set no budget, "
        "the study's applies.",
    )


class StudyBenchmarkSchema(WithOwnStopSchema, BenchmarkProblemSchema):
    """A benchmark as a problem of a study, which may have its own stop rules."""

    pass


class Problems(Items[Document]):
    """A study's list of problems, none of which may be external."""

    def __init__(self, kinds: Mapping[str, Form]) -> None:
        super().__init__(_StudyProblem(kinds), "a list of one or more problems", 1, required=True)


class _StudyProblem(ProblemField):
    def read(self, value: Any) -> Document:
        if isinstance(value, Mapping) and value.get("external") is not None:
            message = "A study takes no external problem. Use a callback."
            raise ValidationError({"external": [message]})
        return super().read(value)


class StudyVariantSchema(Form):
    """A variant in a study, with its parameters and an optional name for the results."""

    variant = variant_name(required=True)
    name = Text(100, min_length=1, about="Its name in the results; by default, the variant's name.")
    parameters = Parameters(load_default=dict, about="The variant's parameters.")
    polish = Boolean(load_default=False, about="End with a local search from the best point.")

    def sections(self) -> Mapping[str, Container[str]]:
        return {"parameters": PARAMETER_NAMES}

    def unknown_field(self, key: object) -> str:
        return NO_PARALLEL if key == "parallel" else super().unknown_field(key)


class _NameOrVariant(SchemaField[Document]):
    def __init__(self) -> None:
        self._name, self._form = variant_name(), StudyVariantSchema()
        schema = {"oneOf": [self._name.json_schema, {"$form": self._form}]}
        super().__init__("a name or an object", schema)

    def read(self, value: Any) -> Document:
        given = value if isinstance(value, Mapping) else {"variant": self._name.read(value)}
        variant = self._form.read(given)
        return {"name": variant["variant"]} | variant


class StudyRequestSchema(Form):
    """A study of benchmarks. The HTTP API extends it."""

    problems = Problems({"benchmark": StudyBenchmarkSchema()})
    variants = Items(
        _NameOrVariant(), f"a list of 1 to {MAX_VARIANTS} variants", 1, MAX_VARIANTS, required=True
    )
    runs = Integer(1, load_default=25, about="The number of runs of each variant on each problem.")
    stop = Section(StopRulesSchema(), load_default=dict, about="The first rule met ends a run.")
    seed = Integer(0, about="Run k of every variant uses this seed plus k. By default it is drawn.")

    def sections(self) -> Mapping[str, Container[str]]:
        return {"stop": StopRulesSchema().fields, "variants": StudyVariantSchema().fields}

    def unknown_field(self, key: object) -> str:
        return NO_PARALLEL if key == "parallel" else super().unknown_field(key)
