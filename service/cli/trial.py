"""One run of a user's command: a point goes in, and a reading comes out."""

import json
import os
import re
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from math import inf
from tempfile import TemporaryFile
from threading import Event
from time import monotonic
from typing import IO, Any

import numpy as np

from pso.outputs import Outputs
from pso.types import Reading
from worker.jobs.readings import MisshapenError, ReadingParser

_POLL_SECONDS = 0.1
_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL
_TAIL_BYTES = 1 << 20
_QUOTED_CHARACTERS = 200
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")


class NoReadingError(Exception):
    """Why a point is invalid."""


class Trial:
    def __init__(self, command: Sequence[str], point: Any, environment: Mapping[str, str]) -> None:
        """Start it. Raises OSError if it cannot be started."""
        # Files rather than pipes: nothing blocks, however much or little it reads and writes.
        with ExitStack() as files:
            given, self._out, self._err = (files.enter_context(TemporaryFile()) for _ in range(3))
            given.write(json.dumps(point).encode() + b"\n")
            given.seek(0)
            # In a session of its own, so that a Ctrl-C is not taken for a failure of the point.
            self._process = subprocess.Popen(
                command,
                stdin=given,
                stdout=self._out,
                stderr=self._err,
                env={**os.environ, **environment},
                start_new_session=True,
            )
            self._files = files.pop_all()

    def finish(self, outputs: Outputs, seconds: float | None, stop: Event) -> Reading | None:
        """None if it was stopped. Raises NoReadingError."""
        deadline = monotonic() + (seconds or inf)
        with self._files:
            while not self._ends_within(_POLL_SECONDS):
                if stop.is_set() or monotonic() >= deadline:
                    self._kill()
                    if stop.is_set():
                        return None
                    raise NoReadingError(f"the command took more than {seconds:g} s (--timeout)")
            if not (status := self._process.returncode):
                return _reading(_last_line(self._out), outputs)
            # A scheduler that stops an evaluator signals all its processes at once.
            if stop.wait(_POLL_SECONDS if status < 0 else 0):
                return None
            how = (
                f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
            )
            said = _last_line(self._err) or _last_line(self._out)
            raise NoReadingError(f"the command {how}" + f", after {_quote(said)}" * bool(said))

    def _ends_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None

    def _kill(self) -> None:
        for how in (signal.SIGTERM, signal.SIGKILL):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, how)
            self._ends_within(_GRACE_SECONDS)


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    text = file.read().decode("utf-8-sig", errors="replace")
    return re.split("[\r\n]", text.strip())[-1].strip()


def _reading(line: str, outputs: Outputs) -> Reading:
    if not line:
        raise NoReadingError("the command printed nothing on standard output")
    try:
        printed = json.loads(line, parse_int=float)
    except (ValueError, RecursionError):
        printed = _FORTRAN_EXPONENT.sub("e", line)  # such as .5, +1 or inf
    is_labelled = isinstance(printed, dict) and "value" in printed
    given = printed if is_labelled else {"value": printed}
    try:
        (reading,) = ReadingParser(outputs).parse([given["value"]], [given.get("constraints")], 1)
    except MisshapenError as error:
        if is_labelled:
            raise NoReadingError(
                f"the command's last line does not fit: {str(error)[:-1]}"
            ) from None
        reading = outputs.invalid
    if not np.isfinite(reading).all():
        hint = " (print JSON on one line)" if isinstance(printed, str) and "}" in line else ""
        raise NoReadingError(
            f"the command's last line is {_quote(line)}, not {_wanted(outputs)}{hint}"
        )
    return reading


def _wanted(outputs: Outputs) -> str:
    value = (
        "a finite number"
        if outputs.objectives == 1
        else f"an array of {outputs.objectives} finite numbers"
    )
    if not outputs.constraints:
        return value
    return f'{{"value": {value}, "constraints": an array of {outputs.constraints}}}'


def _quote(text: str) -> str:
    return repr(text[:_QUOTED_CHARACTERS] + "…" * (len(text) > _QUOTED_CHARACTERS))
