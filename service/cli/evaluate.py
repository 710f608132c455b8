"""`pso-service evaluate`, which runs the user's command once for each point of an external job."""

import json
import os
import re
import signal
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from functools import partial
from math import inf
from tempfile import TemporaryFile
from threading import Event
from time import monotonic
from typing import IO, Any, NamedTuple
from urllib.parse import quote

import click
import numpy as np
import orjson

from pso.problem.outputs import OutputSpec
from pso.request.parallel import idle_warnings
from pso.schema.messages import excerpt
from pso.schema.views import Request
from pso.types import Document, Observation
from service.cli.client import Client, ServiceUnavailableError
from worker.jobs.model import UNFINISHED
from worker.jobs.values import ObservationParser, ReplyShapeError

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
_TAIL_BYTES = 1 << 20
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_MAX_ERROR_CHARACTERS = 1000
# An interrupted ask would leave its points leased until their TTL ends. So a stop lets the ask
# finish, and each ask waits only briefly.
_WAIT_SECONDS = 1

_warn = partial(click.echo, err=True)


class InvalidPointError(Exception):
    """The command gave no usable value for a point. The message says why."""


class Command(NamedTuple):
    argv: Sequence[str]
    parallel: int | None  # None for the job's own
    timeout: float | None


class Evaluator:
    """Leases a job's points, runs the command on each, and reports the values."""

    def __init__(self, client: Client, job_id: str, command: Command) -> None:
        self._client, self._command = client, command
        self._path = f"/v1/jobs/{quote(job_id, safe='')}"
        self._job = client.send(self._path)
        problem = self._job["request"]["problem"]
        if "external" not in problem:
            message = 'This job hands out no points. Submit one with "external": {}.'
            raise click.ClickException(message)
        if self._job["status"] not in UNFINISHED:
            _warn("The job had already ended, so nothing is run. Resume it, or submit it again.")
        request = Request.of(self._job["request"])
        self._slots = command.parallel or request.parallel or 1
        for warning in idle_warnings(request, self._slots):
            _warn(warning)
        self._outputs = OutputSpec(problem["objectives"], problem["constraints"])
        self._running: dict[int, Future[None]] = {}
        self._leased: set[int] = set()  # the ids whose values have not been reported yet
        self.stop = Event()

    def serve(self) -> Document:
        """Evaluate points until the job ends or `stop` is set, and then return the job."""
        try:
            with ThreadPoolExecutor(self._slots) as pool:
                try:
                    while not self.stop.is_set() and self._step(pool) in UNFINISHED:
                        pass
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
        if not (free := self._slots - len(self._running)):
            done, _ = wait(self._running.values(), _WAIT_SECONDS, FIRST_COMPLETED)
            return "running" if done else str(self._send("", None)["status"])
        lease = self._send(f"/ask?wait={_WAIT_SECONDS}", {"count": free})
        self._leased.update(lease["ids"])
        for point_id, point in zip(lease["ids"], lease["points"], strict=True):
            # If a run outlasts its lease, its point may be leased to this evaluator again.
            if point_id not in self._running and not self.stop.is_set():
                run = self._start(point_id, point)
                self._running[point_id] = pool.submit(self._finish, point_id, point, run)
        return str(lease["status"])

    def _start(self, point_id: int, point: Any) -> "CommandRun":
        environment = {"PSO_JOB_ID": self._job["id"], "PSO_POINT_ID": str(point_id)}
        try:
            return CommandRun(self._command.argv, point, environment)
        except OSError as error:
            raise click.ClickException(
                f"Cannot run {self._command.argv[0]!r}: {error.strerror}. It is run with no "
                "shell: give a program on PATH or an executable's path, then its arguments."
            ) from None

    def _finish(self, point_id: int, point: Any, run: "CommandRun") -> None:
        body: Document = {"ids": [point_id], "values": [None]}
        try:
            observation = run.finish(self._outputs, self._command.timeout, self.stop)
            if observation is None:
                return
            values, constraints = np.split(np.atleast_1d(observation), [self._outputs.objectives])
            body |= {"values": [values.squeeze().tolist()], "constraints": [constraints.tolist()]}
        except InvalidPointError as error:
            _warn(f"Point {point_id}, {orjson.dumps(point).decode():.200}, is invalid: {error}.")
            body["error"] = str(error)[:_MAX_ERROR_CHARACTERS]
        try:
            if self._send("/tell", body)["ignored"]:
                _warn(f"Point {point_id} already had a value. Is lease_seconds longer than a run?")
        except click.ClickException:
            text = orjson.dumps(body).decode()
            _warn(f"This was not stored. POST it to {self._path}/tell: {text}")
            raise
        self._leased.discard(point_id)

    def _send(self, route: str, body: Document | None) -> Document:
        return self._client.retry_on_outage(self._path + route, body, self.stop, _warn)


