"""`pso-service evaluate`: an external job's points, each through a run of a command."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any
from urllib.parse import quote

import click
import numpy as np
import orjson

from pso.outputs import Outputs
from pso.types import Document
from service.cli.client import AwayError, Client
from service.cli.trial import NoReadingError, Trial
from worker.jobs.record import UNFINISHED

# An ask is never broken off, as its points would be out for a whole lease. So it waits briefly.
_WAIT_SECONDS = 1
_MAX_ERROR_CHARACTERS = 1000

say = partial(click.echo, err=True)


@dataclass(frozen=True)
class Command:
    words: Sequence[str]
    parallel: int
    timeout: float | None


class Evaluator:
    def __init__(self, client: Client, job_id: str, command: Command) -> None:
        self._client, self._command = client, command
        self._path = f"/v1/jobs/{quote(job_id, safe='')}"
        self._job = client.send(self._path)
        problem = self._job["request"]["problem"]
        if "external" not in problem:
            raise click.ClickException(
                'This job hands out no points. Submit one with "external": {}.'
            )
        if self._job["status"] not in UNFINISHED:
            say("The job had already ended, so nothing is run. Resume it, or submit it again.")
        self._outputs = Outputs.of(problem)
        self._running: dict[int, Future[None]] = {}
        self._held: set[int] = set()  # the ids that were lent to us, and are not yet told
        self.stop = Event()

    def serve(self) -> Document:
        """Until the job ends or `stop` is set. Returns the job as it then is."""
        try:
            with ThreadPoolExecutor(self._command.parallel) as pool:
                try:
                    while not self.stop.is_set() and self._step(pool) in UNFINISHED:
                        pass
                finally:
                    self.stop.set()
        finally:
            self._give_back()
        return self._client.send(self._path)

    def _step(self, pool: ThreadPoolExecutor) -> str:
        """Fill the free slots, or wait for one. Returns the job's status."""
        for point_id in [i for i, future in self._running.items() if future.done()]:
            self._running.pop(point_id).result()
        if not (free := self._command.parallel - len(self._running)):
            done, _ = wait(self._running.values(), _WAIT_SECONDS, FIRST_COMPLETED)
            return "running" if done else str(self._send("", None)["status"])
        loan = self._send(f"/ask?wait={_WAIT_SECONDS}", {"count": free})
        self._held.update(loan["ids"])
        for point_id, point in zip(loan["ids"], loan["points"], strict=True):
            # A run that outlasts its lease is lent its own point again.
            if point_id not in self._running and not self.stop.is_set():
                trial = self._start(point_id, point)
                self._running[point_id] = pool.submit(self._finish, point_id, point, trial)
        return str(loan["status"])

    def _start(self, point_id: int, point: Any) -> Trial:
        names = {"PSO_JOB_ID": self._job["id"], "PSO_POINT_ID": str(point_id)}
        try:
            return Trial(self._command.words, point, names)
        except OSError as error:
            message = (
                f"Cannot run {self._command.words[0]!r}: {error.strerror}. It is run with no "
                "shell: give a program on PATH or an executable's path, then its arguments."
            )
            raise click.ClickException(message) from None

    def _finish(self, point_id: int, point: Any, trial: Trial) -> None:
        told: Document = {"ids": [point_id], "values": [None]}
        try:
            if (reading := trial.finish(self._outputs, self._command.timeout, self.stop)) is None:
                return
            values, constraints = np.split(np.atleast_1d(reading), [self._outputs.objectives])
            told |= {"values": [values.squeeze().tolist()], "constraints": [constraints.tolist()]}
        except NoReadingError as error:
            say(f"Point {point_id}, {orjson.dumps(point).decode():.200}, is invalid: {error}.")
            told["error"] = str(error)[:_MAX_ERROR_CHARACTERS]
        try:
            if self._send("/tell", told)["ignored"]:
                say(f"Point {point_id} already had a value. Is lease_seconds longer than a run?")
        except click.ClickException:
            say(f"This was not stored. POST it to {self._path}/tell: {orjson.dumps(told).decode()}")
            raise
        self._held.discard(point_id)

    def _give_back(self) -> None:
        if self._held:
            with suppress(AwayError):  # they come back anyway, when their lease is over
                self._client.send(f"{self._path}/release", {"ids": sorted(self._held)})

    def _send(self, route: str, body: Document | None) -> Document:
        return self._client.insist(self._path + route, body, self.stop, say)
