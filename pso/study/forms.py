"""The fields of a study's request."""

from collections.abc import Container, Mapping
from typing import Any

from marshmallow import ValidationError

from pso.request.fields import Described, Flag, Items, Text, Whole
from pso.request.form import Form, Section
from pso.request.forms import BenchmarkProblem, Parameters, Problem, StopRules, variant_name
from pso.types import Document
from pso.variants import PARAMETER_NAMES

MAX_VARIANTS = 64  # every pair of them is tested, on every problem


class WithOwnStop(Form):
    stop = Section(StopRules(), about="Replaces the study's, whose budget stays if this sets none.")


class StudyBenchmark(WithOwnStop, BenchmarkProblem):
    pass


class Problems(Items[Document]):
    def __init__(self, kinds: Mapping[str, Form]) -> None:
        super().__init__(_Comparable(kinds), "a list of one or more problems", 1, required=True)


class _Comparable(Problem):
    def read(self, value: Any) -> Document:
        if isinstance(value, Mapping) and value.get("external") is not None:
            raise ValidationError(
                {"external": ["A study takes no external problem. Use a callback."]}
            )
        return super().read(value)


class StudyVariant(Form):
    variant = variant_name(required=True)
    name = Text(100, shortest=1, about="What the results call it; by default, the variant's name.")
    parameters = Parameters(load_default=dict, about="The variant's parameters.")
    polish = Flag(load_default=False, about="End with a local search from the best point.")

    def homes(self) -> Mapping[str, Container[str]]:
        return {"parameters": PARAMETER_NAMES}


class _NameOrVariant(Described[Document]):
    def __init__(self) -> None:
        self._name, self._form = variant_name(), StudyVariant()
        super().__init__(
            "a name or an object", {"oneOf": [self._name.json_schema, {"$form": self._form}]}
        )

    def read(self, value: Any) -> Document:
        given = value if isinstance(value, Mapping) else {"variant": self._name.read(value)}
        variant = self._form.read(given)
        return {"name": variant["variant"]} | variant


class StudyRequest(Form):
    """A study of benchmarks. The HTTP API extends it."""

    problems = Problems({"benchmark": StudyBenchmark()})
    variants = Items(
        _NameOrVariant(), f"a list of 1 to {MAX_VARIANTS} variants", 1, MAX_VARIANTS, required=True
    )
    runs = Whole(1, load_default=25, about="Of each variant on each problem.")
    stop = Section(StopRules(), load_default=dict, about="The first rule met ends a run.")
    seed = Whole(0, about="Run k of every variant gets this plus k. Drawn if left out.")

    def homes(self) -> Mapping[str, Container[str]]:
        return {"stop": StopRules().fields, "variants": StudyVariant().fields}
