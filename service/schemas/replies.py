"""The API's responses, for the OpenAPI document. Tests hold the real ones against these."""

from typing import Any

from marshmallow import INCLUDE, Schema, fields, validate

from worker.jobs.record import STATUSES


class Reply(Schema):
    class Meta:
        unknown = INCLUDE  # responses may gain fields


def _always(kind: Any, *arguments: Any, about: str = "", null: bool = False, **options: Any) -> Any:
    """A field that every response has."""
    metadata = {"description": about} if about else {}
    return kind(*arguments, required=True, allow_none=null, metadata=metadata, **options)


def _for_fronts(kind: Any, *arguments: Any, about: str, null: bool = False) -> Any:
    """A field that only a job with several objectives has."""
    return kind(*arguments, allow_none=null, metadata={"description": f"For a front: {about}"})


def _front_size() -> Any:
    return _for_fronts(fields.Integer, about="how many points it has.")


def _hypervolume() -> Any:
    about = "the volume between it and the reference point; null if that overflows."
    return _for_fronts(fields.Float, about=about, null=True)


def _point(**options: Any) -> Any:
    return _always(fields.Raw, about="An array, or with `variables` an object.", **options)


def _violation() -> Any:
    about = "With constraints: that of the best point; null until a point is valid."
    return fields.Float(allow_none=True, metadata={"description": about})


def _standard_error() -> Any:
    about = "With `noisy`: that of each mean; null for fewer than two repeats."
    return fields.Raw(allow_none=True, metadata={"description": about})


def _repeats() -> Any:
    return fields.Integer(metadata={"description": "With `noisy`: the draws behind each mean."})


def _page(name: str, row: type[Reply]) -> type[Schema]:
    cursor = _always(fields.Integer, null=True, about="Pass it as `after`; null on the last page.")
    rows = _always(fields.List, fields.Nested(row))
    return Reply.from_dict({"rows": rows, "next": cursor}, name=name)


class Progress(Reply):
    fraction = _always(fields.Float)
    iteration = _always(fields.Integer)
    evaluations = _always(fields.Integer)
    invalid = _always(fields.Integer, about="Evaluations that gave no finite value.")
    retries = _always(fields.Integer, about="Calls repeated, or points handed out again.")
    best_value = _always(fields.Float, null=True)
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()
    last_error = _always(fields.String, null=True, about="Why the evaluator last failed.")


class FrontPoint(Reply):
    point = _point()
    values = _always(fields.List, fields.Float())
    constraints = fields.List(fields.Float())
    standard_error = _standard_error()
    repeats = _repeats()


class Result(Reply):
    best_value = _always(
        fields.Float, null=True, about="The value returned for `best_point`, or a mean."
    )
    best_point = _point(null=True)
    standard_error = _standard_error()
    repeats = _repeats()
    feasible = _always(fields.Boolean)
    violation = _always(fields.Float, about="The sum of the constraints' excesses.")
    constraints = _always(fields.List, fields.Float())
    evaluations = _always(fields.Integer)
    iterations = _always(fields.Integer)
    stop_reason = _always(
        fields.String, about="The `stop` field that was met, or why else it ended."
    )
    front = _for_fronts(fields.List, fields.Nested(FrontPoint), about="its points, at /result.")
    front_size = _front_size()
    hypervolume = _hypervolume()
    reference_point = _for_fronts(
        fields.List, fields.Float(), about="what bounds its hypervolume.", null=True
    )
    gamma = _for_fronts(fields.Float, about="its mean distance from a benchmark's true front.")
    delta = _for_fronts(fields.Float, about="how unevenly it covers a benchmark's true front.")


class JobError(Reply):
    code = _always(fields.String)
    message = _always(fields.String)


