"""A job, and the values that pass between the API, the store and the workers.

A study is stored as a parent job, which starts its runs and records their results. Each run is a
child job that no list shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias
from uuid import uuid4

from pso.problem.spec import ProblemSpec
from pso.request.history import HistoryCounts
from pso.run.plan import Plan
from pso.schema.protocol import UNFINISHED
from pso.schema.views import Problem, Request, View
from pso.study.design import Design, Study
from pso.types import Document
from worker.jobs.redaction import redacted_request

QUEUES = ("compute", "callback")
# If a job's lease expires this often with no commit between, the job is killing its workers.
MAX_CRASHES = 5
MAX_PROGRESS_VARIABLES = 1000


class JobKind(NamedTuple):
    """What the API and the store need to know about a kind of job. Each kind also has a driver."""

    name: str
    routes: tuple[str, ...]  # under the job's path, besides those that every job has
    has_evaluator: bool = False  # whether a user evaluates its points, so that each one is logged
    noun: str = "job"
    plural: str = "jobs"


BENCHMARK = JobKind("benchmark", ("trace",))
CALLBACK = JobKind("callback", ("trace", "evaluations", "pending", "export"), has_evaluator=True)
EXTERNAL = JobKind(
    "external", (*CALLBACK.routes, "ask", "tell", "renew", "release"), has_evaluator=True
)
STUDY = JobKind("study", ("runs",), noun="study", plural="studies")


@dataclass(frozen=True)
class Job:
    """A job as its owner may see it, without secrets. Times are milliseconds on Redis's clock."""

    id: str
    owner: str
    status: str
    request: Document
    default_budget: bool
    warnings: list[str]
    progress: Document
    result: Document | None = None
    error: Document | None = None
    study: str = ""  # the id of the study that this is a run of
    resumed_at: int = 0  # the number of evaluations at the last resume
    default_concurrency: bool | None = None  # whether the callback's follows `parallel`
    lease_given: bool | None = None  # whether an external job's request named `lease_seconds`
    history: Document | None = None  # the fields of its `HistoryCounts`
    info_dropped: bool | None = None
    points_moved: bool | None = None  # whether a tell's points differed from those handed out
    webhook_warning: str | None = None  # why the last attempt to deliver its webhook failed
    # These count changes by the job's owner. Every correction, discard, tell of history and change
    # of the run's settings is an edit, which a worker must act on.
    edits: int = 0
    edits_seen: int = 0  # the edits that the last commit, or the outcome, takes into account
    corrections: int = 0  # these restart the search, and include points that were told as made
    discarded: int = 0
    updates: int = 0  # the changes of `request`, by an update or a resume
    overruled: Sequence[int] = ()  # the sequences of the rows of history that are overruled
    created_at: int | None = None
    started_at: int | None = None
    finished_at: int | None = None

    @property
    def ended(self) -> bool:
        return self.status not in UNFINISHED

    @property
    def is_outdated(self) -> bool:
        """Whether the job has ended, and its result has yet to follow an edit."""
        return self.ended and self.edits > self.edits_seen

    @property
    def name(self) -> str | None:
        return self.request.get("name")

    @property
    def labels(self) -> dict[str, str]:
        return dict(self.request["labels"])

    @property
    def history_counts(self) -> HistoryCounts:
        return HistoryCounts(**self.history or {})

    @cached_property
    def plan(self) -> Plan:
        return Plan(Request.of(self.request), self.default_budget, self.resumed_at)

    @property
    def problem(self) -> ProblemSpec:
        return self.plan.problem

    @cached_property
    def design(self) -> Design:
        """A study has a design instead of a plan."""
        return Design.of(self.request)

    @property
    def kind(self) -> JobKind:
        """This reads the document itself, so that a status read does not have to build a plan."""
        problem = self.request.get("problem", ())
        return next((k for k in (BENCHMARK, CALLBACK, EXTERNAL) if k.name in problem), STUDY)

    @property
    def requested_problems(self) -> Sequence[Problem]:
        return self.design.problems if self.kind is STUDY else [self.plan.request.problem]

    @property
    def collection(self) -> str:
        """The list that the job is in. No route lists the runs of studies."""
        return "runs" if self.study else self.kind.plural

    @property
    def queue(self) -> str:
        are_benchmarks = all(problem.benchmark for problem in self.requested_problems)
        return "compute" if are_benchmarks else "callback"

    @property
    def low_priority(self) -> bool:
        """True for a study's benchmark runs without `max_seconds`."""
        is_benchmark_run = bool(self.study) and self.queue == "compute"
        return is_benchmark_run and not self.plan.request.stop.max_seconds

    def task(self, fencing_token: int) -> "AdvanceTask":
        return AdvanceTask(self.id, fencing_token, self.queue, self.low_priority, self.owner)


