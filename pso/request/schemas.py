"""The fields of a request. Checks that involve several fields are in `pso.request.resolve`."""

import json
from collections.abc import Container, Mapping
from functools import cache
from itertools import chain
from typing import Any, ClassVar

from marshmallow import ValidationError

from pso.algorithms.catalogue import PARAMETER_NAMES, VARIANTS
from pso.benchmarks.catalogue import BENCHMARKS
from pso.request.fit import Fit, without_objectives
from pso.request.history import HistoryRows
from pso.request.initial import MAX_INITIAL_POINTS
from pso.request.linear import linear_constraints
from pso.request.outputs import MAX_OBJECTIVES, Constraints, Objectives
from pso.request.points import Points
from pso.request.variables import Variables
from pso.run.stopping import FIRST_VALID_WITHIN
from pso.schema.fields import (
    MAX_INTEGER,
    Boolean,
    Bounds,
    Enum,
    Integer,
    Items,
    Real,
    SchemaField,
    Unchecked,
)
from pso.schema.form import Form, Section
from pso.schema.messages import alnum_key, suggestion
from pso.types import Document

# These are the papers' names for their baselines, and the request fields that reproduce each.
_HE = {"velocity_limit": 0.25}  # half of the upper bound of a box that is centred on 0
BASELINES: dict[str, Document] = {
    "spso": {"variant": "ldiw"},
    "pso_ldiw": {"variant": "ldiw"},
    "pso_tvac": {"variant": "tvac"},
    "iwpso": {"variant": "ldiw", "parameters": {"inertia": [0.95, 0.4, 0.2]}},
    "cfpso": {"variant": "constriction"},
    "gspso": {"variant": "ldiw", "parameters": _HE},
    "lspso": {"variant": "ring", "parameters": _HE},
    "cpso": {"variant": "constriction", "parameters": _HE},
}

# These are the papers' names for test functions, and the problem fields that reproduce each.
FUNCTIONS: dict[str, Document] = {
    "dejong_f1": {"benchmark": "sphere"},
    "dejong_f2": {"benchmark": "rosenbrock", "dimensions": 2, "bounds": [-100, 100]},
    "penalized": {"benchmark": "penalized_2"},
}


def _advice(equivalents: dict[str, Document], key: str) -> dict[str, str]:
    """Write the hints for a user who sends one of the papers' names."""
    return {
        alnum_key(name): f"Did you mean '{fields[key]}'? Send {json.dumps(fields)}."
        for name, fields in equivalents.items()
    }


BENCHMARK_ADVICE = _advice(FUNCTIONS, "benchmark")
VARIANT_ADVICE = _advice(BASELINES, "variant") | dict.fromkeys(
    ["mopso", "ipso"], "Did you mean 'plc_mopso'? Shen (2010) only quotes figures for this one."
)


def _catalogue_name(catalogue: Mapping[str, Any], advice: dict[str, str], **options: Any) -> Enum:
    aliases = {alias: name for name, entry in catalogue.items() for alias in entry.aliases}
    return Enum(catalogue, aliases, advice, about="A name from the catalogue.", **options)


def variant_name(**options: Any) -> Enum:
    """Return a field that reads a variant's name or alias, with hints for the papers' names."""
    return _catalogue_name(VARIANTS, VARIANT_ADVICE, **options)


def _reference_point() -> Items[float]:
    about = "The hypervolume's reference point; by default, just worse than the first valid points."
    return Items(Real(), "a list with a number for each objective", 1, MAX_OBJECTIVES, about=about)


class BenchmarkProblemSchema(Form):
    """A problem from the catalogue of benchmarks, which may be shifted or rotated."""

    benchmark = _catalogue_name(BENCHMARKS, BENCHMARK_ADVICE, required=True)
    dimensions = Integer(1, about="The number of variables; by default, the benchmark's own.")
    bounds = Bounds(about="The box to search; by default, the benchmark's own.")
    shift = Real(-1, 1, load_default=0.0, about="Move the optimum by this fraction of each range.")
    rotate = Boolean(load_default=False, about="Rotate the function about its optimum.")
    instance = Integer(0, load_default=1, about="The seed for the shift's signs and the rotation.")
    reference_point = _reference_point()


class OwnProblemSchema(Form):
    """A problem that the user evaluates: its variables, objectives and constraints."""

    variables = Variables(about="Named variables. Each point is then an object with these keys.")
    bounds = Bounds(about="Real ranges, in place of `variables`. Equal bounds fix a variable.")
    dimensions = Integer(1, about="The number of variables, if `bounds` is a single pair.")
    objectives = Objectives(
        load_default=lambda: ["minimize"],
        about="The direction of each objective. With two or more, the result is a Pareto front.",
    )
    fit = Fit(
        about="In place of `objectives`: measured series, which the evaluator simulates. The "
        "objective is the sum of ((simulated − observed) / sigma)²."
    )
    reference_point = _reference_point()
    constraints = Constraints(
        load_default=list, about="The limits on further outputs. Unnamed ones are compared with 0."
    )
    equality_tolerance = Real(0, load_default=1e-4, about="How far from 0 an equality may be.")
    linear_constraints = linear_constraints(
        load_default=list,
        about="Limits on weighted sums of variables. Every point sent meets them.",
    )
    deterministic = Boolean(load_default=False, about="Never evaluate the same point twice.")
    noisy = Boolean(load_default=False, about="Resample the best points, and report their means.")

    def read(self, value: Any) -> Document:
        problem = super().read(value)
        return without_objectives(problem, value) if "fit" in problem else problem

    def unknown_field(self, key: object) -> str:
        if key == "maximize":
            return 'Unknown field. Use "objectives": ["maximize"].'
        if key in RequestSchema().fields:
            return "This field belongs beside 'problem', not in it."
        return super().unknown_field(key)


