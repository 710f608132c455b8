"""A job's request as a file, which `submit --history` and `run` add to before they send it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO, Self

import click
from marshmallow import ValidationError

from pso.errors import InvalidRequestError
from pso.problem.spec import ProblemSpec
from pso.request.limits import Limits
from pso.request.problem import resolve_problem
from pso.request.schemas import OwnProblemSchema
from pso.schema.fields import Integer
from pso.schema.views import Problem, Request
from pso.types import Document
from service.cli.table.history import read_history_table
from service.cli.table.rows import TableError
from service.schemas.json_text import InvalidJsonError, parse_json


@dataclass
class JobFile:
    request: Document

    @classmethod
    def read(cls, file: BinaryIO) -> Self:
        try:
            request = parse_json(file.read())
        except InvalidJsonError as error:
            raise click.ClickException(str(error)) from None
        problem = request.get("problem") if isinstance(request, dict) else None
        if not isinstance(problem, dict) or problem.get("benchmark"):
            raise click.ClickException('Expected a job whose "problem" has variables or bounds.')
        return cls(request)

    @cached_property
    def problem(self) -> ProblemSpec:
        """Only the problem is checked here. The service checks the rest of the request."""
        problem = self.request["problem"] | {"callback": None, "external": None}
        try:
            request = Request.of({"problem": OwnProblemSchema().parse(problem, "problem")})
            return ProblemSpec(Problem.of(resolve_problem(request, Limits())))
        except InvalidRequestError as error:
            raise click.ClickException("\n".join(map(str, error.faults))) from None

    @property
    def parallel(self) -> int:
        """The job's `parallel`, or 0 if it has none or one that the service will refuse."""
        with suppress(ValidationError):
            return Integer(1).read(self.request.get("parallel"))
        return 0

    def make_external(self, parallel: int | None) -> None:
        problem = self.request["problem"]
        if problem.get("callback"):
            raise click.ClickException("This job has a callback. Use `submit`, or leave it out.")
        problem["external"] = problem.get("external") or {}
        if parallel:
            self.request["parallel"] = parallel

    def add_history(self, table: BinaryIO) -> None:
        earlier = self.request.get("history") or []
        if not isinstance(earlier, list):
            raise click.ClickException("The job already has a `history`. Leave out one of the two.")
        try:
            rows, notes = read_history_table(table, self.problem)
        except TableError as error:
            raise click.ClickException(f"{table.name}: {error}") from None
        self.request["history"] = earlier + rows
        for note in notes:
            click.echo(f"{table.name}: {note}", err=True)

    def encode(self) -> bytes:
        return json.dumps(self.request).encode()