class Job(Reply):
    id = _always(fields.String)
    status = _always(fields.String, validate=validate.OneOf(STATUSES))
    name = _always(fields.String, null=True)
    labels = _always(fields.Dict, values=fields.String())
    request = _always(fields.Dict, about="As submitted, with defaults in and secrets hidden.")
    warnings = _always(fields.List, fields.String())
    progress = _always(fields.Nested, Progress)
    result = _always(fields.Nested, Result, null=True)
    error = _always(fields.Nested, JobError, null=True)
    created_at = _always(fields.DateTime)
    started_at = _always(fields.DateTime, null=True)
    finished_at = _always(fields.DateTime, null=True)
    expires_at = _always(fields.DateTime, null=True)
    links = _always(fields.Dict, values=fields.String())


class TraceRow(Reply):
    iteration = _always(fields.Integer)
    evaluations = _always(fields.Integer)
    best_value = _always(fields.Float, null=True)
    mean_value = _always(fields.Float, null=True, about="Over the iteration's valid points.")
    diversity = _always(fields.Float, about="The variance of a coordinate, averaged over all.")
    phase = _always(fields.String)
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()


class Evaluation(Reply):
    sequence = _always(fields.Integer, about="The order of arrival, from 1.")
    id = _always(fields.Integer)
    point = _point()
    value = _always(fields.Raw, null=True, about="A number; with several objectives, an array.")
    constraints = _always(fields.List, fields.Float(allow_none=True), null=True)


class Points(Reply):
    job_id = _always(fields.String)
    status = _always(fields.String, validate=validate.OneOf(STATUSES))
    ids = _always(fields.List, fields.Integer())
    points = _always(fields.List, _point())


class Receipt(Reply):
    accepted = _always(fields.List, fields.Integer())
    ignored = _always(fields.List, fields.Integer())


class Parameter(Reply):
    type = _always(fields.String)
    default = _always(fields.Raw, null=True, about="Null if it depends on the problem.")
    range = _always(fields.List, fields.Raw(allow_none=True), about="[low, high], or the choices.")
    description = _always(fields.String)


class Variant(Reply):
    name = _always(fields.String)
    aliases = _always(fields.List, fields.String())
    summary = _always(fields.String)
    reference = _always(fields.String, null=True)
    parameters = _always(fields.Dict, values=fields.Nested(Parameter))
    single_objective = _always(fields.Boolean)
    multi_objective = _always(fields.Boolean)
    max_dimensions = _always(fields.Integer, null=True, about="Null if it has no limit of its own.")
    caveat = _always(fields.String, null=True)


class Benchmark(Reply):
    name = _always(fields.String)
    aliases = _always(fields.List, fields.String())
    formula = _always(fields.String)
    bounds = _always(fields.List, fields.Raw(), about="[low, high], or such a pair per variable.")
    dimensions = _always(fields.Integer, about="The default.")
    min_dimensions = _always(fields.Integer)
    max_dimensions = _always(fields.Integer, null=True)
    objectives = _always(fields.List, fields.String())
    variables = _always(fields.List, fields.Dict(), null=True, about="Of an engineering design.")
    constraints = _always(fields.List, fields.String())
    minimum = _always(fields.Float, null=True, about="At the default dimensions. Null for a front.")


class Health(Reply):
    status = _always(fields.String)


class Readiness(Health):
    workers = _always(fields.Integer, about="Worker processes heard from in the last seconds.")


class Fault(Reply):
    field = _always(fields.String)
    message = _always(fields.String)


class Problem(Reply):
    type = _always(fields.String)
    title = _always(fields.String)
    status = _always(fields.Integer)
    code = _always(fields.String, about="Stable, for programs to test.")
    detail = _always(fields.String)
    errors = fields.List(fields.Nested(Fault))


JobPage = _page("JobPage", Job)
TracePage = _page("TracePage", TraceRow)
EvaluationPage = _page("EvaluationPage", Evaluation)
VariantPage = _page("VariantPage", Variant)
BenchmarkPage = _page("BenchmarkPage", Benchmark)