class CommandRun:
    """One run of the command. Creating it starts the process, or raises OSError."""

    def __init__(self, argv: Sequence[str], point: Any, environment: Mapping[str, str]) -> None:
        # Unlike pipes, files never block, however much or little the command reads and writes.
        with ExitStack() as files:
            stdin, self._out, self._err = (files.enter_context(TemporaryFile()) for _ in range(3))
            stdin.write(json.dumps(point).encode() + b"\n")
            stdin.seek(0)
            # Its own group keeps Ctrl-C from the command, where it would look like a failed point.
            self._process = subprocess.Popen(
                argv,
                stdin=stdin,
                stdout=self._out,
                stderr=self._err,
                env={**os.environ, **environment},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
            )
            self._files = files.pop_all()

    def finish(self, outputs: OutputSpec, timeout: float | None, stop: Event) -> Observation | None:
        """Wait for the observation, or raise InvalidPointError. Return None if `stop` is set."""
        deadline = monotonic() + (timeout or inf)
        with self._files:
            while not self._ends_within(_POLL_SECONDS):
                if stop.is_set() or monotonic() >= deadline:
                    self._kill()
                    if stop.is_set():
                        return None
                    raise InvalidPointError(f"the command took more than {timeout:g} s (--timeout)")
            if not (code := self._process.returncode):
                return _parse_output(_last_line(self._out), outputs)
            # A batch scheduler signals all of an evaluator's processes at once, so a command
            # may be killed just before `stop` is set.
            if stop.wait(_POLL_SECONDS if code < 0 else 0):
                return None
            cause = f"exited with status {code}" if code > 0 else f"was killed by signal {-code}"
            if line := _last_line(self._err) or _last_line(self._out):
                cause += f", after {excerpt(line)}"
            raise InvalidPointError(f"the command {cause}")

    def _ends_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None

    def _kill(self) -> None:
        if not hasattr(os, "killpg"):  # on Windows, which cannot signal the command's children
            self._process.terminate()
            self._ends_within(_GRACE_SECONDS)
            return
        for signum in (signal.SIGTERM, signal.SIGKILL):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signum)
            self._ends_within(_GRACE_SECONDS)


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    text = file.read().decode("utf-8-sig", errors="replace")
    return re.split("[\r\n]", text.strip())[-1].strip()


def _parse_output(line: str, outputs: OutputSpec) -> Observation:
    if not line:
        raise InvalidPointError("the command printed nothing on standard output")
    try:
        printed = json.loads(line, parse_int=float)
    except (ValueError, RecursionError):
        printed = _FORTRAN_EXPONENT.sub("e", line)  # it may still be a number, such as .5 or 1D3
    is_labelled = isinstance(printed, dict) and "value" in printed
    fields = printed if is_labelled else {"value": printed}
    parser = ObservationParser(outputs)
    try:
        (observation,) = parser.parse([fields["value"]], [fields.get("constraints")], 1)
    except ReplyShapeError as error:
        if is_labelled:
            message = f"the command's last line has the wrong shape: {str(error)[:-1]}"
            raise InvalidPointError(message) from None
        observation = outputs.invalid
    if not np.isfinite(observation).all():
        hint = " (print JSON on one line)" if isinstance(printed, str) and "}" in line else ""
        expected = _expected_output(outputs)
        raise InvalidPointError(f"the command's last line is {excerpt(line)}, not {expected}{hint}")
    return observation


def _expected_output(outputs: OutputSpec) -> str:
    count = outputs.objectives
    value = "a finite number" if count == 1 else f"an array of {count} finite numbers"
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'
