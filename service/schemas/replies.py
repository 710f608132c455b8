"""The API's responses, for the OpenAPI document. Tests hold the real ones against these."""

from typing import Any

from marshmallow import INCLUDE, Schema, fields, validate

from worker.jobs.record import STATUSES


class Reply(Schema):
    class Meta:
        unknown = INCLUDE  # responses may gain fields


def always(kind: Any, *arguments: Any, about: str = "", null: bool = False, **options: Any) -> Any:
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
    return always(fields.Raw, about="An array, or with `variables` an object.", **options)


def _violation() -> Any:
    about = "With constraints: that of the best point; null until a point is valid."
    return fields.Float(allow_none=True, metadata={"description": about})


def _standard_error() -> Any:
    about = "With `noisy`: that of each mean; null for fewer than two repeats."
    return fields.Raw(allow_none=True, metadata={"description": about})


def _repeats() -> Any:
    return fields.Integer(metadata={"description": "With `noisy`: the draws behind each mean."})


def page_of(name: str, row: type[Reply]) -> type[Schema]:
    cursor = always(fields.Integer, null=True, about="Pass it as `after`; null on the last page.")
    rows = always(fields.List, fields.Nested(row))
    return Reply.from_dict({"rows": rows, "next": cursor}, name=name)


class Progress(Reply):
    fraction = always(fields.Float)
    iteration = always(fields.Integer)
    evaluations = always(fields.Integer)
    invalid = always(fields.Integer, about="Evaluations that gave no finite value.")
    retries = always(fields.Integer, about="Calls repeated, or points handed out again.")
    best_value = always(fields.Float, null=True)
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()
    last_error = always(fields.String, null=True, about="Why the evaluator last failed.")


class FrontPoint(Reply):
    point = _point()
    values = always(fields.List, fields.Float())
    constraints = fields.List(fields.Float())
    standard_error = _standard_error()
    repeats = _repeats()


class Result(Reply):
    best_value = always(
        fields.Float, null=True, about="The value returned for `best_point`, or a mean."
    )
    best_point = _point(null=True)
    standard_error = _standard_error()
    repeats = _repeats()
    feasible = always(fields.Boolean)
    violation = always(fields.Float, about="The sum of the constraints' excesses.")
    constraints = always(fields.List, fields.Float())
    evaluations = always(fields.Integer)
    iterations = always(fields.Integer)
    stop_reason = always(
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
    code = always(fields.String)
    message = always(fields.String)


class Envelope(Reply):
    id = always(fields.String)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    name = always(fields.String, null=True)
    labels = always(fields.Dict, values=fields.String())
    request = always(fields.Dict, about="As submitted, with defaults in and secrets hidden.")
    warnings = always(fields.List, fields.String())
    error = always(fields.Nested, JobError, null=True)
    created_at = always(fields.DateTime)
    started_at = always(fields.DateTime, null=True)
    finished_at = always(fields.DateTime, null=True)
    expires_at = always(fields.DateTime, null=True)
    links = always(fields.Dict, values=fields.String())


class Job(Envelope):
    progress = always(fields.Nested, Progress)
    result = always(fields.Nested, Result, null=True)


class TraceRow(Reply):
    iteration = always(fields.Integer)
    evaluations = always(fields.Integer)
    best_value = always(fields.Float, null=True)
    mean_value = always(fields.Float, null=True, about="Over the iteration's valid points.")
    diversity = always(fields.Float, about="The variance of a coordinate, averaged over all.")
    phase = always(fields.String)
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()


class Evaluation(Reply):
    sequence = always(fields.Integer, about="The order of arrival, from 1.")
    id = always(fields.Integer)
    point = _point()
    value = always(fields.Raw, null=True, about="A number; with several objectives, an array.")
    constraints = always(fields.List, fields.Float(allow_none=True), null=True)


class Points(Reply):
    job_id = always(fields.String)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    ids = always(fields.List, fields.Integer())
    points = always(fields.List, _point())


class Receipt(Reply):
    accepted = always(fields.List, fields.Integer())
    ignored = always(fields.List, fields.Integer())


class Parameter(Reply):
    type = always(fields.String)
    default = always(fields.Raw, null=True, about="Null if it depends on the problem.")
    range = always(fields.List, fields.Raw(allow_none=True), about="[low, high], or the choices.")
    description = always(fields.String)


class Variant(Reply):
    name = always(fields.String)
    aliases = always(fields.List, fields.String())
    summary = always(fields.String)
    reference = always(fields.String, null=True)
    parameters = always(fields.Dict, values=fields.Nested(Parameter))
    single_objective = always(fields.Boolean)
    multi_objective = always(fields.Boolean)
    max_dimensions = always(fields.Integer, null=True, about="Null if it has no limit of its own.")
    caveat = always(fields.String, null=True)


class Benchmark(Reply):
    name = always(fields.String)
    aliases = always(fields.List, fields.String())
    formula = always(fields.String)
    bounds = always(fields.List, fields.Raw(), about="[low, high], or such a pair per variable.")
    dimensions = always(fields.Integer, about="The default.")
    min_dimensions = always(fields.Integer)
    max_dimensions = always(fields.Integer, null=True)
    objectives = always(fields.List, fields.String())
    variables = always(fields.List, fields.Dict(), null=True, about="Of an engineering design.")
    constraints = always(fields.List, fields.String())
    minimum = always(fields.Float, null=True, about="At the default dimensions. Null for a front.")


class Health(Reply):
    status = always(fields.String)


class Readiness(Health):
    workers = always(fields.Integer, about="Worker processes heard from in the last seconds.")


class Fault(Reply):
    field = always(fields.String)
    message = always(fields.String)


class Problem(Reply):
    type = always(fields.String)
    title = always(fields.String)
    status = always(fields.Integer)
    code = always(fields.String, about="Stable, for programs to test.")
    detail = always(fields.String)
    errors = fields.List(fields.Nested(Fault))


JobPage = page_of("JobPage", Job)
TracePage = page_of("TracePage", TraceRow)
EvaluationPage = page_of("EvaluationPage", Evaluation)
VariantPage = page_of("VariantPage", Variant)
BenchmarkPage = page_of("BenchmarkPage", Benchmark)
