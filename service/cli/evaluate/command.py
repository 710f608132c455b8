"""The user's command: it is checked before any point is leased, and then run for each one."""

import json
import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from pso.client.runs import Task
from pso.problem.spec import ProblemSpec
from service.cli.evaluate.layout import Layout
from service.cli.evaluate.matching import Matcher
from service.cli.evaluate.notices import Notices
from service.cli.evaluate.numbers import argument_text
from service.cli.evaluate.options import Options
from service.cli.evaluate.placeholders import (
    INPUT,
    Placeholders,
    Template,
    check_placeholders,
    shell_hint,
)
from service.cli.evaluate.processes import Launch, cannot_run, reserve_open_files
from service.cli.jobs import show_warnings
from service.cli.progress import warn

_SECRETS = "PSO_API_KEY", "PSO_API_KEYS"


class Command:
    def __init__(self, options: Options, problem: ProblemSpec, job_parallel: int) -> None:
        """Raises a ClickException for a command that cannot work, after any warnings about it."""
        self.options, self.problem = options, problem
        slots = options.parallel or job_parallel or 1
        self.can_overlap = max(slots, job_parallel) > 1
        self.has_folders = not options.in_place and (self.can_overlap or options.needs_folders)
        self._templates = [Template.read(path) for path in options.template]
        names = problem.codec.labels
        self._in_templates = Placeholders(names)
        self._in_arguments = Placeholders(
            names * options.substitute + [INPUT] * bool(self._templates)
        )
        self.notices = Notices(warn)
        self.matcher = (
            Matcher(options.match, problem.outputs, options.timeout, self.notices)
            if options.match
            else None
        )
        self.layout = Layout(options.copy, options.link, options.template)
        self._adapted = self._adapt_paths() if self.has_folders else {}
        self._check_program()
        self._check_placeholders()
        self._check_files(slots)
        reserve_open_files(slots)

    def prepare(self, task: Task, job_id: str, folder: Path | None, files: ExitStack) -> Launch:
        """Fill the templates and the arguments. What is temporary lasts until `files` is closed."""
        point, names = task.point, self.problem.codec.labels
        values = point if isinstance(point, dict) else dict(zip(names, point, strict=True))
        if self._templates:
            inputs = folder or Path(
                files.enter_context(TemporaryDirectory(prefix="pso-", ignore_cleanup_errors=True))
            )
            for template in self._templates:
                for place in self.layout.places_of_template(template.path):
                    template.write(inputs / place, self._in_templates, values)
            values = values | {INPUT: str(inputs / self._templates[0].path.name)}
        environment = _environment(folder) | {"PSO_JOB_ID": job_id, "PSO_POINT_ID": str(task.id)}
        return Launch(self._argv(values), folder, environment, json.dumps(point).encode() + b"\n")

    def _argv(self, values: dict[str, Any]) -> list[str]:
        """An argument that names an inactive variable is dropped."""
        typed = self.options.command
        filled = [
            self._adapted.get(index) or self._in_arguments.fill(word, values, argument_text)
            for index, word in enumerate(typed)
        ]
        if self.has_folders and 0 not in self._adapted and os.sep in typed[0] and filled[0]:
            filled[0] = str(Path(filled[0]).absolute())  # such as ./solver_{method}
        return [word for word in filled if word is not None]

    def _adapt_paths(self) -> dict[int, str]:
        argv = self.options.command
        for path in self.options.read:
            self.layout.expect_output(path)
        fixed = [index for index, word in enumerate(argv) if not self._in_arguments.find(word)]
        adapted = self.layout.adapt(argv, fixed)
        for template in self.options.template:
            self.layout.note_if_shared(template)
        show_warnings(self.layout.notes)
        return adapted

    def _check_program(self) -> None:
        program = self.options.command[0]
        is_placed = self._adapted.get(0, "").startswith(f".{os.sep}")
        if not (shutil.which(program) or is_placed or self._in_arguments.find(program)):
            raise cannot_run(
                program, "Permission denied" if Path(program).exists() else "No such file"
            )

    def _check_placeholders(self) -> None:
        options, names = self.options, self.problem.codec.labels
        texts = [*options.command] * options.substitute + [each.text for each in self._templates]
        show_warnings(self._in_templates.mistyped("\n".join(texts)))
        used = {found for word in options.command for found in self._in_arguments.find(word)}
        if self._templates:
            if (INPUT, "") not in used and not self.has_folders:
                raise click.ClickException(
                    "Put {input} in the command, for the filled --template. If the program looks "
                    "for that file by its name, give each run a folder with --workdir."
                )
            used = {(name, spec) for name, spec in used if name != INPUT}
        for path, text, *_ in self._templates:
            if not (found := self._in_templates.find(text)):
                message = f"{path} has no {{name}} of a variable. {shell_hint(names, [text])}"
                raise click.ClickException(f"{message}Give a file that never changes with --copy.")
            used |= found
        check_placeholders(self.problem, used, texts, options.stdin)

    def _check_files(self, slots: int) -> None:
        options = self.options
        if options.in_place and (options.workdir or options.copy or options.link):
            raise click.ClickException(
                "--workdir, --copy and --link are about run folders, and --in-place makes none."
            )
        for path in options.read:
            if not path.name:
                raise click.ClickException(f"--read needs the name of a file; got {str(path)!r}.")
            is_outside = path.is_absolute() or ".." in path.parts
            if slots > 1 if options.in_place else is_outside:
                raise click.ClickException(
                    f"All runs would share --read {path}. Give a path within a run's own folder, "
                    "or use --in-place with --parallel 1."
                )


def _environment(folder: Path | None) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    if folder is None:
        return inherited
    # `python -m` finds its module in the present directory, which comes before PYTHONPATH.
    paths = [".", *filter(None, inherited.get("PYTHONPATH", "").split(os.pathsep))]
    absolute = os.pathsep.join(str(Path(path).absolute()) for path in paths)
    return inherited | {"PYTHONPATH": absolute, "PWD": str(folder)}
