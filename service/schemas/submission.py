"""The bodies that submit and steer jobs and studies: the engine's requests, and what they lack."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from pso.request.fields import Described, Name, Real, Text, Whole
from pso.request.form import Form, Section
from pso.request.forms import BenchmarkProblem, OwnProblem, Problem, Request, StopRules
from pso.request.wording import fold
from pso.study.forms import Problems, StudyBenchmark, StudyRequest, WithOwnStop
from pso.types import Document
from service.schemas.external import Ask, Release, Tell
from service.schemas.text import Headers, Labels, Secret, Url
from worker.jobs.settings import Settings

_YEAR_SECONDS = 365 * 86_400


class BatchSize(Described[int | str]):
    def __init__(self, **options: Any) -> None:
        self.count = Whole(1)
        self.count.expected += ', or "auto"'
        schema = {"oneOf": [self.count.json_schema, {"const": "auto"}]}
        super().__init__(self.count.expected, schema, **options)

    def read(self, value: Any) -> int | str:
        return (
            "auto" if isinstance(value, str) and fold(value) == "auto" else self.count.read(value)
        )


class UrlOrSection(Section):
    """A bare URL stands for an object with only that `url`."""

    def __init__(self, form: Form, **options: Any) -> None:
        super().__init__(form, **options)
        self.json_schema = {"oneOf": [Url().json_schema, self.json_schema]}
        if self.allow_none:
            self.json_schema["oneOf"].append({"type": "null"})

    def read(self, value: Any) -> Document:
        return self.form.read(value if isinstance(value, dict) else {"url": Url().read(value)})


class Webhook(Form):
    url = Url(required=True, about="Gets a POST with the job's document when the job ends.")
    headers = Headers(load_default=dict, about="Sent with it, and never shown again.")
    secret = Secret(load_default=None, about="Signs it, as in Standard Webhooks.")


class External(Form):
    lease_seconds = Real(
        high=_YEAR_SECONDS,
        positive=True,
        load_default=3600,
        about="A point that is not told in this time is handed out again.",
    )

    def read(self, value: Any) -> Document:
        return super().read({} if value is True else value)


class ExternalProblem(OwnProblem):
    external = Section(External(), required=True, about="Your evaluators fetch the points.")


class Envelope(Form):
    webhook = UrlOrSection(Webhook(), load_default=None, about="Told when it ends.")
    name = Text(load_default=None, about="For your own use.")
    labels = Labels(load_default=dict, about="For your own use, and for filtering the list.")


class JobForms(NamedTuple):
    submission: Form
    study: Form
    resumption: Form
    ask: Form
    tell: Form
    release: Form


def job_forms(settings: Settings) -> JobForms:
    """Built at start-up, since some of their ranges are settings."""

    class Callback(Form):
        url = Url(required=True, about="Gets a POST for each batch of points.")
        headers = Headers(load_default=dict, about="Sent with each call, and never shown again.")
        batch_size = BatchSize(
            load_default="auto", about="Points per call; `auto` aims at a second's worth."
        )
        concurrency = Whole(1, settings.max_concurrency, load_default=1, about="Calls at once.")
        timeout_seconds = Real(
            high=settings.max_timeout_seconds,
            positive=True,
            load_default=min(300, settings.max_timeout_seconds),
            about="The deadline for a whole call.",
        )
        retry_seconds = Real(
            0, _YEAR_SECONDS, load_default=600, about="How long a failing call is repeated."
        )
        on_failure = Name(
            ["fail", "invalid"],
            load_default="fail",
            about="After that, fail the job, or count the call's points as invalid.",
        )

    class CallbackProblem(OwnProblem):
        callback = UrlOrSection(Callback(), required=True, about="Your evaluator.")

    class Submission(Envelope, Request):
        problem = Problem(
            {
                "benchmark": BenchmarkProblem(),
                "callback": CallbackProblem(),
                "external": ExternalProblem(),
            },
            required=True,
        )

        def unknown_field(self, key: object) -> str:
            if key in ("problems", "variants", "runs"):
                return "This field is a study's. Send a study to /v1/studies."
            return super().unknown_field(key)

    class StudyCallback(WithOwnStop, CallbackProblem):
        pass

    class StudySubmission(Envelope, StudyRequest):
        problems = Problems({"benchmark": StudyBenchmark(), "callback": StudyCallback()})

    class NewCallback(Callback):
        url = Url(about="Gets none of the old headers. Leave it out to keep both.")

    class Resumption(Form):
        stop = Section(StopRules(), about="Replaces the job's rules. Its figures are totals.")
        callback = UrlOrSection(NewCallback(), about="Replaces the options that it names.")

        def homes(self) -> Mapping[str, Container[str]]:
            return {"stop": StopRules().fields, "callback": Callback().fields}

    return JobForms(Submission(), StudySubmission(), Resumption(), Ask(), Tell(), Release())
