"""The response schemas for the OpenAPI document. Tests validate real responses against them."""

from typing import Any

from marshmallow import INCLUDE, Schema, fields, validate

from pso.schema.protocol import STATUSES


class Reply(Schema):
    class Meta:
        unknown = INCLUDE  # responses may gain fields


def always(kind: Any, *arguments: Any, about: str = "", null: bool = False, **options: Any) -> Any:
    """Declare a field that every response has."""
    metadata = {"description": about} if about else {}
    return kind(*arguments, required=True, allow_none=null, metadata=metadata, **options)


def optional(kind: Any, *arguments: Any, about: str, null: bool = False) -> Any:
    """Declare a field that only some responses have."""
    return kind(*arguments, allow_none=null, metadata={"description": about})


def _for_fronts(kind: Any, *arguments: Any, about: str, null: bool = False) -> Any:
    return optional(kind, *arguments, about=f"With several objectives: {about}", null=null)


def _front_size() -> Any:
    return _for_fronts(fields.Integer, about="the number of points on the Pareto front.")


def _hypervolume() -> Any:
    about = "the volume between the front and the reference point, or null if that overflows."
    return _for_fronts(fields.Float, about=about, null=True)


def _point(**options: Any) -> Any:
    about = "An array, or with `variables` an object that holds the active ones."
    return always(fields.Raw, about=about, **options)


def _violation() -> Any:
    about = "With constraints: the best point's violation, or null until a point is valid."
    return optional(fields.Float, about=about, null=True)


def _standard_error() -> Any:
    about = "With `noisy`: the standard error of each mean, or null for fewer than two repeats."
    return optional(fields.Raw, about=about, null=True)


def _repeats() -> Any:
    return optional(fields.Integer, about="With `noisy`: the number of samples in each mean.")


def _info() -> Any:
    return optional(fields.Raw, about="What came with the evaluation beside its outputs, if any.")


def _outputs() -> Any:
    return optional(fields.Dict, about="If every output has a name: their values by name.")


def _own_id(what: str) -> Any:
    about = f"With your own objective: the id of {what}, or null for a row of history."
    return optional(fields.Integer, about=about, null=True)


def page_of(name: str, row: type[Reply]) -> type[Schema]:
    cursor = always(fields.Integer, null=True, about="Pass it as `after`; null on the last page.")
    rows = always(fields.List, fields.Nested(row))
    return Reply.from_dict({"rows": rows, "next": cursor}, name=name)


class WithLastFailure(Reply):
    last_error = always(fields.String, null=True, about="Why an evaluator or a run last failed.")
    last_error_at = optional(fields.DateTime, about="When that was.", null=True)
    recovered = optional(fields.Boolean, about="Whether a value has arrived since.")


class Progress(WithLastFailure):
    fraction = always(fields.Float)
    iteration = always(fields.Integer)
    evaluations = always(fields.Integer)
    invalid = always(fields.Integer, about="Evaluations that gave no finite value.")
    retries = always(fields.Integer, about="Calls retried, or points leased again.")
    best_value = always(fields.Float, null=True)
    best_point = optional(
        fields.Raw, about="With one objective of your own, and at most 1000 variables.", null=True
    )
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()
    history = optional(fields.Integer, about="The rows of history, if the job has any.")


class FrontPoint(Reply):
    point = _point()
    values = always(fields.List, fields.Float())
    constraints = fields.List(fields.Float())
    outputs = _outputs()
    id = _own_id("the point's evaluation")
    info = _info()
    standard_error = _standard_error()
    repeats = _repeats()


class Fit(Reply):
    simulated = always(fields.Dict, about="Each series at the best point.")
    rmse = always(fields.Dict, about="Each series' root mean square error, in its own units.")
    standard_errors = always(
        fields.Dict, about="By variable, in its own units. The job's warnings explain each null."
    )
    correlation = always(
        fields.List,
        fields.List(fields.Float(allow_none=True)),
        null=True,
        about="A matrix in the order of the variables, or null for more than 200 of them.",
    )
    at_bound = always(fields.List, fields.String(), about="The variables that a limit holds.")
    undetermined = always(fields.List, fields.String(), about="Those that the data leave open.")


class Result(Reply):
    best_value = always(fields.Float, null=True, about="The value at `best_point`, or its mean.")
    best_point = _point(null=True)
    best_id = _own_id("that point's evaluation")
    info = _info()
    standard_error = _standard_error()
    repeats = _repeats()
    feasible = always(fields.Boolean)
    violation = always(fields.Float, about="The sum of the constraint violations.")
    constraints = always(fields.List, fields.Float())
    outputs = _outputs()
    fit = optional(fields.Nested, Fit, about="With `fit`: how well the model matches the data.")
    evaluations = always(fields.Integer)
    iterations = always(fields.Integer)
    stop_reason = always(fields.String, about="The `stop` rule that was met, or another reason.")
    front = _for_fronts(fields.List, fields.Nested(FrontPoint), about="the front, at /result.")
    front_size = _front_size()
    hypervolume = _hypervolume()
    reference_point = _for_fronts(
        fields.List, fields.Float(), about="the point that bounds the hypervolume.", null=True
    )
    gamma = _for_fronts(fields.Float, about="the mean distance from a benchmark's true front.")
    delta = _for_fronts(fields.Float, about="how unevenly a benchmark's true front is covered.")


