"""A job's request as a file, which `submit --history` and `run` add to before they send it."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, Self, TypeVar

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
from service.cli.table.observed import read_observed
from service.cli.table.rows import TableError
from service.schemas.json_text import InvalidJsonError, parse_json

_T = TypeVar("_T")


@dataclass
class JobFile:
    request: Document

    @classmethod
    def read(cls, file: BinaryIO, observed: BinaryIO | None = None) -> Self:
        """`observed` is a table with the observations of the job's `fit`."""
        try:
            request = parse_json(file.read())
        except InvalidJsonError as error:
            raise click.ClickException(str(error)) from None
        problem = request.get("problem") if isinstance(request, dict) else None
        if not isinstance(problem, dict) or problem.get("benchmark"):
            raise click.ClickException('Expected a job whose "problem" has variables or bounds.')
        if observed:
            _add_observed(problem.get("fit"), observed)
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
        self.request["history"] = earlier + _read(table, read_history_table, self.problem)

    def encode(self) -> bytes:
        return json.dumps(self.request).encode()


def _add_observed(fit: Any, table: BinaryIO) -> None:
    """Fill in the series that have no observations of their own."""
    fit = fit if isinstance(fit, list) else [fit]
    if not fit or not all(isinstance(x, dict) and isinstance(x.get("name"), str) for x in fit):
        raise click.ClickException('--observed needs a problem with "fit": [{"name": …}, …].')
    if not (empty := [series for series in fit if not series.get("observed")]):
        raise click.ClickException("Each series already has `observed`. Leave out one of the two.")
    columns = _read(table, read_observed, list(dict.fromkeys(series["name"] for series in empty)))
    for series in empty:
        series["observed"] = columns[series["name"]]


def _read(table: BinaryIO, read: Callable[[BinaryIO, Any], tuple[_T, list[str]]], what: Any) -> _T:
    """Read a table, and show the notes on how it was read."""
    try:
        found, notes = read(table, what)
    except TableError as error:
        raise click.ClickException(f"{table.name}: {error}") from None
    for note in notes:
        click.echo(f"{table.name}: {note}", err=True)
    return found
