"""The options that `evaluate` and `run` have in common."""

import shlex
from collections.abc import Callable
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from service.cli import jobs

_F = TypeVar("_F", bound=Callable[..., Any])
_YEAR_SECONDS = 365 * 86_400
_COMMAND_LINE = click.core.ParameterSource.COMMANDLINE


class Options(NamedTuple):
    command: tuple[str, ...]
    url: str
    parallel: int | None
    timeout: float | None
    substitute: bool
    stdin: bool
    template: tuple[Path, ...]
    match: tuple[str, ...]
    read: tuple[Path, ...]
    workdir: Path | None
    copy: tuple[Path, ...]
    link: tuple[Path, ...]
    keep: tuple[str, ...]
    in_place: bool
    retries: int
    fail_fast: bool
    retry_seconds: float
    json: bool

    @property
    def needs_folders(self) -> bool:
        """Whether each run gets a folder even if no two runs overlap."""
        return bool(self.workdir or self.copy or self.link or self.read or self.template[1:])

    def as_evaluate(self, job_id: str) -> str:
        """Return the `evaluate` command that serves a job in the same way."""
        words = ["pso-service", "evaluate", job_id, *jobs.url_arguments(self.url)]
        context = click.get_current_context()
        for option in context.command.params:
            is_given = context.get_parameter_source(name := str(option.name)) is _COMMAND_LINE
            if is_given and name in self._fields and name not in ("command", "url", "parallel"):
                words += _words(option, getattr(self, name))
        return shlex.join([*words, "--", *self.command])


def _words(option: click.Parameter, value: Any) -> list[str]:
    if isinstance(value, bool):
        return option.opts if value else option.secondary_opts
    if option.name == "keep":
        value = ",".join(value)
    return [f"{option.opts[0]}={each}" for each in (value if option.multiple else [value])]


def _parse_keep(_context: click.Context, _option: click.Parameter, text: str) -> tuple[str, ...]:
    words = tuple(text.lower().replace(",", " ").split())
    if words in (("all",), ("none",)) or (words and set(words) <= {"best", "failed"}):
        return words
    raise click.BadParameter(f"Expected all, none, best, failed or best,failed; got {text!r}.")


def _refuse_nan(_context: click.Context, _option: click.Parameter, seconds: float | None) -> Any:
    if seconds and isnan(seconds):
        raise click.BadParameter("It is not a number.")
    return seconds


def _paths(name: str, about: str, **kind: Any) -> Any:
    path = click.Path(path_type=Path, **kind)
    return click.option(name, type=path, multiple=True, help=f"{about} Repeatable.")


def common_options(parallel: str) -> Callable[[_F], _F]:
    """`parallel` says how --parallel relates to the job's own."""
    options = [
        click.argument("command", nargs=-1, required=True, metavar="-- COMMAND…"),
        jobs.url_option,
        click.option("--parallel", type=click.IntRange(1, 1024), help=f"Runs at once. {parallel}"),
        click.option(
            "--timeout",
            type=click.FloatRange(0, min_open=True),
            callback=_refuse_nan,
            help="Kill a run after this many seconds. It has then failed.",
        ),
        click.option(
            "--substitute/--no-substitute",
            default=True,
            help="Replace {name} or {name:FORMAT} in an argument by that variable's value.",
        ),
        click.option(
            "--stdin",
            is_flag=True,
            help="The program reads the point from standard input, so not every variable needs a "
            "{name}.",
        ),
        _paths(
            "--template",
            "Fill a copy of this file for each run. {input} is the path of the first.",
            exists=True,
            dir_okay=False,
        ),
        click.option(
            "--match",
            metavar="REGEX",
            multiple=True,
            help="Read the value from the last match. Named groups give named outputs. Repeatable.",
        ),
        _paths("--read", "Read the outputs from this file, which the run writes.", readable=False),
        click.option(
            "--workdir",
            type=click.Path(file_okay=False, path_type=Path),
            show_default="pso-runs, if runs can overlap",
            help="Start each run in a folder of its own, under this one.",
        ),
        _paths("--copy", "Copy this file or folder into each run's folder.", exists=True),
        _paths("--link", "Link this file or folder into each run's folder.", exists=True),
        click.option(
            "--keep",
            default="all",
            metavar="WHICH",
            callback=_parse_keep,
            help="The run folders to keep: all, none, best, failed or best,failed.",
        ),
        click.option("--in-place", is_flag=True, help="Start every run in the present directory."),
        click.option(
            "--retries",
            type=click.IntRange(0, 100),
            default=1,
            help="Try a failed run again so often.",
        ),
        click.option(
            "--fail-fast/--no-fail-fast",
            default=True,
            help="Give the first points back and exit, if they all fail.",
        ),
        click.option(
            "--retry-seconds",
            type=click.FloatRange(0, _YEAR_SECONDS),
            default=600,
            callback=_refuse_nan,
            help="Exit once even a point that had worked has failed for so long.",
        ),
        click.option("--json", is_flag=True, help="Print the job as JSON, even on a terminal."),
    ]

    def decorate(function: _F) -> _F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate
