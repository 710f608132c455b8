"""Runs the user's command for one point."""

import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from threading import Event
from time import monotonic
from typing import IO, Any

import click

from pso.problem.outputs import OutputSpec
from pso.schema.messages import excerpt
from service.cli.evaluate import output
from service.cli.evaluate.output import RunFailedError, Value
from service.cli.evaluate.placeholders import INPUT, Placeholders, Template, filled, write_filled
from worker.text import as_text

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
_TAIL_BYTES, _MATCHED_TAIL_BYTES = 1 << 20, 64 << 20
_UTF8_CONTINUATIONS = bytes(range(0x80, 0xC0))  # what is left of a character that a cut splits


@dataclass(frozen=True)
class Command:
    argv: Sequence[str]
    timeout: float | None = None
    substitute: bool = False
    template: Template | None = None
    match: re.Pattern[str] | None = None

    def check(self, placeholders: Placeholders) -> list[str]:
        """Refuse a command that cannot work. Return warnings about one that looks mistyped."""
        program = self.argv[0]
        if not (shutil.which(program) or (self.substitute and placeholders.are_used_in(program))):
            raise _cannot_run(
                program, "Permission denied" if Path(program).exists() else "No such file"
            )
        texts = [*self.argv] if self.substitute else []
        if template := self.template:
            if not any(f"{{{INPUT}}}" in argument for argument in self.argv):
                raise click.ClickException("Put {input} in the command, for the filled --template.")
            if not placeholders.are_used_in(template.text):
                hints = " ".join(placeholders.mistyped(template.text))
                raise click.ClickException(
                    f"{template.name} has no {{name}} of a variable. {hints}".strip()
                )
            texts.append(template.text)
        return placeholders.mistyped("\n".join(texts))

    def run(
        self,
        point: Any,
        placeholders: Placeholders,
        outputs: OutputSpec,
        environment: Mapping[str, str],
        stop: Event,
    ) -> Value | None:
        """Return the point's value, or None if `stop` is set first. Raises RunFailedError."""
        # Unlike pipes, files never block, however much or little the command reads and writes.
        with ExitStack() as files:
            argv = files.enter_context(self._arguments(placeholders.values(point)))
            stdin, out, err = (files.enter_context(TemporaryFile()) for _ in range(3))
            stdin.write(json.dumps(point).encode() + b"\n")
            stdin.seek(0)
            process = _start(argv, environment, stdin, out, err)
            if (code := self._wait(process, stop)) is None:
                return None
            if code:
                raise RunFailedError(_failure(code, _tail(err), _tail(out)))
            if self.match:
                texts = (_tail(file, _MATCHED_TAIL_BYTES) for file in (out, err))
                return output.from_match(self.match, next(texts), next(texts), outputs)
            return output.from_last_line(_tail(out), outputs)

    @contextmanager
    def _arguments(self, values: dict[str, str | None]) -> Iterator[list[str]]:
        in_arguments = values if self.substitute else {}
        if not self.template:
            yield filled(self.argv, in_arguments)
            return
        with TemporaryDirectory(prefix="pso-", ignore_cleanup_errors=True) as folder:
            path = write_filled(self.template, values, Path(folder))
            yield filled(self.argv, in_arguments | {INPUT: str(path)})

    def _wait(self, process: subprocess.Popen[bytes], stop: Event) -> int | None:
        deadline = monotonic() + (self.timeout or inf)
        while not _ends_within(process, _POLL_SECONDS):
            if stop.is_set() or monotonic() >= deadline:
                _kill(process)
                if stop.is_set():
                    return None
                raise RunFailedError(f"the command took more than {self.timeout:g} s (--timeout)")
        # A batch scheduler signals all of an evaluator's processes at once, so a command may be
        # killed just before `stop` is set.
        code = process.returncode
        return None if code and stop.wait(_POLL_SECONDS if code < 0 else 0) else code


def _start(
    argv: Sequence[str], environment: Mapping[str, str], *streams: IO[bytes]
) -> subprocess.Popen[bytes]:
    stdin, stdout, stderr = streams
    if not argv:
        raise RunFailedError("the command's only word names an inactive variable")
    try:
        # Its own group keeps Ctrl-C from the command, where it would look like a failed point.
        return subprocess.Popen(
            argv,
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            env={**os.environ, **environment},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
        )
    except OSError as error:
        raise _cannot_run(argv[0], error.strerror) from None
    except ValueError:
        raise RunFailedError("an argument holds a NUL character") from None


def _cannot_run(program: str, cause: str | None) -> click.ClickException:
    return click.ClickException(
        f"Cannot run {program!r}: {cause}. It is run with no shell: give a program on PATH or an "
        "executable's path, then its arguments."
    )


def _failure(code: int, err: str, out: str) -> str:
    cause = f"exited with status {code}" if code > 0 else f"was killed by signal {-code}"
    line = output.last_line(err) or output.last_line(out)
    return f"the command {cause}" + (f", after {excerpt(line)}" if line else "")


def _ends_within(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None


def _kill(process: subprocess.Popen[bytes]) -> None:
    if not hasattr(os, "killpg"):  # on Windows, which cannot signal the command's children
        process.terminate()
        _ends_within(process, _GRACE_SECONDS)
        return
    for signum in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signum)
        _ends_within(process, _GRACE_SECONDS)


def _tail(file: IO[bytes], size: int = _TAIL_BYTES) -> str:
    is_cut = file.seek(max(file.seek(0, os.SEEK_END) - size, 0))
    data = file.read().lstrip(_UTF8_CONTINUATIONS) if is_cut else file.read()
    return as_text(data).replace("\r\n", "\n")
