"""Starts the process of a run, waits for it, and leaves none of its processes behind."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from math import inf
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event, Lock
from time import monotonic
from typing import IO, NamedTuple, Self
from uuid import uuid4

import click

from service.cli.evaluate.logs import Log
from service.cli.evaluate.output import RunFailedError

POLL_SECONDS = 0.1
_DRAIN_SECONDS = 30.0  # for the last output of a run, should a process that cannot be ended hold it
# A run has two pipes, two logs, and at times a connection to the service or a file being copied.
_FILES_PER_RUN, _OTHER_FILES = 6, 32
_IS_UNIX = hasattr(os, "killpg")  # Windows can end only the command's own process

if _IS_UNIX:
    import resource

    from service.cli.evaluate import descendants


class Launch(NamedTuple):
    argv: Sequence[str]
    cwd: Path | None
    environment: Mapping[str, str]
    stdin: bytes


class Processes:
    """Within `with`, a watchdog ends the runs if this process is killed."""

    def __init__(self, timeout: float | None, stop: Event) -> None:
        self._timeout, self._stop = timeout, stop
        self._mark, self._numbers = uuid4().hex, count()
        self._starting = Lock()  # a start needs several more open files for a moment
        self._has_started = False

    def __enter__(self) -> Self:
        if _IS_UNIX:
            self._watchdog = subprocess.Popen(
                [sys.executable, "-P", descendants.__file__, self._mark],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        return self

    def __exit__(self, *_: object) -> None:
        if _IS_UNIX:
            self._watchdog.communicate()

    def run(self, launch: Launch, out: IO[bytes], err: IO[bytes]) -> int | None:
        """Return the exit status, or None if the run was stopped. Raises RunFailedError."""
        with self._started(launch) as process:
            assert process.stdout, "it is a pipe"
            assert process.stderr, "it is a pipe"
            logs = Log(process.stdout, out), Log(process.stderr, err)
            code = self._wait(process, logs[0])
        for log in logs:
            log.join(_DRAIN_SECONDS)
            if log.error:
                raise log.error
        # A batch scheduler signals all of an evaluator's processes at once, so a command may be
        # killed just before `stop` is set.
        if code != 0 and self._stop.wait(POLL_SECONDS if code and code < 0 else 0):
            return None
        if code is None:
            raise RunFailedError(f"the command took more than {self._timeout:g} s (--timeout)")
        return code

    def _wait(self, process: subprocess.Popen[bytes], log: Log) -> int | None:
        deadline = monotonic() + (self._timeout or inf)
        while process.poll() is None and not self._stop.is_set() and monotonic() < deadline:
            if log.is_alive():  # the end of the output is noticed sooner than that of the process
                log.join(POLL_SECONDS)
            else:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
        return process.returncode

    @contextmanager
    def _started(self, launch: Launch) -> Iterator[subprocess.Popen[bytes]]:
        if not _IS_UNIX:
            process = self._start(launch)
            try:
                yield process
            finally:
                process.terminate()
            return
        mark, older = f"{self._mark}-{next(self._numbers)}.", descendants.pids()
        marked = {**launch.environment, descendants.MARK_VARIABLE: mark}
        process = self._start(launch._replace(environment=marked))
        self._tell_watchdog(process.pid)
        try:
            yield process
        finally:
            descendants.end([process.pid], mark, older)
            self._tell_watchdog(process.pid)
            process.poll()

    def _start(self, launch: Launch) -> subprocess.Popen[bytes]:
        if not launch.argv:
            raise RunFailedError("the command's only word names an inactive variable")
        # Unlike a pipe, a file never blocks, however much or little of it the command reads.
        with self._starting, TemporaryFile() as stdin:
            stdin.write(launch.stdin)
            stdin.seek(0)
            try:
                # Its own group keeps Ctrl-C from the command, where it would look like a failure.
                process = subprocess.Popen(
                    launch.argv,
                    bufsize=0,
                    stdin=stdin,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    cwd=launch.cwd,
                    env=launch.environment,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # on Windows
                )
            except OSError as error:
                if error.filename is None:  # this machine lacks memory, processes or open files
                    raise
                if self._has_started:  # it may be being rebuilt, or its drive may be away
                    raise RunFailedError(f"the command cannot be started: {error}") from None
                raise cannot_run(launch.argv[0], _why_not_started(error)) from None
            except ValueError:
                raise RunFailedError("an argument holds a NUL character") from None
        self._has_started = True
        return process

    def _tell_watchdog(self, session: int) -> None:
        assert self._watchdog.stdin, "it is a pipe"
        with suppress(BrokenPipeError):
            self._watchdog.stdin.write(b"%d\n" % session)


def _why_not_started(error: OSError) -> str | None:
    if isinstance(error, FileNotFoundError) and Path(error.filename).is_file():
        return "The interpreter in its first line does not exist, or that line ends with CRLF"
    return error.strerror


def cannot_run(program: str, cause: str | None) -> click.ClickException:
    return click.ClickException(
        f"Cannot run {program!r}: {cause}. It is run with no shell: give a program on PATH or an "
        "executable's path, then its arguments."
    )


def reserve_open_files(slots: int) -> None:
    """Raise the limit on open files only as far as is needed, since the command inherits it."""
    if not _IS_UNIX:
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (needed := _FILES_PER_RUN * slots + _OTHER_FILES):
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise click.ClickException(
                f"{slots} runs at once need {needed} open files, but the limit is {hard}. "
                "Raise it with `ulimit -n`, or lower --parallel."
            ) from None
