"""A job, and the values that pass between the store and whoever advances it.

A study is stored as a job too, whose work is to start its runs and to gather them. Each run is
a job that no list shows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from time import monotonic
from typing import NamedTuple, TypeAlias

from pso.plan import Plan
from pso.study.design import Design
from pso.types import Document
from worker.jobs.counts import Counts

UNFINISHED, ENDED = ("queued", "running"), ("succeeded", "failed", "cancelled")
STATUSES = UNFINISHED + ENDED
KINDS = ("benchmark", "callback", "external")
QUEUES = ("compute", "callback")
# A job whose lease has run out this often, with no commit between, is what kills its workers.
MAX_CRASHES = 5


@dataclass(frozen=True)
class Job:
    """All that its owner may see: it holds no secret. Times are milliseconds by Redis's clock."""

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
    resumed_at: int = 0  # as in a plan
    webhook_warning: str | None = None  # why the last attempt at its webhook failed
    created_at: int | None = None
    started_at: int | None = None
    finished_at: int | None = None
    expires_at: int | None = None

    @property
    def ended(self) -> bool:
        return self.status not in UNFINISHED

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.request, self.default_budget, self.resumed_at)

    @cached_property
    def design(self) -> Design:
        """What a study has in place of a plan."""
        return Design(self.request)

    @property
    def kind(self) -> str:
        if "problems" in self.request:
            return "study"
        return next(kind for kind in KINDS if kind in self.request["problem"])

    @property
    def noun(self) -> str:
        return "study" if self.kind == "study" else "job"

    @property
    def shelf(self) -> str:
        """The list that it is in."""
        return "studies" if self.kind == "study" else "runs" if self.study else "jobs"

    @property
    def queue(self) -> str:
        problems = self.request.get("problems") or [self.request["problem"]]
        return "compute" if all("benchmark" in problem for problem in problems) else "callback"

    @property
    def patient(self) -> bool:
        """Whether it gives way to other jobs, as a study's run can if no clock is against it."""
        is_computed_run = bool(self.study) and self.queue == "compute"
        return is_computed_run and "max_seconds" not in self.request["stop"]

    def wakeup(self, ticket: int) -> "Wakeup":
        return Wakeup(self.id, ticket, self.queue, self.patient)


class Secrets(NamedTuple):
    """The parts of a request that a job shows only with their secrets hidden."""

    callback: Document | None = None  # a study has one for each such problem, by its index
    webhook: Document | None = None


class Wakeup(NamedTuple):
    """All that travels through Celery. It may be lost or repeated without harm."""

    job_id: str
    ticket: int
    queue: str
    patient: bool = False  # waits behind all others, until the sweeper sends one that does not


Enqueue: TypeAlias = Callable[[Wakeup], None]


class Standing(StrEnum):
    HELD = "held"
    LOST = "lost"  # someone else advances the job now
    ENDED = "ended"  # it was cancelled or deleted, though it may have been resumed since


@dataclass(eq=False)
class Lease:
    """The sole right to advance a job. The ticket rises with each commit."""

    job_id: str
    holder: str
    ticket: int
    endings: int  # how often the job had ended, and been resumed, when this was taken
    standing: Standing = Standing.HELD  # as last heard from the store
    sure_until: float = field(default_factory=monotonic)  # by this process's clock

    @property
    def held(self) -> bool:
        """A process that was frozen, or cut off from the store, cannot go by what it last heard."""
        return self.standing == Standing.HELD and monotonic() < self.sure_until


class Visits(NamedTuple):
    """What an external job's evaluators have done, apart from telling."""

    last_at: float  # by the job's own clock, in seconds
    lent_again: int
    complaint: str | None  # why the last of them found a point invalid


@dataclass(frozen=True)
class Claim:
    """A lease, and all that is needed to go on from the last commit."""

    lease: Lease
    job: Job
    checkpoint: bytes | None
    callback: Document | None  # with its secrets
    memo: Document  # how the callback has behaved so far
    visits: Visits
    crashes: int  # leases that have run out since the last commit
    seconds: float  # how long the job had been running when it was claimed


class Glance(NamedTuple):
    """Enough of a job to tell whether there is room to claim it."""

    job: Job
    crashes: int
    checkpoint_bytes: int


class Snapshot(NamedTuple):
    """What a commit stores, all or nothing. An empty part leaves the stored one as it is."""

    progress: Document
    checkpoint: bytes = b""
    trace: bytes = b""
    memo: Document | None = None
    counts: Counts | None = None  # added to the service's totals


class Offer(NamedTuple):
    """An external job's open batch."""

    points: bytes = b""
    first: int = 0  # the first id
    stop: int = 0  # and the one after the last
    logged: int = 0  # how many readings of the job its worker knows of


class JobError(Exception):
    """Fails a job, with a stable code and a message for its owner."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{code}: {message}")
        self.document = {"code": code, "message": message}


class Outcome(NamedTuple):
    status: str
    warnings: list[str]
    result: Document | None
    error: JobError | None
    front: list[Document] | None = None
