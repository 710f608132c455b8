"""Follows, evaluates and controls one job over HTTP."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from math import inf
from threading import Event
from time import monotonic
from typing import Any, Self

import numpy as np

from pso.api.kept_rows import max_kept_rows
from pso.api.optimizer import Trial
from pso.api.returned import read_observation
from pso.benchmarks.catalogue import problem_spec
from pso.client.connection import Connection, ServiceError, path_of, retry_on_outage
from pso.client.evaluator import Evaluator, EvaluatorError, Policy
from pso.client.runs import Outcome, Task
from pso.errors import NotEnoughDataError
from pso.problem.columns import data_frame
from pso.problem.spec import ProblemSpec
from pso.result import Result, RowReader
from pso.schema.fields import Boolean, Integer, Real
from pso.schema.form import Form
from pso.schema.messages import short_repr
from pso.schema.protocol import MAX_PAGE_ROWS, UNFINISHED
from pso.schema.views import Problem
from pso.types import Document

MAX_PARALLEL, MAX_RETRIES, MAX_RETRY_SECONDS = 1024, 100, 365 * 86_400
_POLL_SECONDS = 30

logger = logging.getLogger("pso.client")


class _PolicySchema(Form):
    parallel = Integer(1, MAX_PARALLEL, load_default=None)
    retries = Integer(0, MAX_RETRIES, required=True)
    fail_fast = Boolean(required=True)
    retry_seconds = Real(0, MAX_RETRY_SECONDS, required=True)


class Job:
    """A job on a service, as `Client` returns it. `document` is how the API last showed it."""

    def __init__(self, connection: Connection, document: Document) -> None:
        self.id: str = document["id"]
        self.document, self._connection, self._path = document, connection, path_of(document)

    def __repr__(self) -> str:
        return f"<Job {self.id}, last seen {self.document['status']}>"

    @property
    def url(self) -> str:
        """The address of the job's page."""
        return self._connection.url + self._path.removeprefix("/v1")

    @property
    def status(self) -> str:
        """`queued`, `running`, `succeeded`, `failed` or `cancelled`, as it is now."""
        return str(self.refresh().document["status"])

    def refresh(self, wait: float | None = None) -> Self:
        """Read `document` again, after waiting for up to `wait` seconds for the job to end."""
        self.document = self._connection.get(self._path, wait=wait)
        return self

    def wait(self, timeout: float | None = None) -> Self:
        """Return once the job has ended or `timeout` seconds have passed, even across restarts."""
        deadline, timed_out = monotonic() + (inf if timeout is None else timeout), Event()

        def poll() -> bool:
            left = deadline - monotonic()
            if left <= 0:
                timed_out.set()
            return self.refresh(min(max(left, 0), _POLL_SECONDS)).document["status"] in UNFINISHED

        while retry_on_outage(poll, timed_out, logger.warning) and monotonic() < deadline:
            pass
        return self

    def serve(
        self,
        f: Callable[[Any], Any],
        parallel: int | None = None,
        *,
        vectorized: bool = False,
        retries: int = 1,
        fail_fast: bool = True,
        retry_seconds: float = 600,
    ) -> Self:
        """Evaluate the job's points with `f`, as `pso.minimize` would, until the job has ended.

        `parallel` calls run at once, on threads; the default is the job's `parallel`. A call that
        raises an exception has failed, and is made `retries` more times. A failure makes its point
        invalid only if `f` still works on a point that has worked before.

        Raises EvaluatorError if `f` has not worked for `retry_seconds`, or with `fail_fast` if the
        first points all fail. Raises TypeError if `f` returns a value of the wrong shape.
        """
        if not callable(f):
            raise TypeError(f"Expected a function; got {short_repr(f)}.")
        given = Policy(parallel, retries, fail_fast, retry_seconds)
        policy = Policy(**_PolicySchema().parse(given._asdict()))
        refresh = partial(retry_on_outage, self.refresh, Event(), logger.warning)
        evaluator = Evaluator(self._connection, refresh().document, policy, logger.warning)
        try:
            evaluator.serve(partial(self._call, f, vectorized))
        except EvaluatorError as error:
            if error.code == "first_points_failed":
                error.add_note("If some points are expected to fail, pass fail_fast=False.")
            raise
        return refresh()

    def ask(self, count: int = 1, *, wait: float = 30, hold: bool = False) -> list[Trial]:
        """Lease up to `count` points. There are none if the job ends, or after `wait` seconds.

        With `hold`, they stay leased until they are told or released.
        """
        reply = self._post("ask", {"count": count, "hold": hold or None}, wait=wait)
        points = self._problem.codec.arguments(self._problem.reader.read(reply["points"]))
        return list(map(Trial, reply["ids"], points))

    def tell(self, id: int, value: Any, *, error: str | None = None, point: Any = None) -> bool:
        """Report what `f` would return for a point, and return whether it was accepted.

        For a run that failed, tell None, and say why in `error`. If the evaluation was made at
        another point than the one that was handed out, give that as `point`.
        """
        observation, info = read_observation(value, self._problem.outputs)
        body = Outcome(observation, info or None, error).tell_body(id, self._problem.outputs)
        body |= {} if point is None else {"points": [point], "as_made": True}
        return bool(self._post("tell", body)["accepted"])

    def release(self, *ids: int, discard: bool = False) -> None:
        """Give points back without a value, to be handed out again unless you `discard` them."""
        self._post("release", {"ids": ids, "discard": discard or None})

    def correct(self, sequence: int, **changes: Any) -> Document:
        """Change the row with this `sequence`, which is not its id, and return the row.

        The keywords are `value`, `constraints`, `point`, `excluded` and `note`. As with `f`,
        `value` may be the pair of a value and its constraints.
        """
        has_constraints = self._problem.outputs.constraints and "constraints" not in changes
        if has_constraints and isinstance(pair := changes.get("value"), tuple) and len(pair) == 2:
            changes["value"], changes["constraints"] = pair
        return self._connection.patch(f"{self._path}/evaluations/{sequence:d}", changes)

    def update(
        self,
        *,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        parallel: int | None = None,
        callback: Any = None,
        **stop: Any,
    ) -> Self:
        """Change the name or the labels, or the settings of a running job as `resume` would."""
        body = {"name": name, "labels": labels} | _settings(parallel, callback, stop)
        self.document = self._connection.patch(self._path, body)
        return self

    def export(self) -> Document:
        """Return a request that carries the job on. Any service's `Client.submit` takes it."""
        return self._connection.get(f"{self._path}/export")

    def predict(self, points: Any) -> list[Document]:
        """Return what `Result.predict` would, also while the job runs."""
        with _as_not_enough_data():
            return list(self._post("predict", {"points": points})["rows"])

    def cancel(self) -> Self:
        """End the job now. It keeps its result so far, and can be resumed."""
        self.document = self._connection.post(f"{self._path}/cancel", {})
        return self

    def resume(self, *, parallel: int | None = None, callback: Any = None, **stop: Any) -> Self:
        """Continue a job that has ended. `stop` holds new rules, such as `max_evaluations`."""
        body = _settings(parallel, callback, stop)
        self.document = self._connection.post(f"{self._path}/resume", body)
        return self

    def delete(self) -> None:
        """Stop the job, and remove all its data."""
        self._connection.delete(self._path)

    def result(self) -> Result:
        """Return the result of a job that has ended. Raises ServiceError if it has none."""
        if (job := self.refresh().document)["status"] in UNFINISHED:
            raise ServiceError("The job has not ended. Call wait() first.", "not_finished")
        found = self._connection.get(f"{self._path}/result")
        if isinstance(found["best_point"], list):
            found["best_point"] = np.array(found["best_point"], float)
        return _JobResult(
            **{each.name: found[each.name] for each in fields(Result) if each.name in found},
            seed=job["request"]["seed"],
            warnings=job["warnings"],
            trace_columns=(),
            read_trace=lambda: list(self._rows("trace")),
            estimate_importance=self._importance,
            estimate_outputs=self.predict,
            row_reader=self._row_reader(found["evaluations"]),
        )

    def front(self) -> list[Document]:
        """Return the Pareto front so far, of a job with several objectives."""
        return list(self._connection.rows(f"{self._path}/front"))

    def evaluations(self, *, series: bool = False) -> list[Document]:
        """Return every row of `/evaluations` in order, and on request a fit's `series`."""
        return list(self._rows("evaluations", series="true" if series else None))

    def to_dataframe(self, *, series: bool = False) -> Any:
        """Return the evaluations as a pandas DataFrame, with the columns of their CSV."""
        return data_frame(self._problem, self.evaluations(series=series), series=series)

    def _call(self, f: Callable[[Any], Any], vectorized: bool, task: Task) -> Outcome:
        (point,) = self._problem.reader.read([task.point])
        try:
            returned = f(self._problem.codec.argument(point, vectorized))
        except Exception as error:
            said = f"{type(error).__name__}: {error}".rstrip(":. ")
            return Outcome(self._problem.outputs.invalid, error=said, exception=error)
        observation, info = read_observation(returned, self._problem.outputs, vectorized)
        return Outcome(observation, info or None)

    def _row_reader(self, evaluations: int) -> RowReader | None:
        def read() -> list[Document]:
            return [row for row in self.evaluations(series=True) if row["id"] is not None]

        problem = self._problem
        return RowReader(problem, read) if evaluations <= max_kept_rows(problem) else None

    def _rows(self, route: str, **query: Any) -> Iterator[Document]:
        return self._connection.rows(f"{self._path}/{route}", limit=MAX_PAGE_ROWS, **query)

    def _importance(self, objective: int) -> dict[str, float]:
        with _as_not_enough_data():
            rows = self._connection.rows(f"{self._path}/importance", objective=objective)
            return {row["variable"]: row["importance"] for row in rows}

    def _post(self, route: str, body: Document, **query: Any) -> Document:
        reply = self._connection.post(f"{self._path}/{route}", body, **query)
        for warning in reply.get("warnings", ()):
            logger.warning(warning)
        return reply

    @cached_property
    def _problem(self) -> ProblemSpec:
        return problem_spec(Problem.of(self.document["request"]["problem"]))


def _settings(parallel: int | None, callback: Any, stop: Document) -> Document:
    """The stop rules may be given as keywords, or together as `stop`."""
    rules = dict(stop.pop("stop", None) or {}) | stop
    return {"parallel": parallel, "callback": callback, "stop": rules or None}


@contextmanager
def _as_not_enough_data() -> Iterator[None]:
    try:
        yield
    except ServiceError as error:
        if error.code == "not_enough_data":
            raise NotEnoughDataError(str(error)) from None
        raise


@dataclass(frozen=True, eq=False, kw_only=True)
class _JobResult(Result):
    """A result whose trace stays on the service until it is read."""

    read_trace: Callable[[], list[Document]] = field(repr=False)

    @cached_property
    def trace(self) -> list[Document]:
        return self.read_trace()

    def __getstate__(self) -> Document:
        """Give a copy the trace and the importance, but not the connection, which holds the key."""
        read = {"trace": self.trace, "importance": self.importance}
        return (
            vars(self)
            | read
            | dict.fromkeys(["read_trace", "estimate_importance", "estimate_outputs", "row_reader"])
        )
