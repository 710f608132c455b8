"""Leases an external job's points, runs a command on each, and reports the values."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Event, Lock, Thread
from typing import Any, NamedTuple
from urllib.parse import quote

import click
import numpy as np
import orjson

from pso.problem.named import MAX_INFO_BYTES, TOO_LARGE, encode_info
from pso.request.parallel import idle_warnings
from pso.run.plan import Plan
from pso.schema.views import Request
from pso.types import Document
from service.cli.client import Client, ServiceUnavailableError
from service.cli.evaluate.command import Command
from service.cli.evaluate.output import RunFailedError, Value
from service.cli.evaluate.placeholders import Placeholders
from service.cli.progress import warn
from worker.jobs.model import UNFINISHED

LEASE_SECONDS, RENEW_SECONDS = 40, 10
FAIL_FAST_POINTS = 5
_MAX_ERROR_CHARACTERS = 1000
_OVERSIZED = "." * MAX_INFO_BYTES
# An interrupted ask would leave its points leased until their TTL ends. So a stop lets the ask
# finish, and each ask waits only briefly.
_WAIT_SECONDS = 1


class Policy(NamedTuple):
    parallel: int | None = None  # None for the job's own
    retries: int = 0
    fail_fast: bool = False


class Evaluator:
    def __init__(self, client: Client, job_id: str, command: Command, policy: Policy) -> None:
        self._client, self._command, self._policy = client, command, policy
        self._path = f"/v1/jobs/{quote(job_id, safe='')}"
        self.job = client.send(self._path)
        plan = Plan(Request.of(self.job["request"]))
        if not plan.problem.external:
            message = 'This job hands out no points. Submit one with "external": {}.'
            raise click.ClickException(message)
        if self.job["status"] not in UNFINISHED:
            warn("The job had already ended, so nothing is run. Resume it, or submit it again.")
        self._slots = policy.parallel or plan.request.parallel or 1
        self._outputs, self.placeholders = plan.outputs, Placeholders(plan.codec.labels)
        for warning in idle_warnings(plan.request, self._slots):
            warn(warning)
        self._running: dict[int, Future[None]] = {}
        self._leased: set[int] = set()  # the ids whose values have not been reported yet
        # With --fail-fast, failures are held back until a run succeeds. Then this is None.
        self._held: dict[int, Value] | None = {} if policy.fail_fast else None
        self._held_lock, self._warned = Lock(), set[str]()
        self.stop = Event()

    def serve(self, on_step: Callable[[], None] = lambda: None) -> Document:
        """Evaluate points until the job ends or `stop` is set, and then return the job."""
        Thread(target=self._renew_leases, daemon=True).start()
        try:
            with ThreadPoolExecutor(self._slots) as pool:
                try:
                    while not self.stop.is_set() and self._step(pool) in UNFINISHED:
                        on_step()
                finally:
                    self.stop.set()
        finally:
            if self._leased:
                with suppress(ServiceUnavailableError):  # the leases then expire by themselves
                    self._client.send(f"{self._path}/release", {"ids": sorted(self._leased)})
        return self._client.send(self._path)

    def _step(self, pool: ThreadPoolExecutor) -> str:
        """Start runs in the free slots, or wait for a slot. Return the job's status."""
        for point_id in [i for i, future in self._running.items() if future.done()]:
            self._running.pop(point_id).result()
        held = dict(self._held or {})
        free = self._slots - len(self._running) if len(held) < FAIL_FAST_POINTS else 0
        if not free and self._running:
            done, _ = wait(self._running.values(), _WAIT_SECONDS, FIRST_COMPLETED)
            return "running" if done else str(self._send("", None)["status"])
        status = self._start_runs(pool, free, held) if free else "running"
        if held and not self._running and status in UNFINISHED and not self.stop.is_set():
            raise _never_worked(held)
        return status

    def _start_runs(self, pool: ThreadPoolExecutor, count: int, held: dict[int, Value]) -> str:
        body = {"count": count, "lease_seconds": LEASE_SECONDS}
        lease = self._send(f"/ask?wait={_WAIT_SECONDS}", body)
        self._leased.update(lease["ids"])
        for point_id, point in zip(lease["ids"], lease["points"], strict=True):
            # If a run outlasts its lease, its point may be leased to this evaluator again.
            if not (point_id in self._running or point_id in held or self.stop.is_set()):
                self._running[point_id] = pool.submit(self._evaluate, point_id, point)
        return str(lease["status"])

    def _renew_leases(self) -> None:
        while not self.stop.wait(RENEW_SECONDS):
            if ids := sorted(self._leased.copy()):
                with suppress(click.ClickException):  # the main loop reports an outage
                    self._client.send(f"{self._path}/renew", {"ids": ids})

    def _evaluate(self, point_id: int, point: Any) -> None:
        shown = f"Point {point_id}, {orjson.dumps(point).decode():.200},"
        try:
            if not (value := self._run_with_retries(point_id, point)):
                return
            is_failure = False
        except RunFailedError as error:
            value, is_failure = Value(self._outputs.invalid, error=str(error)), True
        with self._held_lock:
            if is_failure and self._held is not None:
                warn(f"{shown} failed: {value.error}.")
                self._held[point_id] = value
                return
            earlier, self._held = self._held or {}, None
        if value.error:
            warn(f"{shown} is invalid: {value.error}.")
        for each in (earlier | {point_id: value}).items():
            self._tell(*each)

    def _run_with_retries(self, point_id: int, point: Any) -> Value | None:
        environment = {"PSO_JOB_ID": self.job["id"], "PSO_POINT_ID": str(point_id)}
        arguments = point, self.placeholders, self._outputs, environment, self.stop
        for _ in range(self._policy.retries):
            with suppress(RunFailedError):
                return self._command.run(*arguments)
        return self._command.run(*arguments)

    def _tell(self, point_id: int, value: Value) -> None:
        values, constraints = np.split(np.atleast_1d(value.observation), [self._outputs.objectives])
        body: Document = {"ids": [point_id], "values": [None]}
        if value.error:
            body["error"] = value.error[:_MAX_ERROR_CHARACTERS]
        else:
            body |= {"values": [values.squeeze().tolist()], "constraints": [constraints.tolist()]}
        if value.info is not None:
            # The service must hear of an info that is too large, but a tell has its limit too.
            body["info"] = [_OVERSIZED if encode_info(value.info) == TOO_LARGE else value.info]
        try:
            receipt = self._send("/tell", body)
        except click.ClickException:
            warn(
                f"This was not stored. POST it to {self._path}/tell: {orjson.dumps(body).decode()}"
            )
            raise
        self._leased.discard(point_id)
        if receipt["ignored"]:
            warn(f"Point {point_id} already had a value. Is lease_seconds longer than a run?")
        for warning in set(receipt.get("warnings", ())) - self._warned:
            self._warned.add(warning)
            warn(warning)

    def _send(self, route: str, body: Document | None) -> Document:
        return self._client.retry_on_outage(self._path + route, body, self.stop, warn)


def _never_worked(held: dict[int, Value]) -> click.ClickException:
    count = "The first point" if len(held) == 1 else f"All {len(held)} first points"
    return click.ClickException(
        f"{count} failed: {held[max(held)].error}. No budget was spent, and the job stays open. "
        "If some points are expected to fail, add --no-fail-fast."
    )
