"""One run of a command, from making its folder to reading its value."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event, Lock, Thread
from typing import IO, Self

import click

from pso.client.runs import Outcome, Task
from pso.schema.messages import excerpt
from service.cli.evaluate import output
from service.cli.evaluate.changes import MAX_WATCHED, SharedPaths, Stamp, snapshot
from service.cli.evaluate.command import Command
from service.cli.evaluate.folders import RunFolders
from service.cli.evaluate.layout import LOG_NAMES
from service.cli.evaluate.logs import last_line, tail
from service.cli.evaluate.output import RunFailedError
from service.cli.evaluate.processes import POLL_SECONDS, Processes

_DEFAULT_WORKDIR = Path("pso-runs")


class CommandRunner:
    """Runs a command on the points of one job. Several threads may call it within one `with`."""

    def __init__(self, command: Command, job_id: str, stop: Event) -> None:
        self._command, self._job_id, self._stop, options = command, job_id, stop, command.options
        self._workdir = (options.workdir or _DEFAULT_WORKDIR).resolve()
        self._processes = Processes(options.timeout, stop)
        self._reading = Lock()  # only one run's output is in memory at a time
        shared = (
            (command.layout.shared, command.layout.shared_files)
            if command.can_overlap
            else ([], [])
        )
        self._shared = SharedPaths(*shared, self._workdir)
        self.folders: RunFolders | None = None

    def __enter__(self) -> Self:
        if self._command.has_folders:
            keep, problem = self._command.options.keep, self._command.problem
            try:
                self.folders = RunFolders(self._workdir, self._job_id, keep, problem)
            except OSError as error:
                raise click.ClickException(
                    f"Cannot make the runs' folders in {self._workdir}: {error.strerror}. "
                    "Choose another --workdir, or use --in-place."
                ) from None
        self._shared.warn_of_large_folders()
        self._processes.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._processes.__exit__()
        if self.folders:
            self.folders.close()

    def __call__(self, task: Task) -> Outcome | None:
        run, outcome = _Run(), None
        try:
            outcome = self._run(task, run)
        except (RunFailedError, OSError) as error:
            said = (
                f"the run's files or process cannot be used: {error}"
                if isinstance(error, OSError)
                else str(error)
            )
            outcome = Outcome(self._command.problem.outputs.invalid, error=said)
        finally:
            is_kept = self.folders and self.folders.finish(task, outcome, run.has_written)
        if outcome and is_kept and run.folder:
            return outcome._replace(folder=str(run.folder))
        return outcome

    def _run(self, task: Task, run: "_Run") -> Outcome | None:
        command = self._command
        with ExitStack() as files:
            if self.folders:
                run.folder = self.folders.make(task.id)
                command.layout.populate(run.folder, self._workdir)
            launch = command.prepare(task, self._job_id, run.folder, files)
            out, err = (files.enter_context(run.open_log(name)) for name in LOG_NAMES)
            results = {str(path): (run.folder or Path()) / path for path in command.options.read}
            stale = {name: Stamp.of(path) for name, path in results.items()}
            own, shared = run.snapshot(), self._shared.snapshot()
            is_partial = len(own) + len(LOG_NAMES) > MAX_WATCHED
            try:
                code = self._processes.run(launch, out, err)
            finally:
                run.has_written = is_partial or run.snapshot() != own
                self._require_unchanged(shared)
            if code is None:
                return None
            if code:
                raise RunFailedError(_failure(code, out, err))
            written = {
                name: files.enter_context(_open_result(name, path, stale[name]))
                for name, path in results.items()
            }
            return self._until_stopped(lambda: self._read(written, out, err))

    def _require_unchanged(self, shared: dict[str, Stamp]) -> None:
        try:
            self._shared.require_unchanged(shared)
        except click.ClickException:
            self._stop.set()  # the values of the other runs cannot be trusted either
            raise

    def _read(self, written: dict[str, IO[bytes]], out: IO[bytes], err: IO[bytes]) -> Outcome:
        outputs = self._command.problem.outputs
        with self._reading:
            if matcher := self._command.matcher:
                return matcher.read(written.values(), out, err)
            if written:
                return output.from_files(written, outputs, self._command.notices)
            return output.from_output(out, outputs, self._command.notices)

    def _until_stopped(self, read: Callable[[], Outcome]) -> Outcome | None:
        """Matching can take long, so it runs on a thread that a stop leaves behind."""
        future = Future[Outcome]()

        def work() -> None:
            try:
                future.set_result(read())
            except Exception as error:
                future.set_exception(error)

        Thread(target=work, daemon=True).start()
        while not wait([future], POLL_SECONDS).done:
            if self._stop.is_set():
                return None
        return future.result()


class _Run:
    """The folder of a run, if it has one, and whether the program has written a file there."""

    folder: Path | None = None
    has_written = False

    def open_log(self, name: str) -> IO[bytes]:
        return (self.folder / name).open("w+b") if self.folder else TemporaryFile()

    def snapshot(self) -> dict[str, Stamp | None]:
        if not self.folder:
            return {}
        stamps = snapshot(
            self.folder, [self.folder / name for name in LOG_NAMES], follow_links=False
        )
        return {path: None if stamp.is_folder else stamp for path, stamp in stamps.items()}


def _open_result(name: str, path: Path, stale: Stamp | None) -> IO[bytes]:
    if not path.is_file():
        raise RunFailedError(f"the command did not write {name}")
    if Stamp.of(path) == stale:
        raise RunFailedError(f"the command did not write {name}, which is older than the run")
    return path.open("rb")


def _failure(code: int, out: IO[bytes], err: IO[bytes]) -> str:
    cause = f"exited with status {code}" if code > 0 else f"was killed by signal {-code}"
    line = last_line(tail(err)) or last_line(tail(out))
    return f"the command {cause}" + (f", after {excerpt(line)}" if line else "")
