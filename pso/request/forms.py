"""The fields of a request. `resolve` checks what depends on more than one of them."""

from collections.abc import Container, Mapping
from functools import cache
from typing import Any, ClassVar

from marshmallow import ValidationError

from pso import baselines
from pso.benchmarks.catalogue import BENCHMARKS
from pso.request.fields import (
    MAX_OBJECTIVES,
    Bounds,
    Described,
    Flag,
    Items,
    Name,
    Objectives,
    Real,
    Relations,
    Whole,
)
from pso.request.form import Form, Section
from pso.request.initial import InitialPoints
from pso.request.linear import linear_constraints
from pso.request.variables import Variables
from pso.request.wording import suggestion
from pso.types import Document
from pso.variants import PARAMETER_NAMES, VARIANTS


def _catalogue_name(catalogue: Mapping[str, Any], advice: dict[str, str], **options: Any) -> Name:
    aliases = {alias: name for name, entry in catalogue.items() for alias in entry.aliases}
    return Name(catalogue, aliases, advice, about="A name from the catalogue.", **options)


def variant_name(**options: Any) -> Name:
    return _catalogue_name(VARIANTS, baselines.VARIANT_ADVICE, **options)


def _reference_point() -> Items[float]:
    return Items(
        Real(),
        "a list with a number for each objective",
        1,
        MAX_OBJECTIVES,
        about="Bounds a front's hypervolume. By default, just worse than the first valid points.",
    )


class BenchmarkProblem(Form):
    benchmark = _catalogue_name(BENCHMARKS, baselines.BENCHMARK_ADVICE, required=True)
    dimensions = Whole(1, about="The number of variables; by default, the benchmark's own.")
    bounds = Bounds(about="The box to search; by default, the benchmark's own.")
    shift = Real(
        -1, 1, load_default=0.0, about="Move the optimum by this share of the box's width."
    )
    rotate = Flag(load_default=False, about="Turn the function about its optimum.")
    instance = Whole(0, load_default=1, about="Seeds the shift's signs, and the rotation.")
    reference_point = _reference_point()


class OwnProblem(Form):
    variables = Variables(about="Named variables. A point is then an object.")
    bounds = Bounds(about="Instead of `variables`: a box of reals. Equal ends fix a variable.")
    dimensions = Whole(1, about="The number of variables, if `bounds` is a single pair.")
    objectives = Objectives(
        load_default=lambda: ["minimize"], about="Which way is better. Two or more ask for a front."
    )
    reference_point = _reference_point()
    constraints = Relations(
        load_default=list, about="How each value that the evaluator adds must compare with 0."
    )
    equality_tolerance = Real(0, load_default=1e-4, about="How far from 0 an equality may be.")
    linear_constraints = linear_constraints(
        load_default=list, about="No point that breaks one is ever sent."
    )
    deterministic = Flag(load_default=False, about="Never send the same point twice.")
    noisy = Flag(load_default=False, about="Measure the best points again, and report a mean.")

    def unknown_field(self, key: object) -> str:
        if key == "maximize":
            return 'Unknown field. Use "objectives": ["maximize"].'
        if key in Request().fields:
            return "This field belongs beside 'problem', not in it."
        return super().unknown_field(key)


class Problem(Described[Document]):
    """One of several kinds of problem, told apart by the key that each alone has."""

    def __init__(self, kinds: Mapping[str, Form], **options: Any) -> None:
        self.kinds = kinds
        schema = {"oneOf": [{"$form": form} for form in kinds.values()]}
        super().__init__(f"an object with exactly one of {', '.join(kinds)}", schema, **options)

    def read(self, value: Any) -> Document:
        if not isinstance(value, Mapping):
            self.refuse(value)
        present = [kind for kind in self.kinds if value.get(kind) is not None]
        if len(present) == 1:
            return self.kinds[present[0]].read(value)
        known = dict.fromkeys(name for form in self.kinds.values() for name in form.fields)
        stray = next((key for key in value if key not in known), None)
        hint = f" {str(stray)[:60]!r} is unknown. {suggestion(stray, known)}" if stray else ""
        got = " and ".join(present) or "none"
        raise ValidationError(f"Give exactly one of {', '.join(self.kinds)}; got {got}.{hint}")


class Parameters(Described[Document]):
    """Passed on unread, since the variant decides what may be in it."""

    def __init__(self, **options: Any) -> None:
        schema = {"anyOf": [{"$form": parameters_form(name)} for name in VARIANTS]}
        super().__init__("an object", schema, **options)

    def read(self, value: Any) -> Document:
        if not isinstance(value, Mapping):
            self.refuse(value)
        return dict(value)


class VariantParameters(Form):
    variant: ClassVar[str]

    def unknown_field(self, key: object) -> str:
        if key not in PARAMETER_NAMES:
            return super().unknown_field(key)
        return f"{self.variant} has no such parameter. It takes: {', '.join(self.fields)}."


@cache
def parameters_form(variant: str) -> Form:
    members = {p.name: p.field for p in VARIANTS[variant].parameters}
    name = f"{variant.title().replace('_', '')}Parameters"
    form: Form = type(name, (VariantParameters,), {"variant": variant, **members})()
    return form


class StopRules(Form):
    max_evaluations = Whole(
        1, about="The budget. By default 5000 per variable for a benchmark, else 200 per variable."
    )
    max_iterations = Whole(0, about="Iteration 0 evaluates the first swarm.")
    target = Real(about="Stop at a feasible value at least this good.")
    max_seconds = Real(positive=True, about="Wall-clock time from the start of the run.")
    stall_iterations = Whole(1, about="Stop after so many iterations without a gain.")
    stall_tolerance = Real(0, about="The best must improve by more than this to count as a gain.")


class Request(Form):
    """What `pso.minimize` takes. The HTTP API extends it."""

    problem = Problem({"benchmark": BenchmarkProblem()}, required=True)
    variant = variant_name(load_default="auto")
    parameters = Parameters(load_default=dict, about="The variant's parameters.")
    stop = Section(StopRules(), load_default=dict, about="The first rule met ends the run.")
    seed = Whole(0, about="Drawn, and reported, if left out.")
    polish = Flag(load_default=False, about="End with a local search from the best point.")
    initial_points = InitialPoints(load_default=list, about="Evaluated first, exactly as given.")

    def homes(self) -> Mapping[str, Container[str]]:
        return {
            "stop": StopRules().fields,
            "parameters": PARAMETER_NAMES,
            "problem": BenchmarkProblem().fields | OwnProblem().fields,
        }


class FunctionRequest(Request):
    """A request whose objective is a Python function."""

    problem = Section(OwnProblem(), required=True)  # type: ignore[assignment]