class JobError(Reply):
    code = always(fields.String)
    message = always(fields.String)


class Envelope(Reply):
    id = always(fields.String)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    name = always(fields.String, null=True)
    labels = always(fields.Dict, values=fields.String())
    request = always(fields.Dict, about="The request, with defaults added and secrets hidden.")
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
    mean_value = always(fields.Float, null=True, about="The mean of the iteration's valid points.")
    diversity = always(fields.Float, about="The mean of the coordinates' variances.")
    phase = always(fields.String)
    violation = _violation()
    front_size = _front_size()
    hypervolume = _hypervolume()


class WithOutputs(Reply):
    point = _point()
    value = always(fields.Raw, null=True, about="A number, or an array for several objectives.")
    constraints = always(fields.List, fields.Float(allow_none=True), null=True)
    series = optional(fields.Dict, about="In a fit, with `series=true`: by name.", null=True)


class EarlierState(WithOutputs):
    time = always(fields.DateTime, about="When a correction replaced this state.")
    excluded = always(fields.Boolean)
    note = always(fields.String, null=True)


class Evaluation(WithOutputs):
    sequence = always(fields.Integer, about="The order of arrival, from 1.")
    id = always(fields.Integer, null=True, about="Null for a row of history.")
    source = optional(fields.String, about="It is `history` if the job did not propose the point.")
    info = _info()
    folder = optional(fields.String, about="Where the run's files are, if its tell said so.")
    error = optional(fields.String, about="Why the run failed, if that is known.")
    outputs = _outputs()
    feasible = always(
        fields.Boolean, about="Whether it is valid, and within all bounds and limits."
    )
    time = always(fields.DateTime, null=True, about="When the value was first stored.")
    seconds = always(fields.Float, null=True, about="How long after the point was handed out.")
    excluded = optional(fields.Boolean, about="Whether it counts for nothing but the budget.")
    overruled = optional(
        fields.Boolean, about="For history: its point has had another value since."
    )
    note = optional(fields.String, about="From a correction.")
    corrections = optional(fields.List, fields.Nested(EarlierState), about="The oldest first.")


class Export(Reply):
    problem = always(fields.Dict)
    stop = always(fields.Dict)
    history = always(fields.List, fields.Dict())


class Interval(Reply):
    median = always(fields.Float)
    low = always(fields.Float)
    high = always(fields.Float)


class PredictedPoint(Reply):
    outputs = always(fields.Dict, values=fields.Nested(Interval), about="Named as in the CSV.")
    feasible = always(fields.Float, about="The chance that the point is valid and feasible.")


class PredictionPage(Reply):
    rows = always(fields.List, fields.Nested(PredictedPoint), about="One for each point.")


class PendingPoint(Reply):
    id = always(fields.Integer)
    point = _point()
    since = always(fields.DateTime, about="When it was first sent, or when it was last leased.")
    attempts = always(fields.Integer, about="How often it has been sent or leased.")


class PendingPage(Reply):
    rows = always(fields.List, fields.Nested(PendingPoint))


class FrontPage(Reply):
    rows = always(fields.List, fields.Nested(FrontPoint))


class Importance(Reply):
    variable = always(fields.String)
    importance = always(fields.Float, about="Its share of the variance.")


class ImportancePage(Reply):
    rows = always(fields.List, fields.Nested(Importance), about="The most important first.")


class Points(Reply):
    job_id = always(fields.String)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    ids = always(fields.List, fields.Integer())
    points = always(fields.List, _point())
    warnings = optional(fields.List, fields.String(), about="Present if there are any.")


class Receipt(Reply):
    accepted = always(fields.List, fields.Integer())
    ignored = always(fields.List, fields.Integer())
    added = optional(fields.Integer, about="For a tell without ids: the rows that were added.")
    warnings = optional(fields.List, fields.String(), about="Present if there are any.")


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
    max_dimensions = always(fields.Integer, null=True, about="Null if the variant sets no limit.")
    caveat = always(fields.String, null=True)


class Benchmark(Reply):
    name = always(fields.String)
    aliases = always(fields.List, fields.String())
    formula = always(fields.String)
    bounds = always(fields.List, fields.Raw(), about="[low, high], or such a pair per variable.")
    dimensions = always(fields.Integer, about="The default number of variables.")
    min_dimensions = always(fields.Integer)
    max_dimensions = always(fields.Integer, null=True)
    objectives = always(fields.List, fields.String())
    variables = always(fields.List, fields.Dict(), null=True, about="Only for engineering designs.")
    constraints = always(fields.List, fields.String())
    minimum = always(fields.Float, null=True, about="At the default dimensions. Null for a front.")


class Health(Reply):
    status = always(fields.String)


class Readiness(Health):
    workers = always(fields.Integer, about="Worker processes with a recent heartbeat.")


class Fault(Reply):
    field = always(fields.String)
    message = always(fields.String)


class Problem(Reply):
    type = always(fields.String)
    title = always(fields.String)
    status = always(fields.Integer)
    code = always(fields.String, about="A stable identifier that programs can test.")
    detail = always(fields.String)
    errors = fields.List(fields.Nested(Fault))


JobPage = page_of("JobPage", Job)
TracePage = page_of("TracePage", TraceRow)
EvaluationPage = page_of("EvaluationPage", Evaluation)
VariantPage = page_of("VariantPage", Variant)
BenchmarkPage = page_of("BenchmarkPage", Benchmark)