class Secrets(NamedTuple):
    """The parts of a request that a job shows only with their secrets hidden."""

    callback: Document | None = None  # for a study, the callbacks keyed by their problem's index
    webhook: Document | None = None


class AdvanceTask(NamedTuple):
    """The only message that Celery carries. It may be lost or repeated without harm."""

    job_id: str
    fencing_token: int
    queue: str
    low_priority: bool = False  # it waits behind all other tasks, until the sweeper resends it
    owner: str = ""  # it selects the list in which the task waits, and is not sent


Enqueue: TypeAlias = Callable[[AdvanceTask], None]


class JobError(Exception):
    """An error that fails a job, with a stable code and a message for the job's owner."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{code}: {message}")
        self.document = {"code": code, "message": message}


class Failure(NamedTuple):
    """An evaluator's last failure. These are fields of a job's `progress`."""

    last_error: str
    last_error_at: int | None  # it is None if a release without this field noted the failure
    recovered: bool = False  # whether a value has arrived since

    @classmethod
    def of(cls, progress: Document) -> "Failure | None":
        if not (message := progress["last_error"]):
            return None
        return cls(message, progress.get("last_error_at"), progress.get("recovered", False))


class Outcome(NamedTuple):
    status: str
    warnings: list[str]
    result: Document | None
    error: JobError | None
    front: list[Document] | None = None


def shows_best_point(plan: Plan) -> bool:
    """Return whether the job's `progress` has its best point, which every commit then writes."""
    is_small = plan.problem.dimensions <= MAX_PROGRESS_VARIABLES
    return is_small and plan.problem.objectives == 1 and not plan.problem.benchmark


def new_job(plan: Plan, owner: str) -> tuple[Job, Secrets]:
    """Return a job that is ready to be stored, and separately the secrets that it must not show."""
    progress: Document = {"fraction": 0.0}
    progress |= dict.fromkeys(["iteration", "evaluations", "invalid", "retries"], 0)
    progress |= {"best_value": None}
    progress |= {"violation": None} if plan.problem.outputs.constraints else {}
    progress |= {"best_point": None} if shows_best_point(plan) else {}
    progress |= {"front_size": 0, "hypervolume": 0.0} if plan.problem.objectives > 1 else {}
    job = _queued(plan.request, owner, plan.default_budget, plan.warnings(), progress)
    callback = plan.request.problem.callback
    return job, Secrets(dict(callback.document) if callback else None, plan.request.webhook)


def new_study(study: Study, owner: str) -> tuple[Job, Secrets]:
    design = study.design
    progress = {"fraction": 0.0, "runs": design.size, "succeeded": 0, "failed": 0, "evaluations": 0}
    callbacks = {str(i): p.callback.document for i, p in enumerate(design.problems) if p.callback}
    job = _queued(design, owner, False, study.warnings(), progress)
    return job, Secrets(callbacks, design.webhook)


def _queued(
    request: View, owner: str, default_budget: bool, warnings: list[str], progress: Document
) -> Job:
    shown, progress = redacted_request(dict(request.document)), progress | {"last_error": None}
    return Job(uuid4().hex, owner, "queued", shown, default_budget, warnings, progress)
