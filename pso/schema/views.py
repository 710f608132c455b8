"""Typed, read-only views of a validated request.

A request is stored and shown as JSON. Code reads it through these views, whose attributes have
the names of the JSON fields. docs/reference/http.md says what each field means.
"""

from collections.abc import Callable, Container, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from math import inf
from typing import Any, ClassVar, NamedTuple, Self

from pso.types import Document

Parser = Callable[[Any], Any]

DEFAULT_TIMEOUT_SECONDS = 300  # the default timeout of a call to a callback
DEFAULT_LEASE_SECONDS = 3600  # the default TTL of a point lease in an external job


class Variable(NamedTuple):
    """One entry of a problem's `variables`. Fields that its type lacks keep their defaults."""

    name: str
    type: str
    min: float = 0
    max: float = 0
    step: float = 0  # the grid's spacing, or 0 for a continuous variable
    scale: str = "linear"
    choices: Sequence[Any] = ()
    ordered: bool = False
    periodic: bool = False
    when: Mapping[str, Any] | None = None  # each parent's values, as a list once validated


class LinearConstraint(NamedTuple):
    """The constraint min ≤ Σ coefficient × variable ≤ max."""

    coefficients: list[float] | dict[str, float]
    min: float = -inf
    max: float = inf


@dataclass(frozen=True, kw_only=True)
class View:
    """A typed JSON object. Absent or null fields get defaults, and unknown ones are ignored."""

    document: Mapping[str, Any]
    parsers: ClassVar[Mapping[str, Parser]] = {}  # the parsers of the fields that hold views

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        return cls(document=document, **cls._parsed(document))

    def replace(self, **changes: Any) -> Self:
        """Return a view of a copy of the document, with these fields set to new JSON values."""
        # The other fields are not parsed again, since they may hold thousands of variables.
        unchanged = _given(self.document, self.__dataclass_fields__).keys() - changes.keys()
        kept = {name: getattr(self, name) for name in unchanged}
        return type(self)(document={**self.document, **changes}, **kept | self._parsed(changes))

    @classmethod
    def _parsed(cls, document: Mapping[str, Any]) -> dict[str, Any]:
        given = _given(document, cls.__dataclass_fields__)
        nested = {name: parse(given[name]) for name, parse in cls.parsers.items() if name in given}
        return given | nested


def _given(document: Mapping[str, Any], names: Container[str]) -> dict[str, Any]:
    return {name: value for name, value in document.items() if name in names and value is not None}


def list_of(parse: Parser) -> Parser:
    """Return a parser that applies `parse` to each item of a list, and gives a tuple."""
    return lambda items: tuple(map(parse, items))


def _tuples_of(kind: type[Variable | LinearConstraint]) -> Parser:
    """These are plain named tuples rather than views, because a request may have thousands."""
    return list_of(lambda item: kind(**_given(item, kind._fields)))


@dataclass(frozen=True, kw_only=True)
class Endpoint(View):
    """A user's server: a webhook, or the base of a callback."""

    url: str
    headers: Mapping[str, str]
    secret: str | None = None


@dataclass(frozen=True, kw_only=True)
class Callback(Endpoint):
    """An evaluator that the service calls over HTTP, with its batching, timeout and retries."""

    batch_size: int | str
    concurrency: int
    timeout_seconds: float
    retry_seconds: float
    on_failure: str
    single: bool = False
    max_attempts: float = inf
    timeout_given: bool = False  # This flag is stored with the secrets, and never shown.

    @property
    def has_default_timeout(self) -> bool:
        return self.timeout_seconds == DEFAULT_TIMEOUT_SECONDS and not self.timeout_given


@dataclass(frozen=True, kw_only=True)
class External(View):
    """The settings of a job whose evaluators ask for points and tell their values."""

    lease_seconds: float


@dataclass(frozen=True, kw_only=True)
class StopRules(View):
    """The rules that end a run. A rule that the request does not set is None."""

    max_evaluations: int | None = None
    max_iterations: int | None = None
    target: float | None = None
    max_seconds: float | None = None
    stall_iterations: int | None = None
    stall_evaluations: int | None = None
    stall_tolerance: float | None = None
    first_valid_within: int | None = None


@dataclass(frozen=True, kw_only=True)
class Problem(View):
    """At most one of `benchmark`, `callback` and `external` is set. A Python function has none."""

    benchmark: str = ""
    callback: Callback | None = None
    external: External | None = None
    dimensions: int = 0
    bounds: Sequence[Any] = ()
    variables: Sequence[Variable] = ()
    objectives: Sequence[str | Document] = ()
    fit: Sequence[Document] = ()
    reference_point: Sequence[float] | None = None
    constraints: Sequence[str | Document] = ()
    equality_tolerance: float = 0.0
    linear_constraints: Sequence[LinearConstraint] = ()
    deterministic: bool = False
    noisy: bool = False
    shift: float = 0.0
    rotate: bool = False
    instance: int = 1

    parsers: ClassVar = {
        "callback": Callback.of,
        "external": External.of,
        "variables": _tuples_of(Variable),
        "linear_constraints": _tuples_of(LinearConstraint),
    }


@dataclass(frozen=True, kw_only=True)
class Submission(View):
    """The fields that the requests of a job and of a study have in common."""

    stop: StopRules = StopRules(document={})
    seed: int = 0
    name: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    webhook: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Request(Submission):
    """A job's request. Every field has a default, so that validation can read a partial one."""

    problem: Problem = Problem(document={})
    variant: str = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    polish: bool = False
    parallel: int = 0  # the number of slots, or 0 for a run in batches
    initial_points: Sequence[Any] = ()
    history: Sized = ()  # the rows of history, which validation replaces with {"count": …}

    parsers: ClassVar = {"problem": Problem.of, "stop": StopRules.of}
