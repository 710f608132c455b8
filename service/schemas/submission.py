"""The bodies that submit and change a job: the engine's, plus callbacks, webhooks and labels."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from marshmallow import ValidationError

from pso.request.history import HistoryRows
from pso.request.prediction import PredictionSchema
from pso.request.schemas import (
    BenchmarkProblemSchema,
    OwnProblemSchema,
    ProblemField,
    RequestSchema,
    StopRulesSchema,
    parallel_field,
)
from pso.schema.fields import Boolean, Enum, Integer, Real, SchemaField, Text
from pso.schema.form import Form, Section
from pso.schema.messages import normalize
from pso.schema.views import DEFAULT_LEASE_SECONDS, DEFAULT_TIMEOUT_SECONDS
from pso.study.schemas import Problems, StudyBenchmarkSchema, StudyRequestSchema, WithOwnStopSchema
from pso.types import Document
from service.schemas.correction import CorrectionSchema
from service.schemas.external import AskSchema, IdsSchema, ReleaseSchema, TellSchema
from service.schemas.text import Headers, Labels, Secret, Url
from worker.settings import Settings

_YEAR_SECONDS = 365 * 86_400


class BatchSize(SchemaField[int | str]):
    def __init__(self, **options: Any) -> None:
        self.count = Integer(1)
        self.count.expected += ', or "auto"'
        schema = {"oneOf": [self.count.json_schema, {"const": "auto"}]}
        super().__init__(self.count.expected, schema, **options)

    def read(self, value: Any) -> int | str:
        is_auto = isinstance(value, str) and normalize(value) == "auto"
        return "auto" if is_auto else self.count.read(value)


class UrlOrSection(Section):
    """An object, or a bare URL that stands for an object with only that `url`."""

    def __init__(self, form: Form, **options: Any) -> None:
        super().__init__(form, **options)
        self.json_schema = {"oneOf": [Url().json_schema, self.json_schema]}
        if self.allow_none:
            self.json_schema["oneOf"].append({"type": "null"})

    def read(self, value: Any) -> Document:
        return self.form.read(value if isinstance(value, dict) else {"url": Url().read(value)})


class EarlierJobSchema(Form):
    job = Text(100, required=True, about="The id of an earlier callback or external job of yours.")


class History(HistoryRows):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.earlier = EarlierJobSchema()
        self.expected += ', or {"job": ID}'
        self.json_schema = {"oneOf": [self.json_schema, {"$form": self.earlier}]}

    def read(self, value: Any) -> Any:
        if isinstance(value, dict) and "count" in value:
            raise ValidationError(
                "A job's `request` only counts its history. To submit the job again with its rows, "
                "get a whole request from /v1/jobs/{id}/export."
            )
        return self.earlier.read(value) if isinstance(value, dict) else super().read(value)


class WebhookSchema(Form):
    url = Url(required=True, about="Gets a POST with the job's document when the job ends.")
    headers = Headers(load_default=dict, about="Sent with the POST, and never shown again.")
    secret = Secret(load_default=None, about="Signs the POST, as in Standard Webhooks.")


class ExternalSchema(Form):
    lease_seconds = Real(
        high=_YEAR_SECONDS,
        positive=True,
        load_default=DEFAULT_LEASE_SECONDS,
        about="A point whose value is not reported within this time is leased again.",
    )

    def read(self, value: Any) -> Document:
        return super().read({} if value is True else value)


class ExternalProblemSchema(OwnProblemSchema):
    external = Section(ExternalSchema(), required=True, about="Your evaluators fetch the points.")


class EnvelopeSchema(Form):
    webhook = UrlOrSection(WebhookSchema(), load_default=None, about="Called when the work ends.")
    name = Text(load_default=None, about="For your own use.")
    labels = Labels(load_default=dict, about="For your own use, and for filtering the list.")


class JobForms(NamedTuple):
    submission: Form
    study: Form
    resumption: Form
    update: Form
    correction: Form
    prediction: Form
    ask: Form
    tell: Form
    ids: Form
    release: Form


def options_sent(section: Any) -> list[str]:
    """Return the names of the options that the user sent in a valid `callback` or `external`."""
    options = section if isinstance(section, dict) else {"url": section}
    return [name for name, value in options.items() if value is not None]


def job_forms(settings: Settings) -> JobForms:
    """Build the forms. This happens at start-up, because some of their limits are settings."""

    class Callback(Form):
        url = Url(required=True, about="Gets a POST for each batch of points.")
        headers = Headers(load_default=dict, about="Sent with each call, and never shown again.")
        batch_size = BatchSize(
            load_default="auto",
            about="Points per call. `auto` aims at a second per call. With `parallel`, it is 1.",
        )
        concurrency = Integer(
            1,
            settings.max_concurrency,
            load_default=1,
            about="Calls at once. With `parallel`, that is the default.",
        )
        timeout_seconds = Real(
            high=settings.max_timeout_seconds,
            positive=True,
            load_default=min(DEFAULT_TIMEOUT_SECONDS, settings.max_timeout_seconds),
            about="The deadline for a whole call. The default one doubles at each retry.",
        )
        retry_seconds = Real(
            0, _YEAR_SECONDS, load_default=600, about="How long a failing call is retried."
        )
        on_failure = Enum(
            ["fail", "invalid"],
            load_default="fail",
            about="When retrying ends, fail the job, or count the point as invalid if the "
            "evaluator still works.",
        )
        max_attempts = Integer(1, about="Retrying also ends once so many calls have reached you.")
        single = Boolean(about="Post one point as the whole body, and read one value.")

        def read(self, value: Any) -> Document:
            callback = super().read(value)
            if callback.get("single") and callback["batch_size"] not in (1, "auto"):
                raise ValidationError({"batch_size": ["`single` sends one point. Leave it out."]})
            return callback | {"timeout_given": value.get("timeout_seconds") is not None}

    class CallbackProblem(OwnProblemSchema):
        callback = UrlOrSection(Callback(), required=True, about="Your evaluator.")

    class Submission(EnvelopeSchema, RequestSchema):
        problem = ProblemField(
            {
                "benchmark": BenchmarkProblemSchema(),
                "callback": CallbackProblem(),
                "external": ExternalProblemSchema(),
            },
            required=True,
        )

        parallel = parallel_field(settings.max_concurrency)
        history = History(about="Evaluations that you already have. They cost no budget.")

        def unknown_field(self, key: object) -> str:
            if key in ("problems", "variants", "runs"):
                return "This field belongs to a study. Send a study to /v1/studies."
            return super().unknown_field(key)

    class StudyCallback(WithOwnStopSchema, CallbackProblem):
        pass

    class StudySubmission(EnvelopeSchema, StudyRequestSchema):
        problems = Problems({"benchmark": StudyBenchmarkSchema(), "callback": StudyCallback()})

    class NewCallback(Callback):
        url = Url(about="A new URL gets none of the old headers. Leave it out to keep both.")

    class Resumption(Form):
        stop = Section(StopRulesSchema(), about="New rules, counted from the job's first start.")
        callback = UrlOrSection(NewCallback(), about="Replaces the options that it names.")
        parallel = parallel_field(settings.max_concurrency)

        def sections(self) -> Mapping[str, Container[str]]:
            return {"stop": StopRulesSchema().fields, "callback": Callback().fields}

    class Update(Resumption):
        name = Text(about="Replaces the name.")
        labels = Labels(about="Replaces all labels.")

        def unknown_field(self, key: object) -> str:
            if key in Submission().fields:
                return "This field cannot be changed. Submit a new job, with this one as history."
            return super().unknown_field(key)

    return JobForms(
        *(Submission(), StudySubmission(), Resumption(), Update(), CorrectionSchema()),
        *(PredictionSchema(), AskSchema(), TellSchema(), IdsSchema(), ReleaseSchema()),
    )