class ProblemField(SchemaField[Document]):
    """Reads one of several kinds of problem. Each kind has a key that the others lack."""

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
        unknown = next((key for key in value if key not in known), None)
        hint = f" {str(unknown)[:60]!r} is unknown. {suggestion(unknown, known)}" if unknown else ""
        got = " and ".join(present) or "none"
        raise ValidationError(f"Give exactly one of {', '.join(self.kinds)}; got {got}.{hint}")


class Parameters(SchemaField[Document]):
    """Only the type is checked here, because the variant decides which parameters are valid."""

    def __init__(self, **options: Any) -> None:
        super().__init__("an object", {"$form": _any_parameters()}, **options)

    def read(self, value: Any) -> Document:
        if not isinstance(value, Mapping):
            self.refuse(value)
        return dict(value)


class VariantParameters(Form):
    """The base of each variant's form. It recognizes a parameter that is another variant's."""

    variant: ClassVar[str]

    def unknown_field(self, key: object) -> str:
        if key not in PARAMETER_NAMES:
            return super().unknown_field(key)
        return f"{self.variant} has no such parameter. It takes: {', '.join(self.fields)}."


@cache
def parameters_form(variant: str) -> Form:
    """Build the form that validates one variant's parameters, from their declarations."""
    members = {p.name: p.field for p in VARIANTS[variant].parameters}
    name = f"{variant.title().replace('_', '')}Parameters"
    form: Form = type(name, (VariantParameters,), {"variant": variant, **members})()
    return form


@cache
def _any_parameters() -> Form:
    """Describe every variant's parameters in one form, as generators pick wrongly from a union."""
    schemas: dict[str, dict[str, Document]] = {}
    for name, field, _ in chain(*(variant.parameters for variant in VARIANTS.values())):
        schemas.setdefault(name, {})[json.dumps(field.json_schema)] = field.json_schema
    about = "GET /v1/variants says which variants take it, and within what range."
    members = {
        name: Unchecked("", {"anyOf": [*each.values()]}, about) for name, each in schemas.items()
    }
    form: Form = type("Parameters", (Form,), members)()
    return form


class StopRulesSchema(Form):
    """The `stop` section of a request. The first rule that is met ends the run."""

    max_evaluations = Integer(
        1,
        about="The budget. The default is 200 per variable, or 5000 per variable for a benchmark.",
    )
    max_iterations = Integer(0, about="Stop after this iteration. The first batch is iteration 0.")
    target = Real(about="Stop at a feasible value at least this good.")
    max_seconds = Real(positive=True, about="Stop after this much wall-clock time from the start.")
    stall_iterations = Integer(1, about="Stop after this many iterations without improvement.")
    stall_evaluations = Integer(1, about="Stop after this many evaluations without improvement.")
    stall_tolerance = Real(0, about="Only an improvement of more than this resets the stall count.")
    first_valid_within = Integer(
        1,
        about="Fail if this many evaluations, from the start or from a resume, give no valid "
        f"point. The default is {FIRST_VALID_WITHIN}.",
    )


def parallel_field(limit: int = MAX_INTEGER) -> Integer:
    """Return the field that reads the number of slots of a parallel run."""
    about = "Keep so many points pending, and refill a slot as soon as its value arrives."
    return Integer(1, limit, about=about)


class RequestSchema(Form):
    """The request of `pso.minimize`, which the HTTP API extends."""

    problem = ProblemField({"benchmark": BenchmarkProblemSchema()}, required=True)
    variant = variant_name(load_default="auto")
    parameters = Parameters(load_default=dict, about="The variant's parameters.")
    stop = Section(StopRulesSchema(), load_default=dict, about="The first rule met ends the run.")
    seed = Integer(0, about="The random seed. If it is left out, one is drawn and reported.")
    polish = Boolean(load_default=False, about="End with a local search from the best point.")
    parallel = parallel_field()
    initial_points = Points(
        MAX_INITIAL_POINTS, load_default=list, about="Points to evaluate first, as given."
    )
    history = HistoryRows(about="Evaluations that you already have. They cost no budget.")

    def sections(self) -> Mapping[str, Container[str]]:
        return {
            "stop": StopRulesSchema().fields,
            "parameters": PARAMETER_NAMES,
            "problem": BenchmarkProblemSchema().fields | OwnProblemSchema().fields,
        }


class FunctionRequestSchema(RequestSchema):
    """A request whose objective is a Python function."""

    problem = Section(OwnProblemSchema(), required=True)  # type: ignore[assignment]
